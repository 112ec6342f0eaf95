from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.domain.times import format_time, parse_time
from tocsin_detectors.baseline.week import week_slots
from tocsin_detectors.durations import SECOND
from tocsin_detectors.grid import Grid
from tocsin_detectors.zones import to_wall

zones = st.sampled_from(["UTC", "Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe"])
seconds = st.integers(0, 2_500_000_000)


@given(zones, seconds)
def test_wall_clocks_agree_with_the_standard_library(zone, second):
    offset = datetime.fromtimestamp(second, UTC).astimezone(ZoneInfo(zone)).utcoffset()
    assert (
        to_wall(np.array([second * SECOND]), zone)[0] == (second + offset.total_seconds()) * SECOND
    )


@given(zones, seconds, st.sampled_from(["10ms", "7m", "1h", "1d", "3d", "1w", "1mo", "1y"]))
def test_a_time_lies_in_its_bin(zone, second, interval):
    grid = Grid.of(interval, zone)
    index = grid.bin_at(second * SECOND)
    assert grid.start_of(index) <= second * SECOND < grid.start_of(index + 1)


@pytest.mark.parametrize(
    ("interval", "zone", "start"),
    [
        ("1h", "Asia/Kolkata", "2026-05-14T11:30:00Z"),
        ("1w", "Europe/Berlin", "2026-05-10T22:00:00Z"),
        ("3mo", "America/New_York", "2026-04-01T04:00:00Z"),
    ],
)
def test_bins_start_on_local_boundaries(interval, zone, start):
    grid = Grid.of(interval, zone)
    assert format_time(grid.start_of(grid.bin_at(parse_time("2026-05-14T12:00:00Z")))) == start


def test_seasons_follow_the_wall_clock():
    grid = Grid.of("1h", "Europe/Berlin")
    sunday = grid.bin_at(parse_time("2026-10-25T00:00:00+02:00"))
    assert (week_slots(grid, sunday + np.arange(5)) - 6 * 24).tolist() == [0, 1, 2, 2, 3]
