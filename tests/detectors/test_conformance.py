"""What every registered detector of one number a bin must do.

Lengths and places are counted in decisions, each of which is one bin for most detectors.
"""

import copy
import dataclasses
import json

import numpy as np
import pytest

from tests.support.timeline import SERIES_DETECTORS, poisson
from tocsin.domain.log.models import ModelVersion, pack_arrays
from tocsin_detectors.contract import (
    CHANGE,
    DOWN,
    UP,
    VERDICT_FIELDS,
    Batch,
    Series,
    Setup,
    TooLittleHistoryError,
)
from tocsin_detectors.durations import DAY, HOUR, MINUTE
from tocsin_detectors.grid import Grid
from tocsin_detectors.registry import get_detector

DECISION = 15 * MINUTE
FIRST, TRAINED = 1_900_000, 96 * 28
BUDGET = DECISION / (7 * DAY)
OPTIONS = {"gamma": {"window": 300}}  # short, to keep the tests quick


@pytest.fixture(scope="module", params=SERIES_DETECTORS)
def registered(request):
    return request.param


@pytest.fixture(scope="module")
def detector(registered):
    return get_detector(registered)


@pytest.fixture(scope="module")
def options(registered, detector):
    return detector.options(**OPTIONS.get(registered, {}))


@pytest.fixture(scope="module")
def stride(detector, options):
    return detector.stride(options)


