"""What every registered detector of one number a bin must do."""

import copy
import dataclasses
import json

import numpy as np
import pytest

from tests.timeline import SERIES_DETECTORS, poisson
from tocsin.domain.models import ModelVersion, pack_arrays
from tocsin_detectors.contract import (
    DOWN,
    UP,
    VERDICT_FIELDS,
    Batch,
    Series,
    Setup,
    TooLittleHistoryError,
)
from tocsin_detectors.durations import DAY, HOUR
from tocsin_detectors.grid import Grid
from tocsin_detectors.registry import get_detector

GRID = Grid.of("15m")
FIRST, TRAINED = 1_900_000, 96 * 28
BUDGET = GRID.width / (7 * DAY)


@pytest.fixture(scope="module", params=SERIES_DETECTORS)
def detector(request):
    return get_detector(request.param)


@pytest.fixture(scope="module")
def setup(detector):
    return Setup(GRID, BUDGET, settle=96, options=detector.options())


def seasonal(first, length, seed):
    index = np.arange(first, first + length)
    return Series(first, poisson(200 + 100 * np.sin(index * 2 * np.pi / 96), seed=seed))


@pytest.fixture(scope="module")
def model(detector, setup):
    return detector.fit(seasonal(FIRST, TRAINED, seed=1), setup, seed=0)


@pytest.fixture
def eventful():
    series = seasonal(FIRST + TRAINED, 600, seed=2)
    series.value[100:110] *= 4
    series.value[300:310] = 0
    series.value[400:430] = np.nan
    return series


def episodes(verdicts):
    signal = verdicts["signal"]
    return np.flatnonzero((signal != 0) & (np.diff(signal, prepend=0) != 0))


def same(left, right):
    return all(np.array_equal(left[x], right[x], equal_nan=True) for x in left.dtype.names)


def test_verdicts_begin_with_the_shared_fields(detector):
    assert detector.verdict.names[: len(VERDICT_FIELDS)] == tuple(
        name for name, _ in VERDICT_FIELDS
    )


def test_a_fit_is_repeatable_and_leaves_its_input_alone(detector, setup, model):
    history = seasonal(FIRST, TRAINED, seed=1)
    assert pack_arrays(detector.fit(history, setup, seed=0)) == pack_arrays(model)
    assert np.array_equal(history.value, seasonal(FIRST, TRAINED, seed=1).value)


def test_a_stored_model_judges_the_same(detector, setup, model, eventful):
    stored = ModelVersion(0, detector.format, pack_arrays(model), 5, 0, 0, 0, "schedule").arrays
    assert same(detector.judge(stored, eventful, setup), detector.judge(model, eventful, setup))


def test_streams_stepped_together_in_any_batches_match_each_alone(detector, setup, model, eventful):
    other = seasonal(eventful.first, len(eventful.value), seed=3)
    models = {name: np.stack([model[name]] * 3) for name in detector.stepped}
    untouched, states = copy.deepcopy(models), np.zeros(3, detector.state)
    for row in (0, 2):
        detector.adopt(model, states[row : row + 1], setup)
    pieces = []
    for part in np.split(np.arange(600), [1, 2, 101, 105, 305, 410]):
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


def test_events_are_found_and_explained(detector, setup, model, eventful):
    verdicts = detector.judge(model, eventful, setup)
    for at, signal in ((105, UP), (305, DOWN)):
        assert verdicts["signal"][at] == signal
        assert abs(verdicts["began"][at] - (eventful.first + at - 5)) <= 2
        explanation = detector.explain(verdicts[at], HOUR, setup)
        assert "60 min" in explanation.summary
        assert json.dumps(explanation.details, allow_nan=False) != "{}"
    assert not verdicts["signal"][[200, 380]].any()


@pytest.mark.parametrize(("direction", "signal"), [("up", UP), ("down", DOWN)])
def test_direction_mutes_the_other_side(detector, setup, model, eventful, direction, signal):
    verdicts = detector.judge(model, eventful, dataclasses.replace(setup, direction=direction))
    assert set(verdicts["signal"].tolist()) == {0, signal}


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
def test_awkward_streams_give_finite_verdicts(detector, setup, pattern, interval):
    setup = dataclasses.replace(setup, grid=Grid.of(interval, "Europe/Berlin"))
    model = detector.fit(Series(100, np.resize(np.array(pattern, float), 400)), setup, seed=0)
    later = np.concatenate(
        [np.resize(pattern, 50), [0, 1e20, np.nan, 1], np.full(120, 1e20), np.zeros(200)]
    )
    verdicts = detector.judge(model, Series(500, later), setup)
    assert all(np.isfinite(verdicts[name]).all() for name in verdicts.dtype.names)
    assert ((verdicts["score"] >= 0) & (verdicts["score"] <= 1)).all()
    assert (verdicts["lower"] <= verdicts["upper"]).all()
    assert json.dumps(detector.describe(model, setup), allow_nan=False) != "{}"


def test_an_empty_history_is_refused(detector, setup):
    with pytest.raises(TooLittleHistoryError):
        detector.fit(Series(0, np.full(500, np.nan)), setup, seed=0)


def test_the_budget_holds_on_the_detectors_own_simulation(detector, setup, model):
    weeks = [detector.simulate(model, FIRST + TRAINED, 96 * 14, setup, seed) for seed in range(30)]
    assert np.mean([each.value.mean() for each in weeks]) == pytest.approx(200, rel=0.05)
    assert sum(len(episodes(detector.judge(model, each, setup))) for each in weeks) <= 2 * 60
