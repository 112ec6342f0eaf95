"""Event tables, and what goes wrong at the ends of a file."""

import json
import os

import numpy as np
import pytest

from tests.support.running import run_tocsin
from tests.support.timeline import Timeline, poisson
from tocsin.cli.files.scanning import scan_file
from tocsin.cli.files.sources import load_sources
from tocsin.cli.flags import FileFlags

START = 1_767_571_200


@pytest.fixture
def write(tmp_path):
    def written(heading, rows):
        lines = [heading, *(",".join(map(str, row)) for row in rows)]
        (file := tmp_path / "data.csv").write_text("\n".join(lines), "utf-8")
        return file

    return written


@pytest.fixture
def scan(capfd):
    def scanned(file, **flags):
        scan_file(FileFlags(file, **flags), False, "json", None)
        said = capfd.readouterr()
        return [json.loads(line) for line in said.out.splitlines()], said.err

    return scanned


def every(seconds, values):
    return [(START + seconds * at, int(value)) for at, value in enumerate(values)]


def arrivals(count=3000):
    return (START + np.random.default_rng(0).exponential(4, count).cumsum()).astype(int).tolist()


def test_events_are_counted_measurements_averaged_and_codes_left_out(write, capfd):
    random = np.random.default_rng(0)
    rows = [(x, *random.integers([1, 10_000, 200, 20], [900, 99_999, 205, 90])) for x in arrivals()]
    file = write("time,customer,postcode,status,latency_ms", rows)
    found = [(x.name, x.settings) for x in load_sources(FileFlags(file))]
    assert [(name, x.detector, x.aggregate, x.gaps) for name, x in found] == [
        ("data", "mmpp", "sum", "zero"),
        ("latency_ms", "gauge", "mean", "missing"),
    ]
    assert 'codes: "customer", "postcode", "status"' in capfd.readouterr().err
    with_points = [(time, f"{code}.0", *rest) for time, code, *rest in rows]
    assert len(load_sources(FileFlags(write("time,customer,zip,status,ms", with_points)))) == 2
    [counted] = load_sources(FileFlags(file, count=True))
    assert counted.readings["value"].sum() == len(rows)


def test_a_stray_date_is_named_and_left_out(write, scan):
    times = arrivals()
    times[700] = "1970-01-01"
    dated = [[x if isinstance(x, str) else np.datetime64(x, "s")] for x in times]
    alarms, said = scan(write("time", dated))
    assert (alarms, "skipped row 702: its time, 1970-01-01T00:00:00Z, is far" in said) == ([], True)


def test_the_gap_after_a_stray_first_reading_is_not_learned_as_zeros():
    stream = Timeline(gaps="zero").send((-START, 1)).play(poisson(20, 400))
    assert (stream.alarms, stream.history["expected"][-1]) == ([], pytest.approx(20, rel=0.1))
    assert len(stream.models) > 2


def test_an_unfinished_hour_is_not_judged(write, scan, service, name):
    file = write("time,count", every(300, poisson(100, 12 * 100 + 5)))
    alarms, said = scan(file, interval="1h")
    assert (alarms, "the bin from 2026-01-09T04:00:00Z is unfinished" in said) == ([], True)
    run_tocsin("send", file, "--interval", "1h", "--stream", name, "--url", service.url)
    assert service.get(name, "/series")["bins"][-1]["time"] == "2026-01-09T03:00:00Z"


def test_a_short_file_is_judged_in_hindsight(write, scan):
    values = poisson(140, 24)
    values[15] = 5
    [alarm], said = scan(write("time,count", every(3600, values)))
    assert (alarm["start"], "judged in hindsight" in said) == ("2026-01-05T15:00:00Z", True)


def test_an_event_in_the_warm_up_gets_a_note(write, scan):
    values = poisson(100, 600)
    assert "warm-up" not in scan(write("time,count", every(60, values)))[1]
    values[50] = 900
    _, said = scan(write("time,count", every(60, values)))
    assert "01:40:00Z was the warm-up, and --hindsight finds something in it, at 2026" in said


def test_each_stream_gets_its_own_interval(write):
    rows = [("fine", *x) for x in every(300, range(900))] + [
        ("daily", *x) for x in every(86400, range(9))
    ]
    found = load_sources(FileFlags(write("stream,time,count", rows)))
    assert {x.name: x.settings.interval for x in found} == {"fine": "5m", "daily": "1d"}


def test_history_that_is_sparser_than_its_stream_gets_a_warning(write, service, name):
    service.put(name, interval="1m")
    file = write("time,count", every(300, range(30)))
    sent = run_tocsin("send", file, "--history", "--stream", name, "--url", service.url)
    assert "its rows are 5m apart, but its interval is 1m" in sent.stderr


def test_a_terminal_that_lacks_a_letter_gets_an_escape(write):
    file = write("who,x", [*((f"é{at}", at % 7) for at in range(30))])
    result = run_tocsin("rank", file, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (result.returncode, "\\xe90" in result.stdout) == (0, True)
