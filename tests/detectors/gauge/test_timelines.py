"""What an engineer sees of `gauge`, through the engine."""

import numpy as np
import pytest

from tests.support.timeline import Timeline
from tocsin.domain.times import parse_time

DAY = 1440
PAST = 4 * DAY


def noisy(level, size, spread=5.0, seed=0):
    return np.random.default_rng([seed, size]).normal(level, spread, size)


def cycle(bins, per_day=DAY):
    return 100 - 50 * np.cos(2 * np.pi * np.arange(bins) / per_day)


def watch(*pieces, **given):
    return Timeline(detector="gauge", **given).play(np.concatenate(pieces)).flush()


def endings(timeline):
    return [alarm.details.get("ended") for alarm in timeline.alarms]


def test_a_constant_stream_alarms_when_it_moves():
    timeline = watch(np.full(1000, 5.0), [50], np.full(100, 5.0))
    assert timeline.spans == [("up", 1000, 1001)]
    assert timeline.alarms[0].summary == "Spike to 50 for 1 min: 45 above the expected 5"


@pytest.mark.parametrize(("level", "direction"), [(7, "change"), (40, "down")])
def test_a_gauge_that_goes_flat_gives_one_alarm_that_ends(level, direction):
    timeline = watch(noisy(level, PAST, spread=1), np.full(8 * DAY, 7.0))
    assert [alarm.direction for alarm in timeline.alarms] == [direction]
    assert endings(timeline) == ["new normal"]


@pytest.mark.parametrize("seasonal", [False, True])
@pytest.mark.parametrize("lasting", [DAY + 200, 2 * DAY, 6 * DAY])
def test_a_lasting_move_becomes_normal_and_a_further_one_alarms(lasting, seasonal):
    factor = np.repeat([1, 3, 9], [PAST, lasting, 60])
    usual = cycle(len(factor)) if seasonal else 100
    timeline = watch(factor * (usual + noisy(0, len(factor))))
    assert timeline.spans[-2:] == [("up", PAST, PAST + DAY), ("up", PAST + lasting, None)]
    assert endings(timeline) == ["new normal", None]


def test_a_lasting_move_to_a_calmer_level_is_still_one_alarm_after_the_refits():
    timeline = watch(noisy(300, PAST, spread=15), noisy(100, 6 * DAY))
    assert timeline.spans == [("down", PAST, PAST + DAY)]


def test_a_flood_is_one_alarm_open_for_its_length():
    timeline = watch(noisy(100, PAST), noisy(400, 120, spread=20), noisy(100, DAY))
    assert timeline.spans == [("up", PAST, PAST + 120)]
    alarm = timeline.alarms[0]
    assert alarm.summary.startswith("Level up for 2 h: ")
    assert alarm.details["offset"] == pytest.approx(300, abs=6)


def test_past_floods_do_not_hide_the_next():
    values = noisy(100, 12 * DAY)
    starts = [3 * DAY + 100, 5 * DAY + 700, 8 * DAY + 400, 11 * DAY + 1000]
    for start, size in zip(starts, (300, 300, 300, 60), strict=True):
        values[start : start + 120] += size
    assert watch(values).spans == [("up", start, start + 120) for start in starts]


def test_a_long_outage_in_a_short_history_does_not_hide_a_small_shift():
    pieces = noisy(100, 3 * DAY), np.zeros(1000), noisy(100, 4 * DAY), noisy(88, 120)
    first, second = watch(*pieces).spans
    assert first == ("down", 3 * DAY, 3 * DAY + 1000)
    assert second == ("down", pytest.approx(7 * DAY + 1000, abs=5), None)


def test_a_spike_every_two_hours_goes_quiet_until_it_grows():
    values = noisy(100, PAST + DAY)
    values[PAST::120] = 200
    values[-60] = 500
    starts = [start for _, start, _ in watch(values).spans]
    assert starts == [PAST, PAST + 120, PAST + DAY - 60]  # of 13 spikes


