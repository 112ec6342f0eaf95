"""Packet traces and fine-grained counts, whose times run from some start or are left out."""

import numpy as np
import pytest

from tests.support.file_reading import read, series_of
from tocsin.domain.errors import InputError
from tocsin.formats.files.reading import Needs

ARRIVALS = np.random.default_rng(0).exponential(3000, 4000).cumsum().astype(int)


@pytest.mark.parametrize(
    ("header", "per_unit"),
    [("t\n", 1e6), ("", 1e6), ("seconds\n", 1e6), ("time_ms\n", 1e3), ("arrival (µs)\n", 1)],
)
def test_a_lone_column_of_arrival_times(header, per_unit):
    reading = read(header + "\n".join(f"{time / per_unit:.6f}" for time in ARRIVALS))
    assert (reading.observations.time.tolist(), reading.events) == (ARRIVALS.tolist(), True)


@pytest.mark.parametrize(("fewest", "interval"), [(100, "20ms"), (1000, "10ms"), (10**6, "2ms")])
def test_bins_narrow_for_a_detector_of_windows_until_most_would_be_empty(fewest, interval):
    text = "t\n" + "\n".join(f"{time / 1e6:.6f}" for time in ARRIVALS)
    assert read(text, needs=Needs(fewest_bins=fewest)).interval == interval


def test_counts_keep_their_own_step():
    text = "time,packets\n" + "".join(f"{1767607200 + at / 100:.2f},3\n" for at in range(500))
    reading = read(text, needs=Needs(fewest_bins=10**6))
    assert (reading.interval, set(np.diff(reading.observations.time))) == ("10ms", {10_000})


@pytest.mark.parametrize(
    ("text", "bins"),
    [
        ("3\n0\n5\n", [0, 1, 2]),
        ("packets\n3\n0\n\n5\n", [0, 1, 3]),
        ("packets\n\n3\n\n0\n\n5\n", [0, 1, 2]),
        ("bin,count\n0,3\n1,0\n2,4,4\n\n3,5\n", [0, 1, 3]),
    ],
)
def test_rows_with_no_times_are_consecutive_bins_of_the_interval(text, bins):
    reading = read(text, step="10ms")
    assert series_of(reading) == {"file": [3, 0, 5]}
    assert reading.observations.time.tolist() == [10_000 * at for at in bins]
    with pytest.raises(InputError, match="give --interval if the rows are consecutive bins"):
        read(text)


@pytest.mark.parametrize("first", ["Monday", "10:00"])
def test_a_column_that_could_hold_times_is_never_passed_over(first):
    with pytest.raises(InputError, match=r"found no date .* with --time$"):
        read(f"a,b\n{first},3\n{first},4", step="1m")
