"""What the engine relies on: determinism, storage, gaps and odd histories."""

import io
import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from benchmarks.accuracy.network_rate.traffic import (
    DETECTOR,
    between,
    node_totals,
    raised_in,
    traffic_of,
)
from tocsin_detectors.contract import Setup, TooLittleHistoryError
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_rate import NetworkRateOptions
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.tracking import FAST, NOISE, SLOW, TRACK, compare
from tocsin_detectors.traffic import Cells, Traffic

SETUP = Setup(Grid.of("1h"), false_alarms=1e-3, settle=12)
FIRST, LEARNED, BINS = 490_000, 100, 160


@pytest.fixture(scope="module", params=[5, 140], ids=["dense", "sparse"])
def case(request):
    """A model, and later traffic with a burst, a lasting change and absent totals."""
    nodes, random = request.param, np.random.default_rng(0)
    rates = np.tile(random.gamma(2, 20 / nodes, (nodes, nodes)), (BINS, 1, 1))
    rates[110:113, 1, 2] += 150
    rates[135:, 3, 0] += 150
    keys, values = node_totals(random.poisson(rates))
    values[random.random(values.shape) < 0.02] = np.nan
    traffic = traffic_of(keys, values, FIRST)
    return DETECTOR.fit(between(traffic, 0, LEARNED), SETUP, 0), between(traffic, LEARNED, BINS)


def stored(arrays):
    loaded = {}
    for name, array in arrays.items():
        file = io.BytesIO()
        np.lib.format.write_array(file, array, allow_pickle=False)
        loaded[name] = np.lib.format.read_array(io.BytesIO(file.getvalue()))
    return loaded


def as_bytes(arrays):
    return {name: array.tobytes() for name, array in arrays.items()}


@pytest.mark.parametrize("size", [1, 7])
def test_any_split_through_storage_gives_the_same_bits(case, size):
    model, traffic = case
    whole = DETECTOR.judge(model, traffic, SETUP)
    assert len(raised_in(whole.verdicts)) == 2
    state, verdicts, explanations = DETECTOR.adopt(model, {}, SETUP), b"", {}
    for start, stop in pairwise([*range(0, BINS - LEARNED, size), None]):
        loaded, state = stored(model), stored(state)
        before = as_bytes(state)
        judged = DETECTOR.step(loaded, state, traffic.part(slice(start, stop)), SETUP)
        assert (as_bytes(loaded), as_bytes(state)) == (as_bytes(model), before)
        state, verdicts = judged.state, verdicts + judged.verdicts.tobytes()
        explanations |= judged.explanations
    assert verdicts == whole.verdicts.tobytes()
    assert explanations == whole.explanations
    assert as_bytes(state) == as_bytes(whole.state)


def test_missing_bins_are_finite_and_teach_nothing(case):
    model, traffic = case
    seen = np.arange(len(traffic.index)) % 4 != 3
    gappy = DETECTOR.judge(model, replace(traffic, seen=seen), SETUP)
    skipping = DETECTOR.judge(model, traffic.part(seen), SETUP)
    assert all(np.isfinite(gappy.verdicts[name]).all() for name in gappy.verdicts.dtype.names)
    assert gappy.verdicts[seen].tobytes() == skipping.verdicts.tobytes()
    assert as_bytes(gappy.state) == as_bytes(skipping.state)


def test_simulated_traffic_is_quiet_and_of_the_usual_size(case):
    model, traffic = case
    simulated = DETECTOR.simulate(model, FIRST + LEARNED, 100, SETUP, seed=1)
    assert simulated.totals.mean() == pytest.approx(traffic.totals[:10].mean(), rel=0.08)
    assert len(raised_in(DETECTOR.judge(model, simulated, SETUP).verdicts)) <= 1
    assert json.loads(json.dumps(DETECTOR.describe(model, SETUP)))["baseline"] == "learned"


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_the_direct_statistic_leaves_out_missing_totals(case, share):
    correlation, size = Correlation(case[0]), len(case[0]["keys"])
    scores = np.random.default_rng(0).normal(size=size)
    scores[: round(share * size)] = np.nan
    present = np.flatnonzero(~np.isnan(scores))
    exact = scores[present] @ np.linalg.solve(correlation.among(present), scores[present])
    assert correlation.distances(scores[None])[0] == pytest.approx(exact, rel=1e-3)


def test_scores_are_the_root_deviance_and_the_standardised_ewma():
    tracks, noise = np.zeros(2, TRACK), np.array([(1, 0.1)] * 2, NOISE)
    tracks["level"] = 200
    scores = compare(tracks, noise, np.array([120.0]), np.ones(1), 0.0, False)
    best, usual = (stats.nbinom.logpmf(120, 10, 10 / (10 + mean)) for mean in (120, 200))
    assert scores[FAST, 0] == pytest.approx(-np.sqrt(2 * (best - usual)), rel=1e-3)
    assert scores[SLOW, 0] == pytest.approx(-80 / np.sqrt(200 + 0.1 * 200**2), rel=1e-3)


@pytest.mark.parametrize("absent_is_zero", [False, True])
@pytest.mark.parametrize("length", [0, 50])
def test_an_empty_history_cannot_be_fitted(length, absent_is_zero):
    empty = Traffic.of(FIRST, length, Cells.of_rows([]))
    with pytest.raises(TooLittleHistoryError):
        DETECTOR.fit(empty, replace(SETUP, absent_is_zero=absent_is_zero), 0)


@pytest.mark.parametrize("interval", ["1s", "1h", "1mo"])
@pytest.mark.parametrize("value", [0, 7, 0.25, 1e300])
@pytest.mark.parametrize("key", [("a", None, None), ("a", "a", None), (None, None, "hub")])
def test_one_constant_total_is_quiet(key, value, interval):
    setup = replace(SETUP, grid=Grid.of(interval))
    traffic = traffic_of([key], np.full((60, 1), float(value)), 500)
    verdicts = DETECTOR.hindsight(traffic, setup, 0).verdicts
    assert not verdicts["signal"].any()
    assert all(np.isfinite(verdicts[name]).all() for name in verdicts.dtype.names)


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": {"a": {"b": -1}}},
        {"baseline": {"a": {"b": float("nan")}}},
        {"baseline": {"a": 3}},
        {"baseline": {"": {"b": 1}}},
        {"routes": {"hub": [["a"]]}},
        {"routes": {"hub": ["ab"]}},
        {"route": {}},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        NetworkRateOptions.model_validate(options)
