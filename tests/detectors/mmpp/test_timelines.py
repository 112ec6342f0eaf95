"""Inputs on which anomaly detectors tend to go wrong, through the whole engine."""

import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson
from tocsin.domain.times import parse_time
from tocsin_detectors.durations import DAY, HOUR, MINUTE
from tocsin_detectors.zones import to_wall

DAYS = 3 * 1440


def after_three_days(*stretches, **settings):
    """Poisson counts at 100 a minute, and then at each (rate, minutes)."""
    rates = np.repeat(*zip((100, DAYS), *stretches, strict=True))
    stream = Timeline(**settings).play(poisson(rates)).flush()
    return stream, [(way, first - DAYS, stop and stop - DAYS) for way, first, stop in stream.spans]


@pytest.mark.parametrize("day_of_change", ["2026-03-29", "2026-10-25"])
def test_office_hours_across_a_clock_change(day_of_change):
    start = parse_time(day_of_change) - 14 * DAY
    wall = to_wall(start + np.arange(17 * 288) * 5 * MINUTE, "Europe/Berlin") % DAY
    counts = poisson(np.where((wall >= 9 * HOUR) & (wall < 17 * HOUR), 500, 50))
    local, naive = (
        Timeline(start, interval="5m", timezone=zone)
        .play(counts[: 13 * 288], history=True)
        .play(counts[13 * 288 :])
        .flush()
        for zone in ("Europe/Berlin", "UTC")
    )
    assert (local.alarms, list(local.observed.values())) == ([], counts.tolist())
    assert naive.alarms


def test_a_counter_restart_raises_nothing():
    totals = poisson(100, 1200).cumsum()
    totals[1000:] -= totals[1000] - 5
    assert Timeline(aggregate="counter").play(totals).alarms == []


def test_one_event_every_three_hours():
    events = np.where(np.arange(DAYS) % 180 == 0, 1, np.nan)
    assert Timeline().play(events).status.waiting_for == "77 more closed 1m bins with data"
    counted = Timeline(gaps="zero").play(events)
    assert (counted.status.state, counted.alarms) == ("watching", [])


def test_a_constant_stream_alarms_on_a_jump_but_not_on_one_more():
    assert Timeline().play([5] * 1000 + [6, 5, 5, 50]).flush().spans == [("up", 1003, None)]


def test_a_lasting_shift_is_one_alarm_and_then_normal():
    stream, spans = after_three_days((300, 3000), (900, 20), (300, 60))
    assert spans == [("up", 0, 1440), ("up", 3000, 3020)]
    assert stream.alarms[0].summary.endswith("this is now the new normal")
    assert stream.alarms[1].details["usual"] == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("rate", [40, 300])
@pytest.mark.parametrize("at", [500, 700])
def test_a_shift_in_the_first_days_is_not_learned_as_their_shape(at, rate):
    counts = [*poisson(100, at), *poisson(rate, 2000 - at, seed=1)]
    [(_, start, end)] = Timeline(interval="5m").play(counts).spans
    assert (start, end) == (at, at + 288)


def test_the_few_values_of_sparse_counts_do_not_pass_for_a_heavy_tail():
    assert Timeline().play([*poisson(0.2, 20_000), 8]).flush().spans == [("up", 20_000, None)]


def test_recovery_from_a_long_outage_is_not_a_second_alarm():
    _, spans = after_three_days((0, 2000), (100, 600))
    assert spans == [("down", 0, 1440)]


def test_a_two_hour_flood_is_one_alarm_with_its_size():
    stream, spans = after_three_days((300, 120), (100, 200))
    assert spans == [("up", 0, 120)]
    assert stream.alarms[0].details["excess"] == pytest.approx(200 * 120, rel=0.05)
    assert stream.alarms[0].details["duration_seconds"] == 7200


def test_past_floods_do_not_hide_the_next():
    _, spans = after_three_days(*[(1000, 60), (100, 900)] * 4, (150, 30), (100, 30))
    assert [way for way, *_ in spans] == ["up"] * 5


def test_direction_up_ignores_a_fall_to_zero():
    assert after_three_days((0, 120), (100, 60), direction="up")[1] == []


def test_one_bad_bin_fed_every_minute_is_raised_once():
    stream = Timeline(interval="15m").play(poisson(1500, 300))
    for minute in range(15 * 12):
        stream.send((300 * 900 + 60 * minute, 400 if 15 <= minute < 30 else 100))
    assert [alarm.state for alarm in stream.replay.events] == ["firing", "resolved"]


def test_a_nightly_job_becomes_normal():
    rates = np.where(np.arange(288 * 12) % 288 == 36, 1000, 100)
    rates[: 288 * 3] = 100
    stream = Timeline(interval="5m").play(poisson(rates))
    assert 0 < max(first for _, first, _ in stream.spans) < 288 * 10


@pytest.mark.parametrize(("rate", "factor"), [(0.01, 300), (3, 6), (1e3, 1.5), (1e9, 1.1)])
def test_events_are_found_at_any_rate_under_a_daily_cycle(rate, factor):
    rates = rate * np.exp(0.7 * np.sin(np.arange(96 * 24) * 2 * np.pi / 96))
    starts = [96 * 17 + 20, 96 * 22 + 30]
    for start in starts:
        rates[start : start + 8] *= factor
    timeline = Timeline(interval="15m", min_change=0).play(poisson(rates))
    spans = [each for each in timeline.spans if each[1] > 96 * 10]
    assert len(spans) <= 3  # The budget allows one false alarm a month.
    for start in starts:
        assert any(way == "up" and abs(first - start) <= 2 for way, first, _ in spans)


def test_a_day_of_brief_events_does_not_make_the_next_one_normal():
    rates = np.full(6000, 100)
    for start, length in ((4000, 10), (4500, 10), (5000, 10), (5500, 300)):
        rates[start : start + length] = 200
    assert Timeline().play(poisson(rates)).spans[-1] == ("up", 5500, 5800)
