import json

import numpy as np
import pytest

from tests.support.networks import START, network_rows
from tests.support.running import run_tocsin, running_service, scanned
from tocsin.client.remote import stream_path
from tocsin_detectors.registry import get_detector

SURGE = "2025-01-21T20:00:00Z"


def write(path, header, lines):
    path.write_text("\n".join([header, *lines]))
    return path


@pytest.fixture(scope="module")
def hours():
    values = np.random.default_rng(0).normal([500, 400, -20], 3, (550, 3)).round(2)
    values[500:503, 1] += 60
    return [(START + 3600 * at, *each) for at, each in enumerate(values.tolist())]


def test_wide_and_long_files_give_the_same_alarms_sent_and_scanned(service, name, tmp_path, hours):
    wide = write(tmp_path / "w.csv", "time,in,out,dBm", (",".join(map(str, x)) for x in hours))
    long = write(
        tmp_path / "l.csv",
        "time,metric,value",
        (f"{x[0]},{key},{x[at]}" for at, key in enumerate(["in", "out", "dBm"], 1) for x in hours),
    )
    service.put(name, detector="scann", interval="1h")
    sent = run_tocsin("send", long, "--url", service.url, "--stream", name, "--batch-size", 100)
    assert sent.stdout == f"{name}: sent 1,650 readings; now watching\n"
    alarms = service.alarms(stream=name)
    assert alarms == scanned(wide, "--stream", name, "--detector", "scann")
    assert ["out" in alarm["summary"] for alarm in alarms if alarm["start"] == SURGE] == [True]


def test_a_rule_makes_each_host_of_a_file_a_vector(tmp_path):
    rules = [{"name": "web*", "settings": {"detector": "scann"}}]
    config = write(tmp_path / "config.yaml", json.dumps({"rules": rules}), [])
    lines = (f"{START + 60 * at},{host},{at},0.5" for at in range(4) for host in ("web1", "web2"))
    file = write(tmp_path / "hosts.csv", "time,host,cpu,memory", lines)
    with running_service("--data-dir", tmp_path / "data", "--config", config) as service:
        sent = run_tocsin("send", file, "--url", service.url, "--by", "host")
        assert [line.split(";")[0] for line in sent.stdout.splitlines()] == [
            f"{host}: sent 8 readings" for host in ("web1", "web2")
        ]
        assert service.get("web2")["settings"]["detector"] == "scann"


def test_values_start_a_stream_and_null_is_missing(service, name):
    assert service.post({"stream": name, "values": {"in": -5, "out": None}}) == {"accepted": 1}
    text = f"stream,values.in,values.out\n{name},1,2\n"
    reply = service.http.post("/v1/observations", content=text, params={"wait": "true"})
    assert reply.json() == {"accepted": 2}
    status = service.get(name)
    assert (status["settings"]["detector"], status["observations"]) == ("scann", 3)


@pytest.mark.parametrize(
    ("detector", "fields", "cause"),
    [
        ("gauge", {"values": {"a": 1}}, "the row has named values, and a stream of gauge takes"),
        ("scann", {"value": 1}, "a stream of scann takes named values"),
    ],
    ids=range(2),
)
def test_a_row_of_the_wrong_kind_is_refused(service, name, detector, fields, cause):
    service.put(name, detector=detector)
    reply = service.http.post("/v1/observations", json={"stream": name, **fields})
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_too_many_features_are_refused(service, name):
    limit = get_detector("scann").capacity.layers
    values = {f"f{at}": 1 for at in range(limit + 1)}
    reply = service.http.post("/v1/observations", json={"stream": name, "values": values})
    assert f"over {limit:,} features" in reply.json()["detail"]
    assert service.http.get(stream_path(name)).status_code == 404


def test_each_bin_has_a_p_value_and_a_gamma(service, name):
    service.put(name, detector="scann", interval="1d")
    service.post(network_rows("scann", 80, surge=[78], step=86_400, name=name))
    service.flush(name)
    usual, unusual, _ = service.get(name, "/series", limit=3)["bins"]
    assert unusual["p_value"] < 0.001 < usual["p_value"]
    assert unusual["gamma"] >= usual["gamma"]
