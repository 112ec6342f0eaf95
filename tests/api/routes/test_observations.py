import gzip
import json
import time

import pytest

from tests.support.timeline import poisson
from tocsin.client.remote import stream_path

START = 1_767_571_200
PATH = "/v1/observations"


def observed(service, name):
    service.flush(name)
    return [each["observed"] for each in service.get(name, "/series")["bins"]]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", ["array", "ndjson", "csv", "series"])
def test_every_form_of_body_gives_the_same_bins(service, name, form, packed):
    rows = [{"stream": name, "time": START + 60 * at, "count": 3 + at} for at in (2, 0, 1)]
    body, kind = {
        "array": (json.dumps(rows), "application/json"),
        "ndjson": ("\n".join(map(json.dumps, rows)), "application/x-ndjson"),
        "csv": (
            "stream,time,count\n" + "".join("{stream},{time},{count}\n".format(**x) for x in rows),
            "text/csv",
        ),
        "series": (
            json.dumps({"stream": name, "time": START, "series": [3, 4, 5]}),
            "application/json",
        ),
    }[form]
    headers = {"Content-Type": kind} | ({"Content-Encoding": "gzip"} if packed else {})
    content = gzip.compress(body.encode()) if packed else body
    reply = service.http.post(PATH, content=content, headers=headers)
    assert (reply.status_code, reply.json()["accepted"]) == (202, 3)
    assert observed(service, name) == [3, 4, 5]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('"count": NaN', "NaN"),
        ('"count": Infinity', "Infinity"),
        ('"value": 1e308', "1e+308"),
        ('"count": -1', "negative"),
        ('"value": -1', "negative"),
        ('"count": "many"', "many"),
        ('"count": 1, "colour": "red"', "colour"),
        ('"count": 1, "time": "2099-01-01T00:00:00Z"', "in the future"),
        (f'"count": 1, "time": {START}000', "milliseconds"),
        (f'"time": {int(time.time())}, "series": {[1] * 600}', "in the future"),
    ],
    ids=range(10),
)
def test_a_bad_row_is_named_and_nothing_changes(service, name, fields, cause):
    service.post({"stream": name, "time": START, "count": 1})
    before = service.flush(name)
    good = [
        json.dumps({"stream": each, "time": START, "count": 1}) for each in (name, f"{name} new")
    ]
    reply = service.http.post(
        PATH,
        params={"wait": "true"},
        content=f'[{good[0]}, {{"stream": "{name}", {fields}}}, {good[1]}]',
    )
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    [error] = reply.json()["errors"]
    assert error["row"] == 2
    assert cause in error["cause"]
    assert reply.json()["detail"] == f"row 2: {error['cause']}"
    assert service.flush(name) == before
    assert service.http.get(stream_path(f"{name} new")).status_code == 404


def test_broken_json_is_placed(service):
    reply = service.http.post(PATH, content='[{"stream": "a", "count": 1},\n{"stream": oops}]')
    assert reply.status_code == 422
    assert "line 2" in reply.json()["detail"]


def test_partial_keeps_the_good_rows(service, name):
    rows = [{"stream": name, "time": START, "count": count} for count in (1, -5, 2)]
    reply = service.post(rows, partial="true")
    assert (reply["accepted"], reply["refused"], reply["errors"][0]["row"]) == (2, 1, 2)
    assert observed(service, name) == [3]


def test_an_idempotency_key_counts_a_request_once(service, name):
    def post(count):
        rows = [{"stream": f"{name}{at}", "time": START, "count": count} for at in range(20)]
        return service.http.post(PATH, json=rows, headers={"Idempotency-Key": name})

    assert post(-1).status_code == 422
    assert (first := post(7).json()) == post(7).json()
    assert first["accepted"] == 20
    assert "different request" in post(8).json()["detail"]
    assert [observed(service, f"{name}{at}") for at in range(20)] == [[7]] * 20


def test_a_time_with_no_offset_is_in_the_zone_of_its_stream(service, name):
    service.put(name, timezone="Asia/Tokyo")
    service.post({"stream": name, "time": "2026-01-05T09:00:00", "count": 1})
    assert service.get(name)["newest"] == "2026-01-05T00:00:00Z"


def test_history_makes_a_stream_ready_and_raises_nothing(service, name):
    series = [*poisson(100, 300), 900, *poisson(100, 50)]
    service.post({"stream": name, "time": START, "series": series}, history="true")
    assert (service.get(name)["state"], service.alarms(stream=name)) == ("watching", [])


def test_late_rows_are_counted(service, name):
    late = service.metric("observations_late_total")
    service.post([{"stream": name, "time": START + x, "count": 1} for x in (0, 600)])
    service.post([{"stream": name, "time": START + x, "count": 1} for x in (1, 60)])
    assert (service.get(name)["late"], service.metric("observations_late_total")) == (1, late + 1)


def test_a_gzip_bomb_is_refused(service):
    reply = service.http.post(PATH, content=gzip.compress(b" " * (65 << 20), 1))
    assert (reply.status_code, "67,108,864 bytes" in reply.json()["detail"]) == (413, True)
