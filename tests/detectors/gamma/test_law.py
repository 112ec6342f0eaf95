"""The sum of two correlated gamma variables, and its estimators."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from benchmarks.accuracy.gamma.paper import LAW, cramer_rao
from tocsin_detectors.gamma import GammaSum, fit_likelihood, fit_moments


@pytest.mark.parametrize(
    ("value", "law", "expected"),
    [
        (1, (2, 0.5, 0.8), -1.395422221),
        (10, (12, 2, 0.3), -2.702105125),
        (3, (2, 1, 0), -1.901387711),
        (105, (100, 2000, 0.01), -6.221252509),
    ],
)
def test_reference_densities(value, law, expected):
    assert GammaSum(*law).log_density(value) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("q", [0.05, 0.5, 3, 29, 31, 120])
@pytest.mark.parametrize("r", [0.01, 0.5, 0.99])
def test_the_density_matches_its_bessel_form(q, r):
    values, rate, order = np.geomspace(0.3, 30, 200), q / (1 - r), q - 0.5
    z = rate * values * np.sqrt(r)
    expected = (
        stats.gamma.logpdf(values, 2 * q, scale=1 / rate)
        + q * np.log1p(-r)
        + special.gammaln(order + 1)
        - order * np.log(z / 2)
        + z
        + np.log(special.ive(order, z))
    )
    assert GammaSum(2, q, r).log_density(values) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize("q", [0.05, 2, 2000, 1e6])
@pytest.mark.parametrize("r", [0, 0.3, 0.99, 1 - 1e-12])
def test_the_density_has_the_stated_moments(q, r):
    law = GammaSum(3, q, r)
    logs = np.linspace(-15 / q - 10 / q**0.5, np.log1p(30 / q + 10 / q**0.5), 20_000)
    values = 3 * np.exp(logs)
    mass = law.density(values) * values
    moments = [integrate.trapezoid(mass * (values - 3) ** power, logs) for power in (0, 2, 3)]
    assert moments == pytest.approx([1, law.variance, law.third_moment], rel=1e-4)


def test_the_density_outside_its_range():
    found = LAW.log_density([[-1, 0, np.inf], [np.nan, 1e-300, 1e307]])
    assert (found[0] == -np.inf).all()
    assert np.isnan(found[1, 0])
    assert np.isfinite(found[1, 1:]).all()


def test_reference_moments_and_bound():
    assert (LAW.variance, LAW.third_moment) == pytest.approx((7.2, 54.4))
    assert cramer_rao(LAW) == pytest.approx([7.2, 1.581, 6.017], abs=2e-3)


def test_samples_follow_the_density():
    values = np.linspace(1e-9, 80, 80_000)
    below = integrate.cumulative_trapezoid(LAW.density(values), values, initial=0)
    assert stats.kstest(LAW.sample(50_000, 0), lambda x: np.interp(x, values, below)).pvalue > 0.05


def test_reference_fit():
    values = [0.1, 0.3, 0.4, 0.6, 0.9, 1.2, 1.7, 2.5, 4.1, 8.2]
    law = fit_likelihood(values)
    assert astuple(law) == pytest.approx((2, 0.6463, 0.7329), abs=1e-4)
    assert law.log_density(values).sum() == pytest.approx(-16.493144, abs=1e-6)


@pytest.mark.parametrize("law", [LAW, GammaSum(1e9, 0.05, 0.5), GammaSum(1e-6, 40, 0.2)])
def test_a_plain_search_finds_no_likelier_law(law):
    values = law.sample(1500, 1)
    fitted = fit_likelihood(values)

    def loss(guess):
        return -GammaSum(values.mean(), np.exp(guess[0]), guess[1]).log_density(values).sum()

    bounds = [(-5, 10), (0, 0.99)]
    best = min(optimize.minimize(loss, [np.log(law.q), r], bounds=bounds).fun for r in (0.1, 0.9))
    assert -fitted.log_density(values).sum() < best + 1e-3


def test_the_likelihood_is_nearly_efficient():
    fits = np.array([astuple(fit_likelihood(LAW.sample(10_000, seed))) for seed in range(200)])
    errors = ((fits - astuple(LAW)) ** 2).mean(axis=0) * 10_000
    assert errors == pytest.approx(cramer_rao(LAW), rel=0.3)  # three standard errors


@pytest.mark.parametrize(("r", "root"), [(0.8, "larger"), (0.1, "smaller")])
def test_moments_recover_the_law_on_their_side_of_a_third(r, root):
    law = GammaSum(2, 0.5, r)
    assert astuple(fit_moments(law.sample(2_000_000, 0), root)) == pytest.approx(
        astuple(law), abs=0.08
    )


@pytest.mark.parametrize("estimate", [fit_likelihood, fit_moments])
@pytest.mark.parametrize(
    "values", [[1, 2, 3], [1e9, 1e9 + 1, 1e9 + 3], [1e-300, 1, 1e308], [0.5] * 999 + [1e6]]
)
def test_odd_samples_still_give_a_law(estimate, values):
    assert estimate(values).m == pytest.approx(np.mean(values))


@pytest.mark.parametrize("estimate", [fit_likelihood, fit_moments])
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1, 2], "at least 3"),
        ([0, 1, 2], "positive"),
        ([1, 2, np.nan], "finite"),
        ([2] * 9, "equal"),
    ],
)
def test_unusable_samples_are_refused(estimate, values, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(values)


@pytest.mark.parametrize(
    ("law", "cause"), [((0, 1, 0), "m must"), ((1, np.nan, 0), "q must"), ((1, 1, 1), "r must")]
)
def test_impossible_laws_are_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        GammaSum(*law)