def test_an_episode_that_ended_in_a_gap_does_not_reopen():
    timeline = watch(noisy(100, PAST), noisy(300, 30), np.full(30, np.nan), noisy(100, 100))
    assert [alarm.direction for alarm in timeline.alarms] == ["up", "silent"]


def test_a_fall_is_muted_by_direction_up():
    fall = noisy(100, PAST), np.zeros(200), noisy(100, 300)
    assert watch(*fall).spans == [("down", PAST, PAST + 200)]
    assert watch(*fall, direction="up").spans == []


def test_a_muted_fall_does_not_hide_a_rise():
    timeline = watch(noisy(100, PAST), np.zeros(200), noisy(200, 30), direction="up")
    assert timeline.spans == [("up", PAST + 200, None)]


def test_an_outage_straight_after_a_flood_is_its_own_alarm():
    timeline = watch(noisy(100, PAST), noisy(300, 100), np.zeros(100), noisy(100, 300))
    assert timeline.spans == [("up", PAST, PAST + 100), ("down", PAST + 100, PAST + 200)]


@pytest.mark.parametrize("spread", [10, 15, 50])
def test_a_wider_spread_is_one_alarm_that_says_so(spread):
    (alarm,) = watch(noisy(100, PAST), noisy(100, 5 * DAY, spread)).alarms
    assert "noisier than usual" in alarm.summary.lower()
    assert alarm.details["ended"] == "new normal"
    ratio = alarm.details["spread"] / alarm.details["usual_spread"]
    assert ratio == pytest.approx(spread / 5, rel=0.15)


def test_a_noon_that_looks_like_night_is_a_broken_shape():
    values = cycle(PAST)
    values[-DAY + 600 : -DAY + 840] = 60
    timeline = watch(values + noisy(0, PAST))
    assert timeline.spans == [("down", PAST - DAY + 600, PAST - DAY + 840)]
    assert timeline.alarms[0].details["kind"] == "shape"


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e-3, 1e9), (1, -500), (1e15, 0)])
def test_scale_and_offset_change_nothing(scale, offset):
    values = cycle(PAST) + noisy(0, PAST)
    values[5000:5060] += 40
    assert watch(values * scale + offset).spans == [("up", 5000, 5060)]


def test_missing_bins_hide_nothing():
    values = noisy(100, PAST)
    values[5000:5060] += 40
    values[::3] = np.nan
    assert watch(values).spans == [("up", 5000, 5060)]


@pytest.mark.parametrize("hour", [0, 5, 13, 20])
def test_the_first_mornings_and_the_first_weekend_are_quiet(hour):
    day = np.arange(10 * 288) // 288
    values = 50 + (cycle(len(day), 288) - 50) * np.where(day % 7 < 5, 1, 0.3)
    values = (values + noisy(0, len(day)))[12 * hour :]
    assert Timeline(detector="gauge", interval="5m").play(values, at=12 * hour).spans == []


@pytest.mark.parametrize(("zone", "is_quiet"), [("Europe/Berlin", True), ("UTC", False)])
def test_office_hours_follow_both_clock_changes(zone, is_quiet):
    start = parse_time("2026-03-02T00:00:00Z")
    hours = np.datetime64("2026-03-02T00") + np.arange(24 * 250)
    summer = (hours >= np.datetime64("2026-03-29T01")) & (hours < np.datetime64("2026-10-25T01"))
    local = (np.arange(len(hours)) + 1 + summer) % 24
    values = np.where((local >= 9) & (local < 17), 80, 20) + noisy(0, len(hours), spread=2)
    timeline = Timeline(start, detector="gauge", interval="1h", timezone=zone, false_alarms="1/10y")
    assert (timeline.play(values).spans == []) == is_quiet


def test_a_jump_alarms_on_the_first_day():
    values = 100 + 5 * np.random.default_rng(0).normal(size=660)
    values[600:620] += 75
    assert Timeline(detector="gauge").play(values).spans == [("up", 600, 620)]
