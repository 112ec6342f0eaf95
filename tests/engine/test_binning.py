import pytest

from tests.support.timeline import Timeline
from tocsin.domain.times import parse_time

NAN = float("nan")


@pytest.mark.parametrize(
    ("aggregate", "expected"), [("sum", 12), ("mean", 4), ("max", 7), ("last", 3)]
)
def test_rows_of_one_bin_combine_in_any_order(aggregate, expected):
    stream = Timeline(aggregate=aggregate).send((50, 3)).send((10, 2)).send((30, 7)).flush()
    assert stream.observed == {0: expected}


def test_a_bin_closes_once_its_stream_is_past_the_grace():
    stream = Timeline(grace="10s").send((5, 1)).send((69.999, 1))
    assert stream.observed == {}
    stream.send((30, 1)).send((70, 1))
    assert stream.observed == {0: 2}


def test_a_row_for_a_closed_bin_is_counted_as_late():
    stream = Timeline().send((5, 1), (125, 1)).send((10, 9), (61, 4)).flush()
    assert stream.observed == {0: 1, 1: 4, 2: 1}
    assert (stream.status.observations, stream.status.late) == (3, 1)


def test_stragglers_may_come_before_the_first_row():
    assert Timeline().send((61, 1)).send((59, 2)).flush().observed == {0: 2, 1: 1}


@pytest.mark.parametrize(
    ("gaps", "expected"), [("missing", {0: 1, 3: 1}), ("zero", {0: 1, 1: 0, 2: 0, 3: 1})]
)
def test_empty_bins(gaps, expected):
    assert Timeline(gaps=gaps).send((0, 1), (180, 1)).flush().observed == expected


def test_a_null_is_missing_even_where_gaps_are_zero():
    stream = Timeline(gaps="zero").send((0, 1), (60, NAN), (180, 1)).flush()
    assert stream.observed == {0: 1, 2: 0, 3: 1}


def test_a_counter_restart_is_neither_a_spike_nor_a_drop():
    stream = Timeline(aggregate="counter").play([1000, 1100, 1200, 5, 105]).flush()
    assert stream.observed == {1: 100, 2: 100, 4: 100}


@pytest.mark.parametrize(
    ("readings", "rates"),
    [
        ([0, 300, 400], {3: 100, 4: 100}),
        ([0, 0, 400], {3: 0, 4: 100}),
        ([50, 300], {3: 100}),
    ],
)
def test_a_counter_that_comes_back_from_a_fall_did_not_restart(readings, rates):
    values = [9e6, 9e6 + 100, *(each and 9e6 + each for each in readings)]
    assert Timeline(aggregate="counter").play(values).flush().observed == {1: 100} | rates


def test_a_restarted_counter_may_later_pass_its_old_value():
    stream = Timeline(aggregate="counter").play([100, 200, 0, 100, 200, 300]).flush()
    assert stream.observed == {1: 100, 3: 100, 4: 100, 5: 100}


def test_a_counter_is_a_rate_whatever_the_spacing_of_its_readings():
    seconds = [*range(0, 600, 45), 1200]
    stream = Timeline(aggregate="counter").send(*((each, 2 * each) for each in seconds)).flush()
    assert list(stream.observed.values()) == pytest.approx([120] * 11)


def test_a_day_follows_the_local_calendar():
    midnight = parse_time("2026-03-28T00:00:00+01:00")
    stream = Timeline(midnight, interval="1d", timezone="Europe/Berlin")
    stream.send(*((hour * 3600, 1) for hour in range(24 + 23 + 24))).flush()
    assert stream.observed == {0: 24, 1: 23, 2: 24}


def test_a_gap_of_decades_is_crossed():
    later = 20 * 365 * 86400
    stream = Timeline(interval="10ms").send((0, 1), (later, 2)).flush()
    assert stream.observed == {0: 1, later * 100: 2}


def test_a_shorter_grace_keeps_the_open_bins():
    stream = Timeline(grace="10m").play([1, 2, 3, 4, 5]).change(grace="5s").send((250, 10)).flush()
    assert stream.observed == {0: 1, 1: 2, 2: 3, 3: 4, 4: 15}
