"""Streams that watch the sum of named series, and samples that are sent again."""

import json
from itertools import pairwise

import numpy as np
import pytest

from tests.support.timeline import MONDAY, NAME, Timeline, readings_of
from tocsin.domain.input.admission import admit
from tocsin.domain.log.changes import SavedStream
from tocsin.domain.log.entries import Rows
from tocsin.engine.engine import Engine
from tocsin.formats.requests.body import read_body


def send(timeline, rows, history=False):
    """(second, name, value) as samples. A name of None is the stream's one number."""
    body = [
        {"stream": NAME, "time": MONDAY / 1e6 + second}
        | ({"values": {name: value or 0}} if name else {"value": value})
        for second, name, value in rows
    ]
    found = read_body(json.dumps(body).encode(), "", 0)
    found.value[[value is None for *_, value in rows]] = np.nan
    admitted = admit(found, [timeline.settings], None)
    assert not admitted.problems
    timeline.replay.apply(
        Rows.of([NAME], admitted.sizes, admitted.readings, None, history, admitted.links, True)
    )
    return timeline


def counters():
    return Timeline(aggregate="counter", combine="sum")


def scrapes(name, first, stop, rate, every=17, start=0):
    return [(t, name, start + rate * (t - first)) for t in range(first, stop, every)]


def test_counters_add_up_across_a_restart_with_no_aliasing():
    rows = scrapes("a", 0, 600, 2) + scrapes("b", 5, 300, 1, start=9000) + scrapes("b", 315, 600, 1)
    assert send(counters(), rows).flush().observed == pytest.approx(dict.fromkeys(range(10), 180))


def test_a_series_that_misses_samples_is_held_and_one_that_ends_is_not():
    rows = (
        scrapes("steady", 0, 900, 1) + scrapes("lost", 0, 120, 10) + scrapes("ended", 0, 120, 100)
    )
    observed = send(counters(), [*rows, (119.5, "ended", None)]).flush().observed
    assert list(observed.values()) == pytest.approx([6660] * 2 + [660] * 5 + [60] * 8)


def test_deltas_are_not_held():
    rows = [(0, "a", 5), (1, "b", 7), (60, "a", 5)]
    assert send(Timeline(combine="sum"), rows).flush().observed == {0: 12, 1: 5}


@pytest.mark.parametrize("names", [[None], ["a", "b"]])
def test_samples_that_come_again_count_once(names):
    timeline = Timeline(combine="sum" if names[0] else "none")
    rows = [(second, name, 1) for second in range(0, 300, 20) for name in names]
    for again in (rows[:7] * 2, rows[:7], rows[3:], rows):
        send(timeline, again)
    assert timeline.flush().observed == dict.fromkeys(range(5), 3 * len(names))
    assert (timeline.status.observations, timeline.status.late) == (len(rows), 0)


def test_a_series_that_lags_another_is_no_repeat():
    timeline = send(Timeline(combine="sum"), [(50, "a", 1)])
    assert send(timeline, [(10, "b", 2)]).flush().observed == {0: 3}


@pytest.mark.parametrize("seed", range(3))
def test_sums_do_not_depend_on_batches_or_restarts(seed):
    random, rows = np.random.default_rng(seed), []
    for name in "abcde":
        times = np.sort(random.choice(5000, 150, replace=False))
        times[random.integers(150) :] += random.choice([0, 4000])
        totals = random.random(150).cumsum().tolist()
        rows += [
            (t, name, x if x % 1 > 0.1 else None)
            for t, x in zip(times.tolist(), totals, strict=True)
        ]
    rows.sort(key=lambda row: row[0])
    whole, pieces = send(counters(), rows).flush(), counters()
    for first, stop in pairwise([0, *np.unique(random.integers(1, len(rows), 60)), len(rows)]):
        replay = send(pieces, rows[first:stop]).replay
        saved = SavedStream(NAME, pieces.settings.text, replay.states[NAME], None, None, [])
        if not pieces.models:
            replay.engine = Engine([saved])
    assert pieces.flush().observed == whole.observed != {}


def test_history_behind_a_live_sum():
    timeline = send(counters(), scrapes("a", 1200, 1500, 2) + scrapes("b", 1200, 1500, 1))
    send(timeline, scrapes("a", 0, 600, 4) + scrapes("b", 0, 600, 1), history=True).flush()
    expected = dict.fromkeys(range(10), 300) | dict.fromkeys(range(20, 25), 180)
    assert timeline.observed == pytest.approx(expected)


@pytest.mark.parametrize(("delay", "timely"), [(60, True), (3600, False)])
def test_an_alarm_on_old_data_is_not_timely(delay, timely):
    timeline = Timeline().play([100] * 200)
    engine, seconds = timeline.replay.engine, np.arange(200, 204) * 60
    readings = readings_of(MONDAY + seconds * 10**6, [900] * 4)
    engine.apply(99, Rows.of([NAME], np.array([4]), readings, MONDAY + (204 * 60 + delay) * 10**6))
    assert [not event.alarm.withheld for event in engine.take_changes().alarms] == [timely]
