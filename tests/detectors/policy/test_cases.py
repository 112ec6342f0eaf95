"""Situations from real systems, for each detector that can take them."""

import csv
import gzip

import numpy as np
import pytest

from tests.support.networks import rows_entry
from tests.support.timeline import NAME, Timeline
from tocsin.domain.errors import InputError
from tocsin.domain.times import parse_time
from tocsin_detectors.durations import SECOND

DAY = 288
PAST = 21 * DAY


def watch(detector, values, **given):
    timeline = Timeline(detector=detector, **{"interval": "5m"} | given)
    if detector != "scann":
        return timeline.play(values).flush()
    start, step = timeline.start // SECOND, timeline.settings.grid.width // SECOND
    rows = [
        {"stream": NAME, "time": start + at * step, "values": {"load": x, "other": y}}
        for at, (x, y) in enumerate(
            np.column_stack([values, noisy(np.full(len(values), 50))]).tolist()
        )
    ]
    timeline.replay.apply(rows_entry(rows, timeline.settings))
    return timeline.flush()


def noisy(levels, seed=0):
    return np.random.default_rng([seed, int(levels[0])]).poisson(levels).astype(float)


def cycle(bins, low, high):
    return low + (high - low) * (1 - np.cos(2 * np.pi * np.arange(bins) / DAY)) / 2


def after(timeline, first):
    pairs = zip(timeline.spans, timeline.alarms, strict=True)
    return [(span, alarm) for span, alarm in pairs if timeline.bin_of(alarm.raised) > first]


@pytest.mark.parametrize("detector", ["mmpp", "gauge", "scann"])
def test_a_doubling_for_forty_hours_is_one_alarm(detector):
    timeline = watch(detector, noisy(np.repeat([100, 200, 100], [PAST, 480, 2 * DAY])))
    assert [span[:2] for span, _ in after(timeline, PAST)] == [("up", pytest.approx(PAST, abs=1))]


@pytest.mark.parametrize("detector", ["mmpp", "gauge", "scann"])
def test_a_cycle_that_sticks_high_for_five_days_is_one_open_alarm(detector):
    levels = np.append(cycle(PAST, 30, 80), np.full(5 * DAY, 130))
    values = levels + np.random.default_rng(0).normal(0, 2, len(levels))
    [(span, _)] = after(watch(detector, values.round(), new_normal_after="14d"), PAST)
    assert span == ("up", PAST, None)


@pytest.mark.parametrize("detector", ["mmpp", "gauge", "scann"])
def test_six_high_hours_are_an_alarm_that_ends(detector):
    levels = np.repeat([1250, 2130, 1250], [21 * 24, 6, 6])
    [(span, alarm)] = after(watch(detector, noisy(levels), interval="1h"), 21 * 24)
    assert span == ("up", 21 * 24, 21 * 24 + 6)
    assert alarm.details.get("kind", "level") == "level"


@pytest.mark.parametrize("detector", ["mmpp", "gauge"])
def test_an_outage_does_not_end_when_the_night_comes_down_to_it(detector):
    levels, start, stop = cycle(PAST + 2 * DAY, 30, 300), PAST + 200, PAST + DAY + 110
    values = levels + np.random.default_rng(0).normal(0, 2, len(levels))
    values[start:stop] += 35 - levels[start:stop]
    assert [span for span, _ in after(watch(detector, values.round()), PAST)] == [
        ("down", start, stop)
    ]


@pytest.mark.parametrize("detector", ["mmpp", "gauge"])
def test_a_quadrupled_night_is_not_too_small(detector):
    levels = cycle(PAST + 30, 20, 400)
    levels[PAST - 12 : PAST + 12] *= 4
    assert [span[0] for span, _ in after(watch(detector, noisy(levels)), PAST - 12)] == ["up"]


@pytest.mark.parametrize("detector", ["mmpp", "gauge"])
@pytest.mark.parametrize(
    ("given", "alarms"), [({}, 0), ({"min_change": 0}, 1), ({"false_alarms": "1/1d"}, 1)]
)
def test_a_small_part_of_the_daily_swing_is_no_alarm_unless_asked_for(detector, given, alarms):
    levels, noon = cycle(PAST + 170, 30_000, 80_000), PAST + 144
    levels[noon : noon + 12] += 5000
    assert len(after(watch(detector, noisy(levels), **given), noon)) == alarms


def test_a_tiny_change_has_enough_digits_or_is_held_back():
    values = np.random.default_rng(0).normal(100, 0.01, 4 * DAY)
    values[-12:] += 0.1
    [(_, alarm)] = after(watch("gauge", values), 3 * DAY)
    assert "peak 100.1" in alarm.summary
    assert after(watch("gauge", values, min_change="1%"), 3 * DAY) == []


def test_a_stuck_sensor_and_a_doubling_after_a_huge_spike_still_alarm():
    values = noisy(np.full(PAST + 2 * DAY, 100))
    values[PAST] *= 50
    values[PAST + 72 : PAST + 84] *= 2
    values[PAST + DAY : PAST + DAY + 72] = 101
    found = [span[0] for span, _ in after(watch("gauge", values), PAST)]
    assert found == ["up", "up", "change"]


@pytest.mark.parametrize("given", [-1, "-1%", "much", "nan", True, "1e999"])
def test_a_bad_min_change_is_refused(given):
    with pytest.raises(InputError, match="min_change"):
        Timeline(min_change=given)


def test_streams_that_differ_in_policy_share_a_cohort_and_keep_their_own_rules():
    timeline = Timeline(direction="down")
    other = Timeline(false_alarms="1/7d", min_change="5%", new_normal_after="2h").settings
    assert other.cohort_key == timeline.settings.cohort_key
    timeline.replay.create("other", other)
    values = noisy(np.repeat([100, 300], [600, 10]))
    readings = np.array(
        [(timeline.start + at * 60 * SECOND, x) for at, x in enumerate(values)], "i8,f8"
    )
    for name in (NAME, "other"):
        timeline.replay.feed(name, readings)
    assert [alarm.stream for alarm in timeline.alarms] == ["other"]


def test_a_real_collapse_is_one_alarm_from_its_start_through_the_night(data_dir):
    with gzip.open(data_dir / "asd" / "omi-01.csv.gz", "rt") as file:
        values = [float(row["m09"]) for row in csv.DictReader(file)]
    timeline = Timeline(parse_time("2024-01-01T00:00:00Z"), detector="gauge", interval="5m")
    night = "2024-02-03T17:25:00Z", "2024-02-04T11:00:00Z"
    [alarm] = [x for x in timeline.play(values).alarms if night[0] <= x.raised <= night[1]]
    assert alarm.direction == "down"
    assert "2024-02-03T17:20:00Z" <= alarm.start <= night[0]  # The fall begins a bin earlier.
    assert alarm.end >= night[1]
