from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from tests.support.timeline import MONDAY, poisson
from tocsin_detectors.contract import DOWN, UP, Series, Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mmpp import Mmpp, MmppOptions, chain, laws, marginal_likelihoods, sampling

GRID = Grid.of("30m")
SETUP = Setup(GRID, false_alarms=1 / 1440, settle=48)
GIBBS = replace(SETUP, options=MmppOptions(fit="gibbs"))
BINS = np.arange(48 * 42)
WEEKDAY, PHASE = BINS // 48 % 7, BINS * 2 * np.pi / 48
CYCLE = 50 * np.exp(0.8 * np.sin(PHASE))


def series_of(rates, seed=0):
    return Series(GRID.bin_at(MONDAY), poisson(rates, seed=seed))


def learned(series, setup=SETUP):
    return Mmpp().describe(Mmpp().fit(series, setup, seed=0), setup)


@pytest.mark.parametrize(
    ("rates", "day_effect", "time_of_day"),
    [
        (np.full(len(BINS), 50), "alike", "flat"),
        (CYCLE, "alike", "one"),
        (CYCLE * np.where(WEEKDAY > 4, 0.5, 1), "weekday/weekend", "one"),
        (CYCLE * (1 + 0.3 * (WEEKDAY % 3)), "each day", "one"),
        (np.where(WEEKDAY > 4, np.roll(CYCLE, 10), CYCLE), "alike", "weekday/weekend"),
        (np.where(WEEKDAY == 2, np.roll(CYCLE, 10), CYCLE), "alike", "each day"),
    ],
    ids=range(6),
)
def test_a_fit_picks_the_structure_that_made_the_data(rates, day_effect, time_of_day):
    assert learned(series_of(rates))["structure"] == {
        "day_effect": day_effect,
        "time_of_day": time_of_day,
    }


def test_the_marginal_likelihood_of_the_true_structure_is_near_the_entropy():
    rates = CYCLE * np.where(WEEKDAY > 4, 0.5, 1)
    series = series_of(rates)
    found = marginal_likelihoods(series, SETUP)
    entropy = stats.poisson(rates).logpmf(series.value).mean() / np.log(2)
    assert found["weekday/weekend", "one"] == pytest.approx(
        entropy - 0.1, abs=0.1
    )  # Learning costs a little.
    assert found["alike", "one"] < found["weekday/weekend", "one"] - 0.15


def test_dispersion_and_autocorrelation_are_recovered():
    random = np.random.default_rng(0)
    steady = Series(0, random.binomial(100, 0.8, len(BINS)).astype(float))
    assert learned(steady)["noise"]["variance_to_mean"] == pytest.approx(0.2, rel=0.2)
    bursty = series_of(random.gamma(10, 10, len(BINS)))
    assert learned(bursty)["noise"]["variance_to_mean"] == pytest.approx(11, rel=0.2)
    wander = lfilter([0.2 * np.sqrt(1 - 0.8**2)], [1, -0.8], random.normal(size=len(BINS)))
    noise = learned(series_of(1000 * np.exp(wander)))["noise"]
    assert (noise["wander"], noise["wander_correlation"]) == pytest.approx((0.2, 0.8), rel=0.15)


def test_frequent_events_stay_out_of_the_profile():
    evening = (BINS % 48 >= 40) & (BINS % 48 < 44) & (BINS // 48 % 5 < 2)
    [week] = Mmpp().pictures(Mmpp().fit(series_of(50 + 60 * evening), SETUP, seed=0), SETUP)
    assert week.traces[0].y == pytest.approx([50] * 7 * 48, rel=0.15)


@pytest.mark.parametrize("setup", [SETUP, GIBBS], ids=["em", "gibbs"])
def test_hindsight_finds_events_from_the_first_day_with_their_sizes(setup):
    rates = CYCLE.copy()
    rates[20:26] += 80
    rates[1020:1026] *= 0.1
    series = series_of(rates)
    series.value[:5] = np.nan
    verdicts = Mmpp().hindsight(series, setup, seed=0)
    assert verdicts["signal"][19:27].tolist() == [0, *[UP] * 6, 0]
    assert verdicts["signal"][1019:1027].tolist() == [0, *[DOWN] * 6, 0]
    details = Mmpp().explain(verdicts[25], 0, setup).details
    assert details["excess"] == pytest.approx(480, rel=0.15)
    if setup is GIBBS:
        low, high = details["excess_interval"]
        assert 360 < low < details["excess"] < high < 560


def test_credible_intervals_cover_the_true_rates():
    covered = []
    for seed in range(4):
        effects = 1 + 0.3 * (np.arange(7) % 3)
        found = learned(series_of(50 * effects[WEEKDAY], seed), GIBBS)
        low, high = (
            np.array(list(found["credible_intervals"]["rate_by_day"].values())).T / found["rate"]
        )
        covered += ((low < effects / effects.mean()) & (effects / effects.mean() < high)).tolist()
        assert (high / low < 1.06).all()
    assert np.mean(covered) >= 0.7


def test_sampled_paths_have_the_smoothed_probabilities():
    random = np.random.default_rng(0)
    more, fewer = random.lognormal(0, 2, (2, 8))
    paths = np.array(
        [sampling.draw_path(more, fewer, 0.05, 0.03, 0.7, random.random(8)) for _ in range(5000)]
    )
    shares = [(paths == state).mean(axis=0) for state in (sampling.MORE, sampling.FEWER)]
    assert np.array(shares) == pytest.approx(
        np.array(chain.smooth(more, fewer, 0.05, 0.03, 0.7)), abs=0.025
    )


@pytest.mark.parametrize(("count", "state"), [(40.0, sampling.MORE), (3.0, sampling.FEWER)])
def test_sampled_normal_counts_follow_the_exact_law(count, state):
    normal, size = np.arange(100), abs(count - 15)
    event = stats.nbinom(laws.EVENT_SHAPE, laws.EVENT_SHAPE / (laws.EVENT_SHAPE + size))
    exact = stats.poisson(15).pmf(normal) * event.pmf(
        (count - normal) * (1 if state == sampling.MORE else -1)
    )
    draws = [
        sampling.draw_normal_count(count, state, 15.0, 8.0, 1.0, 0.0, (x + 0.5) / 2000)
        for x in range(2000)
    ]
    assert np.bincount(np.array(draws, int), minlength=100) / 2000 == pytest.approx(
        exact / exact.sum(), abs=0.002
    )
