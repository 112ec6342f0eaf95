"""The measures of a window, the limits, and the detector outside the engine."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy.gamma.traffic import (
    FAMILIES,
    WINDOW,
    gamma_marginal,
    paper_scores,
    with_anomaly,
)
from tests.support.docs import ROOT
from tests.support.timeline import poisson
from tocsin_detectors.contract import Series, Setup, TooLittleHistoryError
from tocsin_detectors.gamma import Gamma, GammaOptions
from tocsin_detectors.gamma.limits import limits_for
from tocsin_detectors.gamma.measures import measure
from tocsin_detectors.grid import Grid

GAMMA = Gamma()
SETUP = Setup(Grid.of("10ms"), 0.01 / WINDOW, settle=2000 * WINDOW, options=GammaOptions())


def fit(counts):
    return GAMMA.fit(Series(0, np.ravel(counts)), SETUP, seed=0)


def decisions(model, counts):
    return GAMMA.judge(model, Series(0, np.ravel(counts)), SETUP)[WINDOW - 1 :: WINDOW]


def test_features_match_their_definitions():
    bins = FAMILIES["On-off sources"](np.random.default_rng(0), 2000)
    levels = [bins[: 2000 // 2**j * 2**j].reshape(-1, 2**j).sum(axis=1) for j in range(6)]
    shapes = [stats.gamma.fit(each + 0.5, floc=0)[0] for each in levels[1:]]
    centred = [each - each.mean() for each in levels[:-1]]
    features = measure(bins)["features"]
    assert np.exp(features[:5]) == pytest.approx(shapes, rel=0.015)
    assert np.tanh(features[5:]) == pytest.approx([x[1:] @ x[:-1] / (x @ x) for x in centred])


def test_a_window_knows_its_own_sampling_noise():
    measures = np.array([measure(each) for each in poisson(20, (600, WINDOW))])
    assert measures["noise"].mean(axis=0) == pytest.approx(
        measures["features"].var(axis=0), rel=0.25
    )


@pytest.mark.parametrize("tail", [6, 20, 100])
def test_limits_hold_far_beyond_the_history(tail):
    law, random, chances = stats.f(10, tail), np.random.default_rng(0), np.array([1e-2, 1e-5])
    limits = [limits_for(np.sqrt(law.rvs(128, random_state=random)), chances) for _ in range(60)]
    near, far = law.sf(np.square(limits)).mean(axis=0) / chances
    assert 0.4 < near < 2.5
    assert far < (4 if tail > 6 else 30)


@pytest.mark.parametrize(("attacked", "power"), [(0, 0.9), (12, 0.75)])
def test_an_anomaly_that_keeps_the_marginal_law_is_found(attacked, power):
    random = np.random.default_rng(0)
    scores = paper_scores(random, 128 + 192)
    counts = gamma_marginal(scores)
    for at in (*range(5, 10 * attacked, 10), *range(128, len(scores), 4)):
        counts[at] = with_anomaly(random, scores[at], "M")
    over = decisions(fit(counts[:128]), counts[128:])["score"].reshape(-1, 4) > 0.5
    assert over[:, 0].mean() >= power
    assert over[:, 1:].mean() <= 0.03


def test_four_odd_windows_in_a_row_alarm_where_three_do_not():
    random, setup = np.random.default_rng(0), replace(SETUP, false_alarms=1e-5 / WINDOW)
    model = GAMMA.fit(Series(0, gamma_marginal(paper_scores(random, 128)).ravel()), setup, seed=0)
    attacks = [with_anomaly(random, each, "M") for each in paper_scores(random, 32)]
    odd = [x for x in attacks if 0.35 < GAMMA.judge(model, Series(0, x), setup)["score"][-1] < 0.5]
    verdicts = GAMMA.judge(model, Series(0, np.ravel(odd[:4])), setup)
    assert np.flatnonzero(verdicts["signal"]).tolist() == [4 * WINDOW - 1]
    assert (verdicts["began"][-1], verdicts["score"][-1] > 0.5) == (0, True)


def test_a_model_is_described_by_scale():
    described = GAMMA.describe(fit(poisson(50, 64 * WINDOW)), SETUP)
    sums = [100, 200, 400, 800, 1600]
    assert described["scales_seconds"] == [0.02, 0.04, 0.08, 0.16, 0.32]
    assert described["m"] == pytest.approx(sums, rel=0.01)
    assert described["shape"] == pytest.approx(sums, rel=0.15)  # Poisson's is its mean
    assert 2 * np.divide(described["q"], np.add(1, described["r"])) == pytest.approx(sums, rel=0.15)
    assert described["correlation"] == pytest.approx([0] * 5, abs=0.06)
    for name in ("shape", "correlation"):
        assert (np.diff([described[x + name] for x in ("lower_", "", "upper_")], axis=0) > 0).all()
    assert json.loads(json.dumps(described, allow_nan=False)) == described


def test_a_simulation_has_the_models_correlation():
    model = fit(gamma_marginal(paper_scores(np.random.default_rng(0), 64)))
    again = fit(GAMMA.simulate(model, 0, 64 * WINDOW, SETUP, seed=0).value)
    learned, simulated = (GAMMA.describe(each, SETUP) for each in (model, again))
    assert learned["correlation"][0] < -0.2
    assert simulated["correlation"] == pytest.approx(learned["correlation"], abs=0.08)
    assert simulated["shape"] == pytest.approx(learned["shape"], rel=0.15)


def test_the_band_holds_nearly_every_bin():
    counts = poisson(50, 64 * WINDOW)
    verdicts = GAMMA.judge(fit(counts), Series(0, counts), SETUP)
    assert verdicts["expected"] == pytest.approx(50, rel=0.01)
    assert 0.99 < np.mean((verdicts["lower"] <= counts) & (counts <= verdicts["upper"])) < 0.9995


def test_a_history_of_mostly_missing_bins_is_refused():
    with pytest.raises(TooLittleHistoryError, match="data in half their bins"):
        fit(np.resize([1, np.nan, np.nan], 128 * WINDOW))


def test_the_manuals_example_runs():
    page, names = ROOT / "docs" / "gamma.md", {}
    exec(re.findall(r"```python\n(.*?)```", page.read_text(), re.S)[0], names)
    assert names["fitted"].r == pytest.approx(0.8, abs=0.1)
    assert names["verdicts"]["expected"] == pytest.approx(6, rel=0.05)
