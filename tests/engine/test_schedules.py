"""Streams that report only at certain hours."""

import numpy as np
import pytest

from tests.support.shapes import (
    DAY,
    EVENT_DAY,
    HOUR,
    WEEK,
    the_alarm,
    watch,
)
from tests.support.timeline import poisson


def office_hours(weeks=4):
    weekday, slot = np.divmod(np.arange(weeks * WEEK) % WEEK, DAY)
    is_open = (weekday < 5) & (slot >= 9 * HOUR) & (slot < 17 * HOUR)
    return np.where(is_open, poisson(50, weeks * WEEK), np.nan)


@pytest.mark.parametrize("detector", ["mmpp", "gauge"])
def test_it_is_quiet_outside_its_hours_and_silent_soon_inside_them(detector):
    values = office_hours()
    values[EVENT_DAY + 10 * HOUR : EVENT_DAY + 14 * HOUR] = np.nan
    line = watch(detector, values)
    alarm = the_alarm(line, EVENT_DAY + 10 * HOUR, 2 * HOUR, "silent", settled=WEEK)
    assert line.bin_of(alarm.start) == EVENT_DAY + 10 * HOUR
    assert line.bin_of(alarm.end) == EVENT_DAY + 14 * HOUR
    assert line.learned.endswith("data only on weekdays from 09:00 to 17:00")


def test_a_stream_that_fails_to_start_stays_silent_through_the_night():
    values = office_hours()
    values[EVENT_DAY : EVENT_DAY + 2 * DAY] = np.nan
    line = watch("mmpp", values)
    alarm = the_alarm(line, EVENT_DAY + 9 * HOUR, HOUR, "silent", settled=WEEK)
    assert line.bin_of(alarm.end) == EVENT_DAY + 2 * DAY + 9 * HOUR


def test_nothing_is_forecast_outside_its_hours():
    values = office_hours(5)
    line = watch("mmpp", values[: 3 * WEEK + 10 * HOUR])
    ahead = line.forecast(WEEK)["expected"]
    assert (np.isnan(ahead) == np.isnan(values[3 * WEEK + 10 * HOUR :][:WEEK])).all()
    assert np.nanmean(ahead) == pytest.approx(50, rel=0.05)


def test_a_stream_that_always_reports_has_no_schedule():
    values = poisson(50, 3 * WEEK)
    values[np.random.default_rng(0).random(len(values)) < 0.3] = np.nan
    values[WEEK : WEEK + DAY] = np.nan
    assert watch("mmpp", values).models[-1].schedule == b""
