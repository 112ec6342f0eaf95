import gzip
import tomllib

import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from tests.support.metric_senders import MAX_ROWS, START, TOKEN, exists, observed, recipe

# The client calls functions that newer releases of Python and urllib3 deprecate.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def write(intake):
    with InfluxDBClient(intake.url, TOKEN, org="any", enable_gzip=True, timeout=100_000) as client:
        yield lambda record, **how: client.write_api(SYNCHRONOUS).write("any", record=record, **how)


def test_the_client_finds_the_service(intake):
    with InfluxDBClient(intake.url, timeout=100_000) as client:
        assert client.ping()
        assert client.build() == "Tocsin"


@pytest.mark.parametrize(("unit", "per_second"), [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_the_client_writes_at_any_precision(intake, write, unit, per_second):
    def point(minute):
        fields = {
            "real": minute / 2,
            "whole": -minute,
            "flag": bool(minute),
            "text": 'a "b"\nc,d=1',
        }
        tags = {"room, name": "a=b c", "unit": unit}
        time = (START + 60 * minute) * int(per_second)
        record = {"measurement": "t_room", "tags": tags, "fields": fields, "time": time}
        return Point.from_dict(record, unit)

    write([point(0), point(1)])
    labels = f'{{"room, name"="a=b c", unit="{unit}"}}'
    for field, value in {"real": 0.5, "whole": -1, "flag": 1}.items():
        assert observed(intake, f"t_room_{field}{labels}") == {0: 0, 1: value}
    assert not exists(intake, f"t_room_text{labels}")


def test_lines_in_telegrafs_form_with_the_manuals_config(intake):
    [output] = tomllib.loads(recipe("telegraf.conf", intake))["outputs"]["influxdb_v2"]
    lines = "".join(
        f"cpu,cpu=cpu-total,host=web usage_user=12.5,usage_idle=80 {time}\n"
        f"cpu,cpu=cpu0,host=web usage_user=25 {time}\n"
        f"net,host=web,interface=eth0 bytes_recv={10**12 + second * 1000}i,err_in=0i {time}\n"
        f"net,host=web,interface=eth1 bytes_recv={second * 500}u {time}\n"
        for second in range(0, 120, 10)
        for time in [(START + second) * 10**9]
    )
    reply = intake.http.post(
        output["urls"][0] + "/api/v2/write",
        params={"org": output["organization"], "bucket": output["bucket"]},
        headers={"Authorization": f"Token {TOKEN}", "Content-Encoding": "gzip"},
        content=gzip.compress(lines.encode()),
    )
    assert reply.status_code == 204
    assert observed(intake, 'cpu_usage_user{cpu="cpu-total", host="web"}') == {0: 12.5, 1: 12.5}
    assert observed(intake, 'net_bytes_recv{host="web"}') == pytest.approx({0: 90e3, 1: 90e3})
    assert not exists(intake, 'cpu_usage_user{cpu="cpu0", host="web"}')


def test_the_client_reads_why_a_line_was_refused(intake, write):
    with pytest.raises(ApiException) as raised:
        write(["t_partial", f"t_partial kept=3 {START}", "t_partial kept=x"], write_precision="s")
    assert raised.value.status == 400
    assert raised.value.message.startswith(
        "refused 2 and kept the rest: line 1: there are no fields"
    )
    assert observed(intake, "t_partial_kept") == {0: 3}


@pytest.mark.parametrize(
    ("how", "status", "code", "cause"),
    [
        ({"params": {"precision": "h"}}, 400, "invalid", "precision"),
        ({"params": {"precision": "s"}}, 400, "invalid", "check its unit"),
        ({"headers": {"Content-Encoding": "gzip"}}, 400, "invalid", "not gzip"),
        ({"headers": {"Authorization": "Token wrong"}}, 401, "unauthorized", "not valid"),
        ({"content": "t_no x=1\n" * (MAX_ROWS + 1)}, 413, "request too large", "max_rows"),
    ],
)
def test_errors_are_in_influxs_form(intake, how, status, code, cause):
    reply = intake.http.post("/api/v2/write", **{"content": f"t_no x=1 {START * 10**9}"} | how)
    assert (reply.status_code, reply.json()["code"]) == (status, code)
    assert cause in reply.json()["message"]
    assert not exists(intake, "t_no_x")
