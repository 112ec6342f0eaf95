"""The trained scorers, and the budget that their limits hold."""

import numpy as np
import pytest

from benchmarks.accuracy.gauge.budget import FAMILIES, false_alarms
from benchmarks.accuracy.gauge.live import judge_live, raised_times
from tests.support.shapes import DAY, daylight
from tests.support.timeline import MONDAY, Timeline, settings_of
from tocsin.domain.times import parse_time
from tocsin_detectors.contract import Series
from tocsin_detectors.gauge import Gauge
from tocsin_detectors.gauge.records import FEATURES, MEASURES, UNITS
from tocsin_detectors.gauge.scorer import FILE, evaluate, trained_scorers
from training.network import Bags, Recipe, fit_network, scores_of


def bins(size, seed=0):
    return np.random.default_rng(seed).uniform(-0.2, 4, (size, 1, FEATURES)).astype("f4")


def test_the_file_is_small():
    assert len(FILE.read_bytes()) < 200_000


@pytest.mark.parametrize("number", range(2))
def test_the_kernel_gives_the_scores_of_training(number):
    scorer, features = trained_scorers()[number : number + 1], bins(50)
    found = [evaluate(scorer[0], each, np.empty(UNITS, "f4")) for each in features[:, 0]]
    assert found == pytest.approx(scores_of(scorer, features), abs=1e-3)


@pytest.mark.parametrize("number", range(2))
def test_a_larger_departure_never_scores_lower(number):
    scorer, features = trained_scorers()[number : number + 1], bins(2000)
    larger = features.copy()
    larger[np.arange(2000), 0, np.arange(2000) % MEASURES] += 1
    gains = scores_of(scorer, larger) - scores_of(scorer, features)
    assert gains.min() > -1e-4
    assert gains.max() > 0.1


def test_training_is_seeded_and_learns_what_tells_bags_apart():
    quiet, incidents = bins(400), bins(400, seed=1)
    incidents[:, :, 3] += 4
    weights, recipe = np.full(400, 1 / 400), Recipe(members=2, steps=300, decay=1e-4, context=2)
    examples = [Bags(incidents, weights, True), Bags(quiet, weights, False)]
    scorer = fit_network(examples, recipe, seed=0)
    assert scorer.tobytes() == fit_network(examples, recipe, seed=0).tobytes()
    assert np.quantile(scores_of(scorer, incidents), 0.05) > np.median(scores_of(scorer, quiet))


@pytest.mark.parametrize("family", ["Gaussian", "Skewed (log-normal)", "AR(1) 0.9", "Poisson"])
def test_event_free_streams_keep_to_the_budget(family):
    assert false_alarms(FAMILIES[family], True, 30, seed=0)[0] <= 1.5


@pytest.mark.parametrize(
    ("interval", "budgets"),
    [
        ("10s", ["1/1h", "1/6h", "1/1y"]),
        ("1m", ["1/1h", "1/1d", "1/1y"]),
        ("5m", ["1/2h", "1/1d", "1/1y"]),
        ("1h", ["1/1d", "1/7d", "1/1y"]),
        ("1d", ["1/30d", "1/1y"]),
    ],
)
def test_the_budget_is_a_knob_at_every_width(interval, budgets):
    settings = settings_of(detector="gauge", interval=interval)
    values = np.random.default_rng(0).normal(100, 5, 40_000 if interval[-1] in "sm" else 6000)
    verdicts = judge_live(Gauge(), settings, Series(settings.grid.bin_at(MONDAY), values), budgets)
    given = [settings_of(detector="gauge", interval=interval, false_alarms=x) for x in budgets]
    allowed = np.array([each.setup.false_alarms * len(values) for each in given])
    counts = verdicts["opens"].sum(axis=1)
    assert (counts <= 1.5 * allowed + 2).all(), (counts, allowed)
    assert counts[0] >= allowed[0] / 4, (counts, allowed)


def test_the_benchmarks_quick_replay_gives_the_engines_alarms():
    values = np.random.default_rng(0).standard_t(2, 30 * DAY) + 50 * daylight(30 * DAY)
    line = Timeline(detector="gauge", interval="5m", false_alarms="1/3d").play(values).flush()
    series = Series(line.settings.grid.bin_at(MONDAY), values)
    [verdicts] = judge_live(Gauge(), line.settings, series, ["1/3d"])
    assert len(line.alarms) > 3
    raised = raised_times(line.settings, series, verdicts).tolist()
    assert [parse_time(each.raised) for each in line.alarms] == raised
