"""Bursts on a schedule: each day, each month, and at a period of their own."""

import numpy as np
import pytest

from tests.support.shapes import (
    DAY,
    EVENT_DAY,
    HOUR,
    WEEK,
    raised,
    the_alarm,
    watch,
)
from tests.support.timeline import NAME, Timeline, poisson, readings_of
from tocsin.engine.offline.hindsight import hindsight_alarms

both = pytest.mark.parametrize("detector", ["mmpp", "gauge"])
seeds = pytest.mark.parametrize("seed", range(2))


def with_daily_job(seed, days=28):
    values = poisson(3, days * DAY, seed)
    starts = np.arange(days) * DAY + 8 * HOUR + np.random.default_rng(seed).integers(0, 5, days)
    values[starts] += 400
    return values, starts


@both
@seeds
def test_a_job_whose_time_varies_is_quiet(detector, seed):
    line = watch(detector, with_daily_job(seed)[0])
    assert len(raised(line)) <= 1
    assert "a job near 08:" in line.learned


@both
@seeds
def test_a_run_at_a_strange_hour_alarms_at_once(detector, seed):
    values, _ = with_daily_job(seed)
    values[EVENT_DAY + 15 * HOUR] += 400
    the_alarm(watch(detector, values), EVENT_DAY + 15 * HOUR, 1, "up")


@both
@seeds
def test_a_missing_run_alarms(detector, seed):
    values, starts = with_daily_job(seed)
    values[starts[EVENT_DAY // DAY]] -= 400
    alarm = the_alarm(watch(detector, values), EVENT_DAY + 8 * HOUR, 2 * HOUR, "down")
    assert alarm.summary.startswith("A regular job did not run")


@both
def test_a_run_of_three_times_the_size_alarms(detector):
    values, starts = with_daily_job(0)
    values[at := starts[EVENT_DAY // DAY]] += 800
    the_alarm(watch(detector, values), at, 1, "up")


@both
@pytest.mark.parametrize("jitter", [0, 1])
def test_a_job_every_fifty_minutes(detector, jitter):
    values = poisson(20, 4 * WEEK)
    starts = np.arange(2, len(values), 10)
    starts += np.random.default_rng(1).integers(0, jitter + 1, len(starts))
    values[starts] += 200
    values[at := starts[starts.searchsorted(EVENT_DAY)]] -= 200
    line = watch(detector, values)
    the_alarm(line, at, 6, "down")
    assert "50 min" in line.learned


@both
def test_a_smooth_cycle_that_does_not_fit_into_a_day(detector):
    rate = 200 + 100 * np.sin(2 * np.pi * np.arange(4 * WEEK) / 85)
    trough = EVENT_DAY + int(rate[EVENT_DAY:][:85].argmin())
    rate[trough - 3 : trough + 3] = 250
    line = watch(detector, poisson(rate))
    the_alarm(line, trough - 3, 3, "up")
    assert "a cycle of 7.1 h" in line.learned


def sales(seed, on=1):
    """Two years of days from Monday 5 January 2026, and the days of the month."""
    dates = np.datetime64("2026-01-05") + np.arange(731)
    day = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    usual = np.where(np.arange(730) % 7 < 5, 10_000, 6_000)
    values = usual * np.random.default_rng(seed).normal(1, 0.04, 730)
    peaks = day[:-1] == 1 if on == 1 else day[1:] == 1
    return np.round(values + 20_000 * peaks), day[:-1]


@both
@pytest.mark.parametrize(("on", "name"), [(1, "first"), (-1, "last")])
def test_a_peak_on_a_day_of_the_month_is_quiet(detector, on, name):
    line = watch(detector, sales(0, on)[0], "1d")
    assert len(raised(line, 365)) <= 2  # The budget for daily bins is one in 200.
    assert f"a peak on the {name} day of the month" in line.learned


@both
@seeds
@pytest.mark.parametrize("direction", ["up", "down"])
def test_a_doubled_15th_and_a_1st_without_its_peak_alarm(detector, seed, direction):
    values, day = sales(seed)
    at = np.flatnonzero(day == (15 if direction == "up" else 1))[18]
    values[at] += values[at] if direction == "up" else -20_000
    the_alarm(watch(detector, values, "1d"), at, 1, direction, settled=365, others=2)


@both
def test_a_job_is_followed_in_hindsight_too(detector):
    values, starts = with_daily_job(0)
    values[starts[20]] -= 400
    values[EVENT_DAY + 15 * HOUR] += 400
    line = Timeline(detector=detector, interval="5m")
    grid = line.settings.grid
    times = grid.start(grid.bin_at(line.start) + np.arange(len(values)))
    alarms = hindsight_alarms(NAME, line.settings, readings_of(times, values), None)
    found = {(x.direction, line.bin_of(x.raised) // DAY) for x in alarms}
    assert found >= {("down", 20), ("up", EVENT_DAY // DAY)}
    assert len(alarms) <= 3
