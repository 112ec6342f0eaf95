"""Days that move, quiet hours, and values of awkward sizes."""

import numpy as np
import pytest

from tests.support.shapes import (
    DAY,
    EVENT_DAY,
    HOUR,
    WEEK,
    daylight,
    raised,
    the_alarm,
    watch,
)
from tests.support.timeline import Timeline, poisson
from tocsin.domain.times import parse_time
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.grid import Grid

both = pytest.mark.parametrize("detector", ["mmpp", "gauge"])


@both
@pytest.mark.parametrize("start", ["2026-02-16", "2026-09-14"])
def test_a_day_that_moves_with_the_clocks_is_relearned_in_two_days(detector, start):
    line = Timeline(parse_time(f"{start}T00:00:00Z"), detector=detector, interval="15m")
    day, grid = 96, line.settings.grid
    wall = local_times(
        Grid.of("15m", "Europe/Berlin"), grid.bin_at(line.start) + np.arange(63 * day)
    )
    weekday, hour = np.divmod(wall // 3_600_000_000 % 168, 24)
    line.play(poisson(np.where((weekday < 5) & (hour >= 9) & (hour < 17), 300, 60))).flush()
    assert raised(line, 42 * day, 43 * day)
    assert len(raised(line, 44 * day)) <= 1
    assert "set `timezone`" in line.learned


@pytest.mark.parametrize("seed", range(8))
def test_sparse_nights_are_quiet(seed):
    assert len(raised(watch("mmpp", poisson(0.02 + 4 * daylight(4 * WEEK) ** 3, seed=seed)))) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_skewed_values_can_be_seen_to_fall_to_zero(seed):
    values = np.random.default_rng(seed).lognormal(4.9, 0.5, 200)
    values[150] = 0
    line = watch("gauge", values, "1d")
    assert [each.direction for each in raised(line, 150, 151)] == ["down"]


def test_a_tiny_change_has_enough_digits_unless_it_is_too_small_to_tell():
    values = np.random.default_rng(0).normal(100, 0.01, EVENT_DAY + DAY)
    values[EVENT_DAY : EVENT_DAY + HOUR] += 0.1
    assert "100.1" in the_alarm(watch("gauge", values), EVENT_DAY, 3, "up").summary
    assert watch("gauge", values, min_change="1%").alarms == []


def test_a_sensor_that_repeats_one_reading_alarms():
    values = np.random.default_rng(0).normal(20, 1, EVENT_DAY + DAY)
    values[EVENT_DAY : EVENT_DAY + 6 * HOUR] = values[EVENT_DAY]
    the_alarm(watch("gauge", values), EVENT_DAY, 6 * HOUR, "change")


@both
def test_a_doubling_after_a_huge_spike_alarms(detector):
    rate, later = np.full(EVENT_DAY + DAY, 100.0), EVENT_DAY + 6 * HOUR
    rate[EVENT_DAY], rate[later : later + HOUR] = 5000, 200
    the_alarm(watch(detector, poisson(rate)), later, 3, "up", others=2)


@pytest.mark.parametrize(
    ("usual", "then", "hours", "direction"), [(1 / 48, 1, 1, "up"), (4, 0, 2, "down")]
)
def test_changes_in_small_counts_alarm(usual, then, hours, direction):
    values = poisson(usual, EVENT_DAY + DAY)
    values[EVENT_DAY : EVENT_DAY + hours * HOUR] = then
    the_alarm(watch("mmpp", values), EVENT_DAY, hours * HOUR, direction)


@both
def test_a_quadrupled_night_alarms(detector):
    rate, night = 20 + 400 * daylight(EVENT_DAY + DAY), EVENT_DAY + HOUR
    rate[night : night + 3 * HOUR] *= 4
    the_alarm(watch(detector, poisson(rate)), night, HOUR, "up")


def test_a_daily_benchmark_that_shifts_alarms():
    values = np.random.default_rng(0).normal(50, 1, 120) * np.where(np.arange(120) < 100, 1, 1.2)
    the_alarm(watch("gauge", values, "1d"), 100, 2, "up", settled=50)


def test_ties_among_small_counts_do_not_raise_the_limit_for_one_bin():
    line = watch("mmpp", poisson(3, 4 * WEEK))
    method, setup = line.settings.method, line.settings.setup
    assert max(method.describe(x.arrays, setup)["limits"]["spike_up"] for x in line.models[-4:]) < 7
