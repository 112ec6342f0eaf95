"""What counts as normal: without zeros, around a first weekend, and after a change."""

import numpy as np
import pytest

from benchmarks.accuracy.network_rate.traffic import (
    DETECTOR,
    between,
    live,
    node_totals,
    traffic_of,
)
from tests.support.node_totals import (
    FIRST,
    SETUP,
    judge,
    signals,
    steady,
    totals_of,
)
from tocsin_detectors.contract import DOWN, QUIET, UP, Setup
from tocsin_detectors.grid import Grid

DAY, MONDAY = 96, 96 * (7 * 2857 - 3)  # in quarters of an hour
QUARTERS = Setup(Grid.of("15m"), false_alarms=1e-4, settle=DAY)


def without_zeros(rates):
    keys, values = totals_of(rates)
    return keys, np.where(values > 0, values, np.nan)


def test_a_fall_among_small_counts_shows_though_zeros_are_not_reported():
    rates = np.full((230, 40, 40), 0.03)
    rates[220:] *= 0.25
    keys, values = without_zeros(rates)
    verdicts, explanation = judge(keys, values)
    assert signals(verdicts) == [DOWN]
    began, volume = verdicts["began"][-1] - FIRST, explanation.details["volume"]
    assert volume["observed"] == np.nansum(values[began : began + explanation.details["bins"]])
    assert verdicts["expected"][:20].sum() == pytest.approx(np.nansum(values[200:220]), rel=0.05)


def test_zeros_that_begin_to_be_reported_leave_the_stream_quiet():
    keys, values = totals_of(np.full((600, 10, 10), 0.4))
    values[:300][values[:300] == 0] = np.nan
    run = live(traffic_of(keys, values, FIRST), SETUP)
    floors = [int(model["floor"]) for _, model, _ in run.stretches]
    assert (max(floors), floors[-1], len(run.raised)) == (1, 0, 0)
    assert run.verdicts["expected"][-1] == pytest.approx(80, rel=0.05)


def test_traffic_simulated_without_zeros_is_quiet():
    model = DETECTOR.fit(traffic_of(*without_zeros(np.full((200, 20, 20), 0.05)), FIRST), SETUP, 0)
    simulated = DETECTOR.simulate(model, FIRST + 200, 200, SETUP, 0)
    assert simulated.cells.records["value"].min() == 1
    assert signals(DETECTOR.judge(model, simulated, SETUP).verdicts) == []


def with_weekends(first, bins):
    index = first + np.arange(bins)
    load = np.exp(0.7 * np.sin(2 * np.pi * index / DAY))
    load[(index - MONDAY) // DAY % 7 >= 5] *= 0.7
    flows = np.random.default_rng(0).poisson(40 * load[:, None, None], (bins, 8, 8))
    return traffic_of(*node_totals(flows), first)


def test_the_first_hours_of_a_weekend_do_not_bend_the_daily_shape():
    traffic = with_weekends(MONDAY, 6 * DAY)
    model = DETECTOR.fit(between(traffic, 0, 5 * DAY + DAY // 3), QUARTERS, 0)
    morning, evening = model["shared_shape"].reshape(7, 2, -1).sum(axis=2).T
    load = np.exp(0.7 * np.sin(2 * np.pi * np.arange(DAY) / DAY)).reshape(2, -1).sum(axis=1)
    assert morning / evening == pytest.approx(load[0] / load[1], rel=0.015)


@pytest.mark.parametrize("weekday", [0, 2])
def test_the_first_weekend_is_one_alarm_and_learning_it_is_none(weekday):
    run = live(with_weekends(MONDAY + weekday * DAY, 14 * DAY), QUARTERS)
    assert (run.raised[run.raised >= 2 * DAY] // DAY + weekday).tolist() == [5]


def test_a_sudden_event_is_not_dated_from_a_slight_rise_before_it():
    rates = steady(260)
    rates[205:225] *= 1.08
    rates[225:229, 1, 2] += 200
    verdicts, _ = judge(*totals_of(rates))
    last = verdicts[verdicts["signal"] != QUIET][-1]
    assert signals(verdicts) == [UP]
    assert (last["began"], last["latest"]) == (FIRST + 225, FIRST + 228)


def test_a_change_that_deepens_as_it_becomes_normal_is_a_new_alarm():
    rates = steady(290)
    rates[210:] *= 0.6
    rates[234:] *= 0.3
    verdicts, _ = judge(*totals_of(rates))
    assert signals(verdicts) == [DOWN, DOWN]
    assert 34 <= np.flatnonzero(verdicts["opens"])[1] <= 36
    assert verdicts["expected"][-1] == pytest.approx(2 * rates[-1].sum(), rel=0.1)
