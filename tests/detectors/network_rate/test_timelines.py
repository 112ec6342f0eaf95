"""Timelines of a network's totals, and the alarms that they should raise."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.network_rate.traffic import (
    DETECTOR,
    live,
    node_totals,
    raised_in,
    traffic_of,
)
from tests.support.node_totals import FIRST, RATES, SETUP, judge, signals, steady, totals_of
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.network_rate import NetworkRateOptions


def ends(edge):
    return edge["source"], edge["target"]


@pytest.mark.parametrize("unit", [1, 1500, 0.37e-3])
def test_a_burst_is_one_alarm_that_names_its_edge(unit):
    rates = steady(300)
    rates[220:226, 1, 2] += 80
    keys, values = totals_of(rates)
    verdicts, explanation = judge(keys, values * unit)
    assert signals(verdicts) == [UP]
    last = verdicts[verdicts["signal"] != QUIET][-1]
    assert (last["began"], last["latest"]) == (FIRST + 220, FIRST + 225)
    [edge] = explanation.details["edges"]
    assert ends(edge) == ("n1", "n2")
    assert edge["excess"] == pytest.approx(480 * unit, rel=0.2)
    assert "likely n1 -> n2" in explanation.summary


def test_a_slight_shift_is_found_by_the_ewma():
    rates = steady(240)
    rates[210:, 1, 2] += 14
    verdicts, _ = judge(*totals_of(rates), replace(SETUP, settle=100))
    assert signals(verdicts) == [UP]
    assert raised_in(verdicts)[0] > 11


def test_two_equal_bursts_cannot_be_paired_until_a_route_tells_them_apart():
    rates = steady(206)
    rates[200:, [0, 1], [2, 3]] += 100
    flows = np.random.default_rng(1).poisson(rates)
    keys, values = node_totals(flows)
    _, explanation = judge(keys, values)
    assert not explanation.details["edges_identified"]
    assert "cannot single out" in explanation.summary

    options = NetworkRateOptions(routes={"hub": [("n0", "n2"), ("n4", "n5")]})
    values = np.column_stack([values, flows[:, 0, 2] + flows[:, 4, 5]])
    _, explanation = judge([*keys, (None, None, "hub")], values, replace(SETUP, options=options))
    assert explanation.details["edges_identified"]
    assert set(map(ends, explanation.details["edges"])) == {("n0", "n2"), ("n1", "n3")}


def test_a_hidden_node_upsets_the_balance_only_where_there_was_one():
    keys, values = totals_of(steady(260))
    values[220:224, 0] += 1
    verdicts, explanation = judge(keys, values)
    assert signals(verdicts) == [CHANGE]
    assert explanation.details["imbalance"] == 4
    values[::7, 1] += 1
    assert signals(judge(keys, values)[0]) == []


def test_a_lasting_imbalance_settles():
    keys, values = totals_of(steady(400))
    values[220:, 0] += 1
    verdicts, _ = judge(keys, values)
    assert (signals(verdicts), verdicts["settled"].sum()) == ([CHANGE], 1)


@pytest.mark.parametrize(
    ("direction", "expected"), [("both", [UP, DOWN]), ("up", [UP]), ("down", [DOWN])]
)
def test_direction_mutes_the_other_side(direction, expected):
    rates = steady(300)
    rates[210:214] *= 2
    rates[250:254] *= 0.3
    assert signals(judge(*totals_of(rates), replace(SETUP, direction=direction))[0]) == expected


def test_a_muted_fall_does_not_hide_a_rise():
    rates = steady(230)
    rates[205:, 0] = 0
    rates[215:, 3, 4] += 150
    verdicts, _ = judge(*totals_of(rates), replace(SETUP, direction="up"))
    assert (signals(verdicts), raised_in(verdicts).tolist()) == ([UP], [15])


@pytest.mark.parametrize("start", [190, 260])
@pytest.mark.parametrize(("where", "factor"), [(np.s_[1, 2], 50), (np.s_[:], 2), (np.s_[3], 0)])
def test_a_lasting_change_settles_once_across_refits(start, where, factor):
    rates, changed = steady(500), RATES.copy()
    changed[where] *= factor
    rates[start:] = changed
    run = live(traffic_of(*totals_of(rates), FIRST), SETUP)
    assert run.raised.tolist() == [start]
    [settled] = np.flatnonzero(run.verdicts["settled"])
    assert 0 <= settled - start - SETUP.settle <= 3  # It waits for a bin that shows the change.


def test_the_old_normal_resumes_without_an_alarm():
    rates = steady(360)
    rates[210:260, 1, 2] += 80
    verdicts, _ = judge(*totals_of(rates))
    assert signals(verdicts) == [UP]
    assert verdicts["expected"][-1] == pytest.approx(2 * RATES.sum(), rel=0.05)


def many_nodes(bins):
    return np.tile(np.random.default_rng(0).gamma(4, 0.5, (30, 30)), (bins, 1, 1))


@pytest.mark.parametrize("back", [(300, 330), (330, 300)])
def test_nodes_that_closed_apart_reopen_without_an_alarm(back):
    rates = many_nodes(380)
    rates[210 : back[0], :, 3] = 0
    rates[255 : back[1], :, 7] = 0
    rates[360:363, :, 3] = 0  # It is watched at its old level again.
    verdicts, _ = judge(*totals_of(rates))
    assert raised_in(verdicts).tolist() == [10, 55, 160]
    assert signals(verdicts) == [DOWN] * 3


def test_a_node_that_reopens_far_above_its_old_level_alarms():
    rates = many_nodes(280)
    rates[210:260, :, 3] = 0
    rates[260:, :, 3] *= 4
    assert signals(judge(*totals_of(rates))[0]) == [DOWN, UP]


@pytest.mark.parametrize(
    ("node", "network", "expected"), [(3, 0.4, [UP, DOWN]), (0, 2, [DOWN, UP])]
)
def test_a_change_at_one_node_does_not_hide_one_of_the_network(node, network, expected):
    rates = many_nodes(222)
    rates[210:, :, 3] *= node
    rates[220:] *= network
    verdicts, explanation = judge(*totals_of(rates))
    assert (signals(verdicts), raised_in(verdicts).tolist()) == (expected, [10, 21])
    assert verdicts["began"][-1] == FIRST + 220
    assert explanation.details["network_wide"]


def test_a_given_baseline_judges_early_and_is_not_relearned():
    baseline = {f"n{i}": {f"n{j}": RATES[i, j] for j in range(6)} for i in range(6)}
    setup = replace(SETUP, options=NetworkRateOptions(baseline=baseline))
    warm_up, rates = DETECTOR.warm_up(setup.grid), steady(30)
    assert signals(judge(*totals_of(rates), setup, warm_up)[0]) == []
    rates[:, 1, 2] += 50
    verdicts, explanation = judge(*totals_of(rates), setup, warm_up)
    assert signals(verdicts) == [UP]
    assert explanation.details["edges"][0]["usual_per_bin"] == pytest.approx(RATES[1, 2], rel=1e-5)


def test_a_rhythm_is_learned_so_day_traffic_at_night_alarms():
    hours = (FIRST + np.arange(600)) % 24
    rates = steady(600) * np.where((hours >= 8) & (hours < 18), 3, 0.3)[:, None, None]
    night = 500 + int(np.argmax(hours[500:] == 2))
    rates[night] = 3 * RATES
    verdicts, explanation = judge(*totals_of(rates), learned=400)
    assert raised_in(verdicts).tolist() == [night - 400]
    assert explanation.details["network_wide"]


def test_an_absent_total_is_left_out_unless_it_means_zero():
    keys, values = totals_of(steady(240))
    values[210:220, 0] = np.nan
    assert signals(judge(keys, values)[0]) == []
    verdicts, explanation = judge(keys, values, replace(SETUP, absent_is_zero=True))
    assert signals(verdicts) == [DOWN]
    assert explanation.details["totals"][0]["source"] == "n0"


@pytest.mark.parametrize("absent_is_zero", [False, True])
def test_a_node_that_joins_is_watched_after_a_refit(absent_is_zero):
    rates = np.pad(steady(420), ((0, 0), (0, 1), (0, 1)))
    rates[150:, 6, 6] = 40
    rates[150:, 6, 0] = 60
    rates[400:403, 6, 6] = 200
    keys, values = totals_of(rates)
    values[values == 0] = np.nan
    run = live(traffic_of(keys, values, FIRST), replace(SETUP, absent_is_zero=absent_is_zero))
    assert run.raised.tolist() == [150, 400]
    assert ends(run.explanations[FIRST + 400].details["edges"][0]) == ("n6", "n6")


def test_noisy_traffic_keeps_to_the_budget():
    swing = np.random.default_rng(2).gamma(2, 0.5, (3200, 6, 6))
    verdicts, _ = judge(*totals_of(steady(3200) * swing), replace(SETUP, false_alarms=1 / 200))
    assert 1 <= len(signals(verdicts)) <= 25


def test_a_long_incident_does_not_become_its_totals_noise():
    rates = steady(240)
    rates[150:162, 1, 2] += 300
    rates[220:223, 1, 2] += 60
    assert raised_in(judge(*totals_of(rates))[0]).tolist() == [20]


def test_an_explanation_keeps_up_with_a_long_alarm():
    rates = steady(300)
    rates[210:290, 1, 2] += 80
    rates[280:, 3, 4] += 120
    verdicts, explanation = judge(*totals_of(rates), replace(SETUP, settle=200))
    assert signals(verdicts) == [UP]
    assert explanation.details["bins"] == 90
    leader = explanation.details["totals"][0]
    assert leader.get("source") == "n3" or leader.get("target") == "n4"


@pytest.mark.parametrize(("least", "alarms"), [(50, 1), (200, 0), ("100%", 1), ("900%", 0)])
def test_min_change_is_measured_on_the_total_that_is_named(least, alarms):
    rates = steady(240)
    rates[220:223, 1, 2] += 80
    assert len(signals(judge(*totals_of(rates), replace(SETUP, min_change=least))[0])) == alarms