@pytest.fixture(scope="module")
def setup(options, stride):
    return Setup(Grid(DECISION // stride), BUDGET / stride, settle=96 * stride, options=options)


def seasonal(first, length, stride, seed):
    index = np.arange(first * stride, (first + length) * stride)
    rate = 200 + 100 * np.sin(index * 2 * np.pi / (96 * stride))
    return Series(first * stride, poisson(rate, seed=seed))


@pytest.fixture(scope="module")
def model(detector, setup, stride):
    return detector.fit(seasonal(FIRST, TRAINED, stride, seed=1), setup, seed=0)


@pytest.fixture
def eventful(stride):
    """A surge, in bursts if a decision has room for them, then an outage and a gap."""
    series = seasonal(FIRST + TRAINED, 600, stride, seed=2)
    decisions = series.value.reshape(600, stride)
    decisions[100:110, ::10] *= 4
    decisions[300:310] = 0
    decisions[400:430] = np.nan
    return series


def reported(side, stride):
    """A detector that judges many bins together reports a change in how they vary."""
    return side if stride == 1 else CHANGE


def episodes(verdicts):
    signal = verdicts["signal"]
    return np.flatnonzero((signal != 0) & (np.diff(signal, prepend=0) != 0))


def same(left, right):
    return all(np.array_equal(left[x], right[x], equal_nan=True) for x in left.dtype.names)


def test_verdicts_begin_with_the_shared_fields(detector):
    assert detector.verdict.names[: len(VERDICT_FIELDS)] == tuple(
        name for name, _ in VERDICT_FIELDS
    )


def test_a_fit_is_repeatable_and_leaves_its_input_alone(detector, setup, stride, model):
    history = seasonal(FIRST, TRAINED, stride, seed=1)
    assert pack_arrays(detector.fit(history, setup, seed=0)) == pack_arrays(model)
    assert np.array_equal(history.value, seasonal(FIRST, TRAINED, stride, seed=1).value)


def test_a_stored_model_judges_the_same(detector, setup, model, eventful):
    stored = ModelVersion(0, detector.format, pack_arrays(model), 5, 0, 0, 0, "schedule").arrays
    assert same(detector.judge(stored, eventful, setup), detector.judge(model, eventful, setup))


def test_streams_stepped_together_in_any_batches_match_each_alone(
    detector, setup, stride, model, eventful
):
    other = seasonal(FIRST + TRAINED, 600, stride, seed=3)
    models = {name: np.stack([model[name]] * 3) for name in detector.stepped}
    untouched, states = copy.deepcopy(models), np.zeros(3, detector.state_layout(setup.options))
    for row in (0, 2):
        detector.adopt(model, states[row : row + 1], setup)
    pieces = []
    cuts = [1, 2, 101 * stride, 105 * stride + stride // 2, 305 * stride + stride - 1, 410 * stride]
    for part in np.split(np.arange(600 * stride), cuts):
        size, values = len(part), np.concatenate([eventful.value[part], other.value[part]])
        starts = np.array([0, size])
        batch = Batch(
            np.array([2, 0]), starts, starts + size, np.tile(other.index[part], 2), values.copy()
        )
        pieces.append(detector.step(models, states, batch, setup).reshape(2, size))
        assert np.array_equal(batch.value, values, equal_nan=True)
    for verdicts, series in zip(np.hstack(pieces), (eventful, other), strict=True):
        assert same(verdicts, detector.judge(model, series, setup))
    assert not any(states[1].tobytes())
    assert pack_arrays(models) == pack_arrays(untouched)


def test_events_are_found_and_explained(detector, setup, stride, model, eventful):
    verdicts = detector.judge(model, eventful, setup)[stride - 1 :: stride]
    for at, side in ((105, UP), (305, DOWN)):
        assert verdicts["signal"][at] == reported(side, stride)
        assert abs(verdicts["began"][at] - (eventful.first + (at - 5) * stride)) <= 2 * stride
        explanation = detector.explain(verdicts[at], HOUR, setup)
        assert "60 min" in explanation.summary
        assert json.dumps(explanation.details, allow_nan=False) != "{}"
    assert not verdicts["signal"][[200, 380]].any()


@pytest.mark.parametrize(("direction", "side"), [("up", UP), ("down", DOWN)])
def test_direction_mutes_the_other_side(detector, setup, stride, model, eventful, direction, side):
    verdicts = detector.judge(model, eventful, dataclasses.replace(setup, direction=direction))
    assert set(verdicts["signal"].tolist()) == {0, reported(side, stride)}
    assert (verdicts["signal"][[105 * stride, 305 * stride]] != 0).tolist() == [
        side == UP,
        side == DOWN,
    ]


@pytest.mark.parametrize(
    "pattern",
    [
        [0],
        [5],
        [1e20],
        [0, 1e20],
        [0] * 150 + [1],
        [1e-9, 3e-9],
        [7] + [np.nan] * 20,
        [0] * 200 + [1e12] * 200,
    ],
    ids=range(8),
)
@pytest.mark.parametrize("interval", ["10ms", "1h", "1d", "1mo"])
def test_awkward_streams_give_finite_verdicts(detector, setup, stride, pattern, interval):
    setup = dataclasses.replace(setup, grid=Grid.of(interval, "Europe/Berlin"))
    history = np.resize(np.array(pattern, float), 400 * stride)
    # Each decision of a pattern with gaps is missing as a whole.
    if np.isnan(pattern).any():
        history = np.repeat(history[:400], stride)
    model = detector.fit(Series(100 * stride, history), setup, seed=0)
    parts = ((pattern, 50), ([0, 1e20, np.nan, 1], 4), (1e20, 120), (0.0, 200))
    later = np.concatenate([np.resize(values, length * stride) for values, length in parts])
    verdicts = detector.judge(model, Series(500 * stride, later), setup)
    assert all(np.isfinite(verdicts[name]).all() for name in verdicts.dtype.names)
    assert ((verdicts["score"] >= 0) & (verdicts["score"] <= 1)).all()
    assert (verdicts["lower"] <= verdicts["upper"]).all()
    assert json.dumps(detector.describe(model, setup), allow_nan=False) != "{}"


def test_an_empty_history_is_refused(detector, setup, stride):
    with pytest.raises(TooLittleHistoryError):
        detector.fit(Series(0, np.full(500 * stride, np.nan)), setup, seed=0)


def test_the_budget_holds_on_the_detectors_own_simulation(detector, setup, stride, model):
    first, length, runs = (FIRST + TRAINED) * stride, 96 * 14 * stride, 30 if stride == 1 else 6
    weeks = [detector.simulate(model, first, length, setup, seed) for seed in range(runs)]
    # A detector of how bins vary has no seasons, and goes on at the latest volume.
    latest = seasonal(FIRST, TRAINED, stride, seed=1).value[-16 * stride :]
    level = 200 if stride == 1 else latest.mean()
    assert np.mean([each.value.mean() for each in weeks]) == pytest.approx(level, rel=0.05)
    assert sum(len(episodes(detector.judge(model, each, setup))) for each in weeks) <= 2 * 2 * runs


def test_streams_fitted_together_match_each_alone(detector, setup, stride):
    sizes = 150, 96 * 5, 96 * 9
    tasks = [(None, seasonal(FIRST + 7 * at, size, stride, at)) for at, size in enumerate(sizes)]
    alone = [detector.fit_many([each], setup)[0] for each in tasks]
    assert [*map(pack_arrays, detector.fit_many(tasks, setup))] == [*map(pack_arrays, alone)]
