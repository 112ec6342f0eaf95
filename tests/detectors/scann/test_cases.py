"""What an engineer would see at a glance in a vector, through the engine."""

import numpy as np
import pytest

from benchmarks.accuracy.scann.streams import START, alarms_on, lingering, replayed
from tests.support.shapes import DAY, HOUR, WEEK, daylight
from tests.support.timeline import settings_of
from tocsin.domain.times import parse_time
from tocsin.engine.judging.forecast import summary_of
from tocsin_detectors.durations import MINUTE

EVENT_DAY, SIZE = 2 * WEEK + 2 * DAY, 2 * WEEK + 5 * DAY


def bin_of(text):
    return text and (parse_time(text) - START) // (5 * MINUTE)


def readings(seed, count=6, wander=0.0):
    """They follow one daily load, which may wander, with 2% of noise each."""
    random = np.random.default_rng(seed)
    load = (30 + 70 * daylight(SIZE)) * np.exp(wander * lingering(random.normal(size=SIZE), 0.98))
    return load[:, None] * np.arange(1, count + 1) * random.normal(1, 0.02, (SIZE, count))


def late_alarms(values, **given):
    return [x for x in alarms_on(values, interval="5m", **given) if bin_of(x.raised) > 2 * WEEK]


@pytest.mark.parametrize(("hour", "wander"), [(1, 0), (9, 0), (1, 0.1), (13, 0.1)])
def test_a_reading_that_slides_is_named_and_its_repair_ends_the_alarm(hour, wander):
    values, start = readings(hour, wander=wander), EVENT_DAY + hour * HOUR
    values[start : start + 7 * HOUR, 2] *= np.interp(range(7 * HOUR), [0, 3 * HOUR], [1, 0.7])
    [alarm] = [x for x in late_alarms(values) if bin_of(x.raised) < start + DAY]
    assert (alarm.direction, alarm.details["features"][0]["feature"]) == ("down", "f2")
    assert start < bin_of(alarm.raised) <= start + 4 * HOUR
    assert bin_of(alarm.end) == pytest.approx(start + 7 * HOUR, abs=3)


@pytest.mark.parametrize(("ramp", "wander"), [(1, 0), (2 * HOUR, 0), (2 * HOUR, 0.05)])
def test_afternoon_values_alarm_at_night(ramp, wander):
    values, start = readings(0, 3, wander), EVENT_DAY + HOUR
    share = np.minimum(np.arange(1, 3 * HOUR + 1) / ramp, 1)[:, None]
    night = values[start : start + 3 * HOUR]
    night += share * (values[start + 12 * HOUR : start + 15 * HOUR] - night)
    [alarm] = late_alarms(values)
    assert alarm.direction == "up"
    assert start < bin_of(alarm.raised) <= start + 2 * HOUR
    assert all(each["observed"] > 2 * each["usual"] for each in alarm.details["features"])


def test_a_column_that_stops_is_named_and_hides_nothing():
    values = readings(1, 5)
    values[EVENT_DAY : EVENT_DAY + 2 * DAY, 3] = np.nan
    values[EVENT_DAY + 14 * HOUR, 0] *= 3
    stop, spike = late_alarms(values)
    assert stop.summary.startswith("f3 stopped reporting")
    assert stop.details["stopped"] == ["f3"]
    assert (bin_of(stop.start), bin_of(stop.raised)) == (EVENT_DAY, EVENT_DAY + 3)
    assert (bin_of(spike.start), spike.summary[:3]) == (EVENT_DAY + 14 * HOUR, "f0 ")


def test_a_column_that_is_often_absent_may_be_so_again():
    values = readings(2, 3)
    values[np.random.default_rng(0).random(SIZE) < 0.2, 0] = np.nan
    values[np.arange(SIZE) % DAY < 6 * HOUR, 1] = np.nan
    assert late_alarms(values) == []


@pytest.mark.parametrize(("rest", "moved"), [(0, 1), (0, 0.01), (1000, 1001), (0.25, 0.5)])
def test_a_column_that_leaves_its_constant_is_named_each_time(rest, moved):
    values = readings(3, 4)
    values[:, 1] = rest
    values[WEEK : WEEK + HOUR, 1] = values[EVENT_DAY : EVENT_DAY + HOUR, 1] = moved
    [alarm] = late_alarms(values)
    assert (bin_of(alarm.raised), bin_of(alarm.end)) == (EVENT_DAY + 1, EVENT_DAY + HOUR)
    assert alarm.details["features"][0]["feature"] == "f1"


@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_a_new_column_is_named_and_soon_judged(gaps):
    values, spike = readings(4, 4), EVENT_DAY + 4 * HOUR
    values[:EVENT_DAY, 3] = np.nan
    values[spike, 3] *= 2
    arrival, jump = late_alarms(values, gaps=gaps)
    assert (arrival.summary, bin_of(arrival.start)) == ("f3 reported for the first time", EVENT_DAY)
    assert (bin_of(jump.start), jump.direction, jump.summary[:3]) == (spike, "up", "f3 ")


def test_columns_that_keep_arriving_are_no_news():
    values = readings(5, 12)
    for column in range(2, 12):
        values[: column * (SIZE // 12), column] = np.nan
    assert late_alarms(values) == []


def test_the_status_says_that_the_day_was_learned():
    model = replayed(readings(0, 2), interval="5m").models["vector"][-1]
    assert summary_of(settings_of(detector="scann", interval="5m"), model.arrays) == "daily cycle"
