import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson


def with_flood(counts, first, stop):
    counts[first:stop] *= 5
    return counts


def test_history_trains_a_stream_and_raises_nothing():
    stream = Timeline().play(with_flood(poisson(100, 2000), 1500, 1520), history=True)
    assert (stream.status.state, stream.alarms, len(stream.models)) == ("watching", [], 1)
    stream.play(with_flood(poisson(100, 50, seed=1), 5, 10))
    assert stream.spans == [("up", 2005, 2010)]


def test_the_wait_between_history_and_live_rows_is_no_outage():
    stream = Timeline().play(poisson(100, 500), history=True).play(poisson(100, 20), at=800)
    assert stream.flush().alarms == []


@pytest.mark.parametrize("live_first", [False, True])
def test_loading_history_twice_is_the_same_as_once(live_first):
    stream = Timeline()
    if live_first:
        stream.play(poisson(100, 5), at=600)
    stream.play(poisson(100, 600), at=0, history=True)
    once = (stream.status, stream.observed, list(stream.models))
    stream.play(poisson(100, 600), at=0, history=True)
    assert (stream.status, stream.observed, stream.models) == once
    assert (stream.status.state, stream.status.observations) == ("watching", 600 + 5 * live_first)


def test_history_fills_holes_and_overwrites_nothing():
    stream = Timeline().play([1, np.nan, 3]).flush().play([7, 8, 9], at=0, history=True)
    assert stream.observed == {0: 1, 1: 8, 2: 3}


def test_batches_of_history_may_come_newest_first():
    counts, stream = poisson(100, 300), Timeline()
    for first in (200, 100, 0):
        stream.play(counts[first : first + 100], at=first, history=True)
    assert list(stream.flush().observed.values()) == counts.tolist()
    assert (stream.status.observations, stream.status.late) == (300, 0)


def test_the_time_around_history_is_not_taken_for_zeros():
    stream = Timeline(gaps="zero").play(poisson(100, 500), history=True)
    stream.play(poisson(100, 500), at=1000, history=True).play(
        poisson(100, 500), at=500, history=True
    )
    stream.play(poisson(100, 400), at=4000).flush()
    assert (len(stream.observed), min(stream.observed.values()) > 0, stream.alarms) == (
        1900,
        True,
        [],
    )


def test_history_between_readings_ends_the_warm_up():
    stream = Timeline().play([100]).play(poisson(100, 5), at=1001)
    assert stream.play(poisson(100, 1000), at=1, history=True).status.state == "watching"


def test_too_little_history_counts_towards_the_warm_up():
    stream = Timeline().play(poisson(100, 5), at=60)
    for _ in range(2):
        stream.play(poisson(100, 60), at=0, history=True)
    assert stream.status.waiting_for == "37 more closed 1m bins with data"
    assert stream.play(poisson(100, 37)).status.state == "watching"


def test_history_does_not_switch_a_live_stream_off():
    stream = Timeline().play([*poisson(100, 600), 900, 900], live=True).play([100], history=True)
    assert [alarm.direction for alarm in stream.tick(620 * 60).alarms] == ["up", "silent"]
