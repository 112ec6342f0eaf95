"""The paper's estimators and tests, against values worked out independently."""

from itertools import permutations

import numpy as np
import pytest

from tocsin_detectors.network_rate import (
    Network,
    direct_test,
    estimate_rates,
    likelihood_ratio_test,
    warm_start,
)
from tocsin_detectors.network_rate.estimation import best_belief

TRIANGLE = Network.of(list(permutations(range(3), 2)), [4, 2, 1, 3, 5, 2])
RAISED = [8, 4, 7, 6, 8, 5]
UNBALANCED = [7, 4, 7, 6, 6, 5]


def random_network(seed, observed=6):
    random = np.random.default_rng(seed)
    rates = random.gamma(1.75, 1, 30) * (random.random(30) < 0.65)
    routes, seen = [random.choice(30, 5, replace=False)], random.choice(30, observed, replace=False)
    return Network.of(list(permutations(range(6), 2)), rates, routes, seen)


def test_direct_test_of_a_raised_edge():
    outcome = direct_test(TRIANGLE, RAISED, 10)
    assert outcome.statistic == pytest.approx(9.101796, abs=1e-6)
    assert outcome.p_value == pytest.approx(0.105072, abs=1e-6)
    assert (outcome.rank, outcome.impossible) == (5, False)


def test_unbalanced_totals_are_impossible_though_the_statistic_is_small():
    outcome = direct_test(TRIANGLE, UNBALANCED, 10)
    assert outcome.statistic == pytest.approx(1.846307, abs=1e-6)
    assert outcome.impossible


def test_traffic_on_an_observed_idle_edge_is_impossible():
    network = Network.of([(0, 1), (1, 0)], [4, 0], observed=[1])
    samples = network.totals(np.array([[5, 0], [4, 0.1]]))
    assert direct_test(network, samples, 10).impossible.tolist() == [False, True]


@pytest.mark.parametrize("seed", range(5))
def test_direct_test_agrees_with_the_pseudo_inverse(seed):
    network = random_network(seed)
    incidence, [means] = network.incidence.toarray(), network.null_means(20, 1, seed)
    covariance = incidence * network.baseline @ incidence.T
    gap = means - incidence @ network.baseline
    outcome = direct_test(network, means, 20)
    assert outcome.rank == np.linalg.matrix_rank(covariance)
    assert outcome.statistic == pytest.approx(20 * gap @ np.linalg.pinv(covariance, 1e-10) @ gap)
    assert not outcome.impossible


def test_bootstrap_holds_the_level_on_single_bins():
    network = random_network(0)
    outcome = direct_test(network, network.null_means(1, 2000, seed=1), 1, draws=1999)
    assert 0.035 < np.mean(outcome.p_value <= 0.05) < 0.065


def test_warm_start_finds_the_raised_edge():
    start = warm_start(TRIANGLE, RAISED)
    assert start.rates == pytest.approx([6, 2, 1, 3, 5, 2])
    assert start.objective == pytest.approx(2)


def test_warm_start_takes_up_an_imbalance_as_slack():
    start = warm_start(TRIANGLE, UNBALANCED)
    assert (np.abs(start.slack).sum(), start.objective) == pytest.approx((1, 2))


def test_one_pass_of_the_hierarchical_em():
    estimate = estimate_rates(TRIANGLE, RAISED, 10, start=TRIANGLE.baseline, passes=1)
    assert estimate.allocated[0] == pytest.approx(106.666667)
    assert (estimate.belief[0], estimate.rates[0]) == pytest.approx((3.0234, 5.1582), abs=3e-4)


@pytest.mark.parametrize(
    ("baseline", "count", "belief", "rate"), [(2, 60, 2.9031, 2.8732), (0, 10, 2, 0.454545)]
)
def test_belief_in_the_baseline(baseline, count, belief, rate):
    [found] = best_belief(np.array([count]), np.array([20]), np.array([baseline]))
    assert found == pytest.approx(belief, abs=3e-4)
    assert (found * baseline + count) / (found + 20) == pytest.approx(rate, abs=1e-4)


def test_an_ordinary_count_leaves_the_baseline_alone():
    estimate = estimate_rates(TRIANGLE, [6.1, 4, 7, 6, 6.1, 5], 10)
    assert estimate.rates == pytest.approx(TRIANGLE.baseline, abs=1e-4)


def test_maximum_likelihood_reproduces_the_totals_and_the_observed_edges():
    network = random_network(1)
    traffic = network.baseline + 1
    rates = estimate_rates(network, network.totals(traffic), 50, "ml", start=1, passes=2000).rates
    assert network.totals(rates) == pytest.approx(network.totals(traffic), rel=0.01)
    assert rates[network.observed] == pytest.approx(traffic[network.observed])


def test_a_stronger_belief_keeps_the_map_estimate_nearer_the_baseline():
    weak, strong = (estimate_rates(TRIANGLE, RAISED, 10, "map", belief=b) for b in (1, 1000))
    assert weak.rates[0] > 5 > 4.1 > strong.rates[0] > 4


def test_the_papers_test_holds_its_level_and_has_power():
    normal = TRIANGLE.null_means(50, 200, seed=1)
    outcome = likelihood_ratio_test(TRIANGLE, np.vstack([normal, RAISED]), 50, draws=199)
    assert 0.01 < np.mean(outcome.p_value[:-1] <= 0.05) < 0.1
    assert outcome.p_value[-1] == 1 / 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network.of([(0, 1)], [1, 2]), "one rate for each"),
        (lambda: Network.of([(0, 1)], [-1]), "not negative"),
        (lambda: Network.of([(0, 1)], [1], routes=[[1]]), "by place"),
        (lambda: direct_test(TRIANGLE, [1, 2], 10), "has 6 totals"),
        (lambda: estimate_rates(TRIANGLE, RAISED, 0), "at least one bin"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
