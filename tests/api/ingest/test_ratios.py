import numpy as np
import pytest

import tocsin
from tests.support.networks import START
from tests.support.running import run_tocsin, scanned


def bins_of(service, name):
    service.flush(name)
    return [(each["observed"], each["of"]) for each in service.get(name, "/series")["bins"]]


def test_json_csv_and_the_client_give_a_count_its_denominator(service, name):
    assert service.post({"stream": name, "time": START, "count": 1, "of": 4})["accepted"] == 1
    body = f"stream,time,count,of\n{name},{START + 60},3,30\n{name}-plain,{START},7,\n"
    assert service.http.post("/v1/observations", content=body).json()["accepted"] == 2
    with tocsin.Client(service.url) as client:
        client.observe(name, time=START + 120, count=0.5, of=2.5)
        client.observe(name, time=START + 180, count=0, of=0)
    assert bins_of(service, name) == [(0.25, 4), (0.1, 30), (0.2, 2.5), (0, 0)]
    status = service.get(name)
    assert (status["settings"]["detector"], status["observations"]) == ("ratio", 4)
    assert service.get(f"{name}-plain")["settings"]["detector"] == "mmpp"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"count": 5, "of": 4}, "the count 5 is above its `of`, 4"),
        ({"count": 0, "of": -1}, "of must be from 0 to 1e+20"),
        ({"count": 1, "of": "4"}, "of must be a finite number"),
        ({"value": -1, "of": 4}, "is negative"),
        ({"count": 1}, "takes a count with `of`"),
        ({"series": [1, 2], "of": 4}, "of goes with one count"),
        ({"values": {"a": 1}, "of": 4}, "of goes with one count"),
        ({"source": "a", "target": "b", "of": 4}, "of goes with one count"),
        ({"of": 4}, "give exactly one of"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(service, name, row, cause):
    rows = [{"stream": name, "time": START} | each for each in ({"count": 1, "of": 2}, row)]
    [error] = service.http.post("/v1/observations?partial=true", json=rows).json()["errors"]
    assert error["row"] == 2
    assert cause in error["cause"]
    assert bins_of(service, name) == [(0.5, 2)]


def test_a_stream_of_counts_refuses_a_denominator(service, name):
    service.put(name, detector="mmpp")
    reply = service.http.post("/v1/observations", json={"stream": name, "count": 1, "of": 2})
    assert "the row has a count with `of`" in reply.json()["errors"][0]["cause"]


@pytest.mark.parametrize(("heading", "flags"), [("of", ()), ("requests", ("--of", "requests"))])
def test_a_file_gives_the_same_alarm_sent_and_scanned(service, name, tmp_path, heading, flags):
    failed = np.random.default_rng(0).binomial(400, np.where(np.arange(400) // 6 == 50, 0.1, 0.01))
    lines = [f"{START + 300 * at},{x},{'' if at == 7 else 400}" for at, x in enumerate(failed)]
    (file := tmp_path / "errors.csv").write_text("\n".join([f"time,failed,{heading}", *lines]))
    sent = run_tocsin(
        "send", file, "--url", service.url, "--stream", name, "--batch-size", 75, *flags
    )
    assert sent.stdout == f"{name}: sent 399 readings; now watching\n"
    [alarm] = scanned(file, "--stream", name, *flags)
    assert "% of 2,400 over 30 min, usually " in alarm["summary"]
    assert service.alarms(stream=name) == [alarm]


def test_history_behind_a_stream_keeps_its_denominators(service, name):
    service.post({"stream": name, "time": START + 600, "count": 1, "of": 2})
    service.post({"stream": name, "time": START, "count": 3, "of": 30}, history="true")
    assert bins_of(service, name) == [(0.1, 30), (0.5, 2)]
    assert service.get(name)["observations"] == 2
