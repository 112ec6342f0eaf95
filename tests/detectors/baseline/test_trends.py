"""Steady growth, and what breaks it."""

import numpy as np
import pytest

from tests.support.shapes import (
    DAY,
    EVENT_DAY,
    HOUR,
    SETTLED,
    WEEK,
    daylight,
    raised,
    the_alarm,
    watch,
)
from tests.support.timeline import poisson
from tocsin_detectors.baseline.trend import find_trend
from tocsin_detectors.grid import Grid

seeds = pytest.mark.parametrize("seed", range(2))
BINS = np.arange(5 * WEEK)


def noise(size, seed):
    return np.random.default_rng(seed).normal(0, size, len(BINS))


def disk(seed):
    return 200 + 10 * BINS / DAY + noise(0.2, seed)


@seeds
def test_steady_growth_is_quiet_and_is_forecast(seed):
    line = watch("gauge", disk(seed))
    assert len(raised(line)) <= 1
    assert "growing by 10 a day" in line.learned
    ahead = line.forecast(WEEK)
    assert ahead["expected"][[0, -1]] == pytest.approx([550, 620], abs=1)
    assert (ahead["lower"] < ahead["expected"]).all()
    assert (ahead["expected"] < ahead["upper"]).all()


@seeds
@pytest.mark.parametrize(("jump", "direction"), [(50, "up"), (-150, "down")])
def test_a_jump_in_it_is_one_alarm(seed, jump, direction):
    the_alarm(watch("gauge", disk(seed) + jump * (BINS >= EVENT_DAY)), EVENT_DAY, 1, direction)


@seeds
def test_a_stall_is_one_alarm(seed):
    line = watch("gauge", disk(seed) - 10 * np.maximum(BINS - EVENT_DAY, 0) / DAY)
    alarm = the_alarm(line, EVENT_DAY, DAY, "down")
    assert alarm.summary.startswith("No longer growing by 0.41")


@seeds
def test_a_leak_is_one_alarm_that_says_how_fast_it_climbs(seed):
    line = watch("gauge", 1500 + noise(15, seed) + 5 * np.maximum(BINS - EVENT_DAY, 0) / HOUR)
    alarm = the_alarm(line, EVENT_DAY, DAY, "up")
    assert alarm.summary.startswith("Climbing by")
    assert alarm.details["change_per_hour"] == pytest.approx(5, rel=0.15)


def test_a_fast_leak_alarms_within_the_hour():
    values = 1500 + noise(15, 0) + 150 * np.maximum(BINS - EVENT_DAY, 0) / HOUR
    the_alarm(watch("gauge", values[: EVENT_DAY + DAY // 2]), EVENT_DAY, HOUR, "up")


def test_counts_that_grow_under_a_daily_cycle_are_quiet():
    line = watch("mmpp", poisson((200 + 400 * daylight(len(BINS))) * 1.03 ** (BINS / DAY)))
    assert len(raised(line)) <= 1
    assert line.learned.startswith("daily cycle")
    assert "growing by" in line.learned


def test_a_heap_that_saws_alarms_when_its_floor_rises():
    random, values, used = np.random.default_rng(0), np.empty(EVENT_DAY + DAY), 35.0
    for at in range(len(values)):
        floor = min(35 + max(at - EVENT_DAY, 0) / 2, 80)
        values[at] = used = floor if used > 80 else used + random.uniform(3, 7)
    line = watch("gauge", values)
    assert raised(line, EVENT_DAY, EVENT_DAY + 12 * HOUR)
    assert len(raised(line, SETTLED, EVENT_DAY)) <= 1


def test_a_week_that_builds_up_day_by_day_is_no_trend():
    days = np.arange(4 * WEEK) // DAY % 7
    assert find_trend(100.0 + 10 * days, Grid.of("5m")).slope == 0
    assert find_trend(100.0 + np.arange(4 * WEEK), Grid.of("5m")).slope == pytest.approx(1)
