"""The compiled formulas against slow, obvious ones."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from tocsin_detectors.mmpp import chain, laws


def negative_binomial(mean, spread):
    return stats.nbinom(1 / spread, 1 / (1 + spread * mean))


@pytest.mark.parametrize("count", [0, 1, 7, 300, 10**6])
@pytest.mark.parametrize(("mean", "spread"), [(0.01, 3.0), (12, 0.2), (250, 1e-3)])
def test_likelihood_ratios_are_negative_binomial(count, mean, spread):
    ours = [
        laws.log_likelihood(float(count), *law)[0]
        for law in ((mean * 1.0, 1.0, spread), (5.0, 1.0, 0.0))
    ]
    exact = negative_binomial(mean, spread).logpmf(count) - stats.poisson(5).logpmf(count)
    assert ours[0] - ours[1] == pytest.approx(exact, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("mean", [1e9, 1e15])
def test_huge_counts_keep_their_precision(mean):
    score = laws.weigh(mean + 3 * mean**0.5, mean, mean, mean, mean**0.5, 1.0, 0.0)[0]
    assert score == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("mean", [0.05, 2.0, 30.0])
def test_the_matched_law_of_more_is_close_to_the_exact_sum(mean):
    counts, added = np.arange(400), laws.event_size(mean, mean, 1.0, 0.0)
    event = negative_binomial(added, 1 / laws.EVENT_SHAPE).pmf(counts)
    exact = np.convolve(stats.poisson(mean).pmf(counts), event)[:400]
    matched = negative_binomial(*laws.more_law(mean, added, 0.0)).pmf(counts)
    assert np.abs(exact - matched).sum() / 2 < 0.03


@pytest.mark.parametrize(("mean", "spread"), [(20.0, 1e-9), (1000.0, 0.05)])
def test_the_band_holds_what_it_says(mean, spread):
    lower, upper = laws.band(mean, 1.0, spread, 3.0)
    law = negative_binomial(mean, spread)
    assert law.cdf(upper) - law.cdf(lower) == pytest.approx(0.9973, abs=0.0015)


def test_smoothing_matches_the_sum_over_all_paths():
    ratios = np.vstack([np.ones(6), np.random.default_rng(0).lognormal(0, 2, (2, 6))])
    moves = np.array([[0.97, 0.02, 0.01], [0.2, 0.8, 0], [0.2, 0, 0.8]])
    posterior = np.zeros((3, 6))
    for path in product(range(3), repeat=6):
        posterior[path, range(6)] += (
            moves[(0, *path[:-1]), path].prod() * ratios[path, range(6)].prod()
        )
    smoothed = chain.smooth(ratios[1], ratios[2], 0.02, 0.01, 0.8)
    assert np.array(smoothed) == pytest.approx((posterior / posterior.sum(axis=0))[1:])
