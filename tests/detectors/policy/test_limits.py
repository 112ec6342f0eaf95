import numpy as np
import pytest
from scipy import stats

from tocsin_detectors.policy.limits import Tail, block_limit, excursion_peaks, tail_limit

RATE = 2e-5


@pytest.mark.parametrize("law", [stats.expon(), stats.lognorm(0.5), stats.t(5)], ids=range(3))
def test_with_no_events_a_limit_beyond_the_history_holds_its_rate(law):
    limits = [
        tail_limit(law.rvs(size=10_000, random_state=seed), 10_000, RATE, Tail(event_share=0.001))
        for seed in range(30)
    ]
    assert RATE / 4 < law.sf(limits).mean() < 2 * RATE


def test_a_short_history_gives_a_wider_limit():
    short, long = (
        np.median(
            [
                tail_limit(stats.expon.rvs(size=size, random_state=seed), size, RATE, Tail())
                for seed in range(20)
            ]
        )
        for size in (100, 20_000)
    )
    assert short > 1.3 * long


def test_a_few_huge_events_barely_move_the_limit():
    peaks, tail = stats.expon.rvs(size=10_000, random_state=0), Tail(shape_sd=0.05)
    eventful = np.append(peaks, [50, 80, 200, 500, 3000])
    assert tail_limit(eventful, 10_000, RATE, tail) < 1.15 * tail_limit(peaks, 10_000, RATE, tail)


def test_peaks_that_say_nothing_give_no_limit():
    assert tail_limit(np.ones(1000), 1000, RATE, Tail()) == -np.inf


def test_each_excursion_has_one_peak():
    statistic = np.array([1, 3, np.nan, 2, 0, -1, 5, 4, 0, 0.5])
    assert excursion_peaks(statistic, 0.0).tolist() == [3, 5, 0.5]


@pytest.mark.parametrize("incidents", [1, 4, 8])
def test_incidents_hardly_move_a_limit(incidents):
    values = np.random.default_rng(0).exponential(size=(42, 288))
    hit = values.copy()
    hit[:incidents, 0] = 200 + 50 * np.arange(incidents)
    daily = [block_limit(each.max(axis=1), 0.005, each.max()) for each in (values, hit)]
    tails = [tail_limit(each.ravel(), each.size, 1e-5, Tail()) for each in (values, hit)]
    assert daily[1] < 2 * daily[0] < 100
    assert tails[1] == pytest.approx(tails[0], rel=0.1)


def test_what_happens_on_many_days_is_under_the_limit():
    peaks = np.random.default_rng(0).uniform(3, 4, 42)
    peaks[::3] = 50
    assert block_limit(peaks, 0.005, 50) > 50
