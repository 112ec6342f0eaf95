"""The kernels of `gauge` against slow versions, and its fit against known answers."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.accuracy.gauge import budget, nab
from tocsin_detectors.contract import UP, Series, Setup
from tocsin_detectors.gauge import Gauge, baseline, statistics
from tocsin_detectors.gauge.records import JUMP, LONG, POINT, SHORT, SPREAD, STATE
from tocsin_detectors.gauge.regimes import find_changes, long_events, restate
from tocsin_detectors.grid import Grid
from tocsin_detectors.seasons.profile import fit_profile
from tocsin_detectors.seasons.week import Week

DAY = 288
MONDAY = 4 * DAY + 2900 * 7 * DAY
SETUP = Setup(Grid.of("5m"), 1 / (30 * DAY), settle=DAY)
BINS = np.arange(28 * DAY)
WAVE, WEEKDAY = -np.cos(2 * np.pi * BINS / DAY), BINS // DAY % 7
GAUGE = Gauge()


def noise(size=BINS.size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def fit(values):
    return GAUGE.fit(Series(MONDAY, values), SETUP, seed=0)


def test_the_traced_statistics_match_their_formulas():
    parameters = fit(lfilter([1], [1, -0.6], noise()))["parameters"].reshape(1).copy()
    parameters["learning_rate"], parameters["unit"] = 0, 1
    states, values = np.zeros(1, STATE), 3 * noise(500, seed=1)
    states["baseline"]["drift"] = states["baseline"]["gain"] = 1
    deviations, found = np.empty(500), np.empty((6, 500))
    index, zeros = np.arange(1, 501), np.zeros(500)
    statistics.trace(parameters, states, index, values, zeros, zeros, zeros + 1, deviations, found)

    def mean(series, statistic):
        share = 1 / parameters["spans"][0, statistic]
        return lfilter([share], [1, share - 1], series)

    def compress(series):
        return 2 * np.arcsinh(series / 2)

    before, wanted = np.append(0, values[:-1]), np.empty((6, 500))
    jumps = values - parameters["memory"] * before
    away = np.where(jumps * values > 0, np.sign(values) * np.minimum(abs(jumps), abs(values)), 0)
    wanted[JUMP], wanted[POINT] = compress(away / parameters["usual_jump"]), compress(values)
    for statistic in range(SHORT, LONG + 1):
        wanted[statistic] = mean(compress(values), statistic)
    moves = np.minimum(abs(values - before) / parameters["usual_move"], 4)
    excess = mean(np.append(0, moves[1:] / parameters["usual_roughness"] - 1), SPREAD)
    wanted[SPREAD] = np.where(excess > 0, excess, np.log((1.1 + excess) / 1.1))
    assert found == pytest.approx(wanted, abs=1e-4)


def test_the_recent_moments_are_weighted_moments():
    recent, values, shapes = np.zeros(1, STATE)["recent"][0], noise(60), noise(60, seed=1)
    for value, shape in zip(values, shapes, strict=True):
        baseline.remember(recent, value, shape, 0.0, 40)
    weights = 0.9 ** np.arange(60)[::-1]
    moments = np.cov(shapes, values, aweights=weights, ddof=0)
    assert recent["value"] == pytest.approx(np.average(values, weights=weights))
    assert [recent["shape_variance"], recent["covariance"]] == pytest.approx(moments[0])


def test_the_baseline_follows_a_small_change_of_level_and_height():
    model = fit(100 + 20 * WAVE + 5 * noise())
    truth = 101 + 21 * WAVE
    verdicts = GAUGE.judge(model, Series(MONDAY + len(BINS), truth + 5 * noise(seed=1)), SETUP)
    error = (verdicts["expected"] - truth)[-7 * DAY :]
    assert abs(error.mean()) < 0.3
    assert abs(2 * np.mean(error * WAVE[: 7 * DAY])) < 0.4


def test_an_episode_reports_the_plain_mean_and_peak_of_its_bins():
    model, values = fit(noise()), noise(200, seed=1)
    values[50:90] += 30
    verdicts = GAUGE.judge(model, Series(MONDAY + len(BINS), values), SETUP)
    last = verdicts[np.flatnonzero(verdicts["signal"] == UP)[-1]]
    assert (last["began"], last["latest"]) == (MONDAY + len(BINS) + 50, MONDAY + len(BINS) + 89)
    assert last["offset"] == pytest.approx((values - verdicts["expected"])[50:90].mean())
    assert last["peak"] == values.max()


def test_the_band_holds_nearly_all_of_a_skewed_stream():
    later = np.exp(noise(seed=1) / 2)
    verdicts = GAUGE.judge(fit(np.exp(noise() / 2)), Series(MONDAY + len(BINS), later), SETUP)
    assert 0.001 < np.mean((later < verdicts["lower"]) | (later > verdicts["upper"])) < 0.01
    assert verdicts["lower"].min() > -0.2


@pytest.mark.parametrize(
    ("height", "spread", "shape", "noise_shape"),
    [
        (0, 1, "none", "none"),
        (5, 1, "daily", "none"),
        (0, 2 + WAVE, "none", "daily"),
        (5 * (WEEKDAY < 5), 1, "weekdays and weekends", "none"),
        (5 * (WEEKDAY == 2), 1, "each weekday", "none"),
    ],
)
def test_the_structure_is_the_simplest_that_fits(height, spread, shape, noise_shape):
    described = GAUGE.describe(fit(height * WAVE + spread * noise()), SETUP)
    assert described["structure"] == {"shape": shape, "noise": noise_shape}


def test_the_noise_is_recovered_despite_events():
    values = 50 + 2 * lfilter([0.6], [1, -0.8], noise())
    values[1000:1200] += 100
    values[3000::1000] -= 100
    described = GAUGE.describe(fit(values), SETUP)
    assert described["noise"] == pytest.approx(2, rel=0.1)
    assert described["autocorrelation"] == pytest.approx(0.8, abs=0.04)


def test_a_coincidence_of_spikes_is_not_a_shape():
    values = noise(3 * DAY) / 100
    values[[100, 100 + DAY]] = 50
    week = Week(SETUP.grid, MONDAY + BINS[: 3 * DAY])
    assert fit_profile(week, values).structure == 0


def test_a_history_is_restated_in_its_latest_normal():
    values = np.where(BINS < 5000, 10 + noise(), 70 + 3 * noise())
    (change,) = find_changes(values, DAY)
    assert change.start <= 5000 <= change.stop
    before = restate(values, 0 * values, [change])[: change.start]
    assert (before.mean(), before.std()) == pytest.approx((70, 3), abs=0.2)
    assert find_changes(lfilter([1], [1, -0.99], noise()), DAY) == []


@pytest.mark.parametrize(("events", "cut"), [(2, 200), (8, 0)])
def test_long_events_are_cut_out_unless_they_recur(events, cut):
    values = noise() + 50 * ((BINS % 900 >= 800) & (900 * events > BINS))
    assert long_events(values, 36).sum() == cut


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_hindsight_starts_from_the_first_normal_and_not_the_last(factor):
    values = np.where(BINS < 5000, 1, factor) * (100 + 20 * WAVE + noise())
    values[50:60] += 50
    signal = GAUGE.hindsight(Series(MONDAY, values), SETUP, seed=0)["signal"]
    onsets = np.flatnonzero((signal != 0) & (np.diff(signal, prepend=0) != 0)).tolist()
    assert onsets[0] == 50
    assert 5000 in onsets
    assert len(onsets) <= 3  # The budget allows one more in four weeks.


def test_hindsight_finds_the_record_of_a_heavy_tail():
    values = np.exp(2 * noise())
    values[3000] = 2 * values.max()
    assert GAUGE.hindsight(Series(MONDAY, values), SETUP, seed=0)["signal"][3000] == UP


def test_a_larger_budget_gives_lower_limits():
    history, lavish = Series(MONDAY, noise()), dataclasses.replace(SETUP, false_alarms=1 / DAY)
    limits = [GAUGE.fit(history, each, 0)["parameters"]["limits"] for each in (SETUP, lavish)]
    assert (limits[1][:, POINT] < limits[0][:, POINT]).all()


@pytest.mark.parametrize("family", ["AR(1) 0.99", "Heavy tails (t, 3)", "Two-level", "Sparse"])
def test_the_budget_holds_where_a_normal_law_would_not(family):
    alarms = 0
    for seed in range(4):
        values = budget.FAMILIES[family](np.random.default_rng(seed), np.ones(84 * DAY))
        past, later = np.split(values, 2)
        setup = dataclasses.replace(SETUP, false_alarms=1 / (7 * DAY))
        model = GAUGE.fit(Series(MONDAY, past), setup, seed)
        signal = GAUGE.judge(model, Series(MONDAY + len(past), later), setup)["signal"]
        alarms += np.count_nonzero((signal != 0) & (np.diff(signal, prepend=0) != 0))
    # These two cannot spend it: one has no tail, and the other's next lower limit is a whole step.
    assert alarms or family in ("Two-level", "Sparse")
    assert alarms <= 1.5 * 24


def test_the_nab_score_of_known_detections():
    windows = [(100, 199), (500, 599)]
    assert nab.tally([100, 150], windows) == (0, 1, 0)
    assert nab.tally([5, 100, 500, 5000], windows) == (pytest.approx(2 - 0.22), 2, 2)
    assert nab.tally([150], windows[:1])[0] == pytest.approx(np.tanh(1.25) / np.tanh(2.5))
