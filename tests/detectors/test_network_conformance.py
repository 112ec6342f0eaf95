"""What every registered detector of networks or vectors must do."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.networks import NODES, SURGING, among, network_rows, scaled, traffic_of
from tests.support.timeline import NETWORK_DETECTORS
from tocsin.domain.log.models import pack_arrays, unpack_arrays
from tocsin_detectors.contract import Setup, TooLittleHistoryError
from tocsin_detectors.grid import Grid
from tocsin_detectors.registry import get_detector
from tocsin_detectors.traffic import Cells, Traffic

TRAINED = 150


@pytest.fixture(scope="module", params=NETWORK_DETECTORS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def detector(kind):
    return get_detector(kind)


@pytest.fixture(scope="module")
def setup(detector):
    return Setup(Grid.of("1h"), 1 / 200, settle=24, options=detector.options())


@pytest.fixture(scope="module")
def model(kind, detector, setup):
    return detector.fit(traffic_of(network_rows(kind, TRAINED)), setup, seed=0)


@pytest.fixture
def eventful(kind):
    traffic = traffic_of(
        network_rows(kind, 60, 1, first=TRAINED, surge=range(TRAINED + 20, TRAINED + 24))
    )
    traffic.seen[40:43] = False
    return traffic.part(slice(None))


def test_a_fit_is_repeatable(kind, detector, setup, model):
    assert pack_arrays(
        detector.fit(traffic_of(network_rows(kind, TRAINED)), setup, 0)
    ) == pack_arrays(model)


def test_any_split_with_a_save_between_gives_the_same(detector, setup, model, eventful):
    whole, packed = detector.judge(model, eventful, setup), pack_arrays(model)
    state, pieces, explanations = detector.adopt(model, {}, setup), [], {}
    for start, stop in ((0, 1), (1, 21), (21, 22), (22, 41), (41, 42), (42, 60)):
        stored, before = unpack_arrays(packed), pack_arrays(state)
        judged = detector.step(stored, state, eventful.part(slice(start, stop)), setup)
        assert (pack_arrays(stored), pack_arrays(state)) == (packed, before)
        state, explanations = (
            unpack_arrays(pack_arrays(judged.state)),
            explanations | judged.explanations,
        )
        pieces.append(judged.verdicts)
    assert np.concatenate(pieces).tobytes() == whole.verdicts.tobytes()
    assert explanations == whole.explanations


def test_a_surge_on_one_edge_alarms_and_is_named(detector, setup, model, eventful):
    judged = detector.judge(model, eventful, setup)
    assert judged.verdicts["signal"][20:24].all()
    assert not judged.verdicts["signal"][[19, 38]].any()
    explanation = judged.explanations[eventful.index[20]]
    assert all(node in explanation.summary for node in SURGING)
    assert all(node in json.dumps(explanation.details, allow_nan=False) for node in SURGING)


@pytest.mark.parametrize("scale", [0, 1e-6, 1, 1e15])
@pytest.mark.parametrize("nodes", [1, 2, 10])
def test_awkward_networks_give_finite_verdicts(kind, detector, setup, eventful, scale, nodes):
    rows = [scaled(row, scale) for row in among(network_rows(kind, 60), NODES[:nodes])]
    history = traffic_of(rows) if rows else Traffic.of(0, 60, Cells.join([]))
    try:
        model = detector.fit(history, setup, seed=0)
    except TooLittleHistoryError:
        assert scale == 0 or nodes == 1
        return
    verdicts = detector.judge(model, eventful, setup).verdicts
    # The features of a vector do not add up, so it has no expected sum.
    undefined = {"expected", "lower", "upper"} if detector.takes == "vector" else set()
    assert all(np.isnan(verdicts[name]).all() for name in undefined)
    assert all(np.isfinite(verdicts[name]).all() for name in {*verdicts.dtype.names} - undefined)
    assert ((verdicts["score"] >= 0) & (verdicts["score"] <= 1)).all()
    assert json.dumps(detector.describe(model, setup), allow_nan=False) != "{}"


def test_direction_down_mutes_a_surge(detector, setup, model, eventful):
    verdicts = detector.judge(model, eventful, replace(setup, direction="down")).verdicts
    assert not verdicts["signal"][20:24].any()


def test_the_budget_holds_on_the_detectors_own_simulation(detector, setup, model, eventful):
    traffic = detector.simulate(model, int(eventful.index[0]), 2000, setup, seed=1)
    signal = detector.judge(model, traffic, setup).verdicts["signal"]
    assert traffic.totals.mean() == pytest.approx(np.nanmedian(eventful.totals), rel=0.15)
    assert np.count_nonzero((signal != 0) & (np.diff(signal, prepend=0) != 0)) <= 2 * 10
