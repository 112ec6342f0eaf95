from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.file_reading import problems_of, read, series_of, times_of
from tocsin.domain.errors import InputError


def read_cells(cells, header="time", **flags):
    rows = [f"{cell};{at}" for at, cell in enumerate(cells)]
    return read("\n".join([f"{header};value", *rows]), **flags)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-13T22:30:00+01:00",
        "2026-01-13 21:30:00.000 UTC",
        "2026-01-13 21:30:00 +0000 UTC",
        "2026/1/13 21:30",
        "13.01.2026 21:30:00",
        "1/13/26 9:30 PM",
        "Jan 13th, 2026, 9:30\u202fp.m.",
        "Tue, 13 Jan 2026 21:30:00 GMT",
        "13/Jan/2026:14:30:00 -0700",
        "20260113T213000Z",
        "202601132130",
        "1768339800",
        "1768339800000",
        "1768339800000000000",
        "1.768339800000000000e+09",
    ],
)
def test_spellings(cell):
    assert times_of(read_cells([cell], header="x")) == ["2026-01-13T21:30:00Z"]


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("a;b", "2026-01-13;12:05 AM", "13T00:05"),
        ("a;b", "2026-01-13;24:00", "14T00:00"),
        ("a;b", "2026-01-13 00:00:00;9 PM", "13T21:00"),
        ("date;Hour", "2026-01-13;7", "13T07:00"),
        ("date;time", "20260113;930", "13T09:30"),
    ],
)
def test_date_and_time_of_day_apart(header, cell, expected):
    assert times_of(read_cells([cell], header)) == [f"2026-01-{expected}:00Z"]


def test_one_late_date_settles_the_order_for_all():
    assert times_of(read_cells(["01/02/2026", "13/02/2026"]))[0] == "2026-02-01T00:00:00Z"
    assert times_of(read_cells(["01/02/2026", "01/13/2026"]))[0] == "2026-01-02T00:00:00Z"
    assert times_of(read_cells(["01/02/2026"], date_order="mdy")) == ["2026-01-02T00:00:00Z"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2026", "01/02/2026"], 'line 3: "01/02/2026" could .* --date-order dmy'),
        (["13/01/2026", "14/01/2026", "01/15/2026"], "line 4: .* different orders"),
        (["26-01-05", "26-01-06"], "line 2: .* could have the year first"),
    ],
)
def test_open_dates_are_asked_about(cells, message):
    with pytest.raises(InputError, match=message):
        read_cells(cells)


@pytest.mark.parametrize(
    "cell", ["2026-02-30", "2026-01-13 25:00", "2026-01-13 10:00 EST", "1.76761E+12", "17", ""]
)
def test_an_odd_time_is_a_bad_row(cell):
    reading = read_cells(["2026-01-13", cell, "2026-01-14"])
    assert series_of(reading) == {"file": [0, 2]}
    assert cell in problems_of(reading)[3]


@pytest.mark.parametrize(
    ("clocks", "in_time_order"),
    [
        ("01:00 02:00 02:00 03:00", [0, 1, 2, 3]),
        ("01:30 02:00 02:30 02:00 02:30 03:00", [0, 1, 2, 3, 4, 5]),
        ("03:00 02:30 02:00 02:30 02:00 01:30", [5, 4, 3, 2, 1, 0]),
        ("01:30 02:00 02:00 02:30 02:30 03:00", [0, 1, 3, 2, 4, 5]),
    ],
)
def test_the_repeated_hour_follows_the_order_of_the_rows(clocks, in_time_order):
    reading = read_cells([f"2026-10-25 {at}" for at in clocks.split()], timezone="Europe/Berlin")
    assert series_of(reading) == {"file": in_time_order}
    assert len(set(np.diff(reading.observations.time))) == 1
    assert times_of(reading)[-1] == "2026-10-25T02:00:00Z"


def test_each_stream_passes_the_repeated_hour_by_itself():
    cells = [f"{stream};2026-10-25 02:00" for stream in "abab"]
    reading = read_cells(cells, "stream;time", timezone="Europe/Berlin")
    assert times_of(reading) == ["2026-10-25T00:00:00Z"] * 2 + ["2026-10-25T01:00:00Z"] * 2
    assert series_of(reading) == {"a": [0, 2], "b": [1, 3]}


def test_a_skipped_time_is_a_bad_row_but_a_skipped_midnight_starts_its_day():
    reading = read_cells(["2026-03-29 01:30", "2026-03-29 02:30"], timezone="Europe/Berlin")
    assert "skip the time 2026-03-29T02:30:00" in problems_of(reading)[3]
    reading = read_cells(["2018-11-04"], timezone="America/Sao_Paulo")
    assert times_of(reading) == ["2018-11-04T03:00:00Z"]


def stamps(seconds):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return [(start + timedelta(seconds=float(each))).isoformat() for each in seconds]


RANDOM = np.random.default_rng(1)
BEATS = np.arange(400)
SPACINGS = {
    "10ms": stamps(BEATS / 100),
    "15s": stamps(BEATS * 15 + RANDOM.uniform(-1.5, 1.5, 400)),
    "55s": stamps(BEATS * 55),
    "1m": stamps(BEATS[RANDOM.random(400) < 0.4] * 60),
    "5m": stamps(RANDOM.permutation(BEATS.repeat(2)) * 300),
    "7m": stamps(BEATS * 420 + RANDOM.uniform(-9, 9, 400)),
    "30m": stamps(RANDOM.exponential(900, 400).cumsum()),
    "1d": ["2026-03-27", "2026-03-29", "2026-03-30", "2026-03-31"],
    "1w": ["2026-03-23", "2026-03-30", "2026-04-06"],
    "4w": stamps(BEATS[:9] * 28 * 86400),
    "1mo": ["2026-01", "2026-02", "2026-03", "2026-04", "2026-06"],
    "3mo": ["Jan 2026", "Apr 2026", "Jul 2026", "Oct 2026"],
    "1y": ["2023", "2024", "2025", "2026"],
    None: ["2026-01-01", "2026-01-01"],
}


@pytest.mark.parametrize("interval", SPACINGS)
def test_interval(interval):
    assert read_cells(SPACINGS[interval], timezone="Europe/Berlin").interval == interval


def test_raw_events_get_bins_that_hold_several():
    seconds = np.random.default_rng(2).exponential(10, 3000).cumsum().round()
    assert read("\n".join(["1979-12-31T00:00Z", *stamps(seconds)])).interval == "1m"
    assert read("\n".join(stamps(BEATS[:20].repeat(50) * 86400))).interval == "1d"
