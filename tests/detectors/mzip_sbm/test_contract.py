"""What the engine relies on: replay, storage, and any history at all."""

import io
import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.accuracy.mzip_sbm.networks import DETECTOR, TWO, changed, draw, raised
from tocsin_detectors.contract import Setup, TooLittleHistoryError
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import Cells, Traffic

SETUP = Setup(Grid.of("1h"), 1 / 720, 6)


@pytest.fixture(scope="module")
def model():
    return DETECTOR.fit(draw(TWO, 20, 0, 60, np.random.default_rng(0)), SETUP, 0)


@pytest.fixture(scope="module")
def eventful():
    """A lasting spike, a stranger, a lasting change, missing bins and skipped numbers."""
    rng = np.random.default_rng(1)
    rows = [(t, "n00001", "n00002", None, "a", 4000.5) for t in range(65, 110)]
    rows += [(t, "a stranger", "n00002", None, None, 3) for t in range(62, 110, 5)]
    parts = draw(TWO, 20, 60, 25, rng), draw(changed(TWO, 0, (25, 15, 15, 15)), 20, 85, 25, rng)
    cells = Cells.join([*(part.cells for part in parts), Cells.of_rows(rows)])
    index = np.arange(60, 110)
    return Traffic(index, index % 11 != 0, cells).part(index % 17 != 0)


def stored(arrays):
    def through_file(array):
        file = io.BytesIO()
        np.lib.format.write_array(file, array, allow_pickle=False)
        loaded = np.lib.format.read_array(io.BytesIO(file.getvalue()), allow_pickle=False)
        loaded.flags.writeable = False
        return loaded

    return {name: through_file(array) for name, array in arrays.items()}


def as_bytes(arrays):
    return {name: array.tobytes() for name, array in arrays.items()}


@pytest.mark.parametrize("size", [1, 7])
def test_any_split_through_storage_gives_the_same_bits(model, eventful, size):
    whole = DETECTOR.judge(model, eventful, SETUP)
    assert whole.verdicts["settled"].sum() == len(raised(whole)) == 2
    model, verdicts, explanations = stored(model), [], {}
    state = DETECTOR.adopt(model, {}, SETUP)
    for low, high in pairwise(range(0, len(eventful.index) + size, size)):
        judged = DETECTOR.step(model, stored(state), eventful.part(slice(low, high)), SETUP)
        state, explanations = judged.state, explanations | judged.explanations
        verdicts.append(judged.verdicts)
    assert np.concatenate(verdicts).tobytes() == whole.verdicts.tobytes()
    assert explanations == whole.explanations
    assert as_bytes(state) == as_bytes(whole.state)


def test_a_fit_depends_on_its_history_and_seed_alone(model):
    again = DETECTOR.fit(draw(TWO, 20, 0, 60, np.random.default_rng(0)), SETUP, 0)
    assert as_bytes(again) == as_bytes(model)


def test_missing_bins_teach_nothing(model, eventful):
    judged = DETECTOR.judge(model, eventful, SETUP)
    assert all(np.isfinite(judged.verdicts[name]).all() for name in judged.verdicts.dtype.names)
    skipped = DETECTOR.judge(model, eventful.part(eventful.seen), SETUP)
    assert as_bytes(skipped.state) == as_bytes(judged.state)


def test_simulated_traffic_is_quiet_and_inside_the_band(model):
    traffic = DETECTOR.simulate(model, 60, 300, SETUP, 1)
    judged = DETECTOR.judge(model, traffic, SETUP)
    assert len(raised(judged)) <= 1
    inside = (judged.verdicts["lower"] < traffic.totals) & (
        traffic.totals < judged.verdicts["upper"]
    )
    assert inside.mean() > 0.97


def test_hindsight_finds_a_change_where_it_happened(eventful):
    before = draw(TWO, 20, 0, 60, np.random.default_rng(2))
    after = draw(changed(TWO, 0, (25, 15, 15, 15)), 20, 60, 60, np.random.default_rng(3))
    traffic = Traffic.of(0, 120, Cells.join([before.cells, after.cells]))
    assert raised(DETECTOR.hindsight(traffic, SETUP, 0)).tolist() == [60]


HISTORIES = {
    "empty": [],
    "self loops": [(t, "a", "a", None, None, 3) for t in range(12)],
    "zeros": [(t, "a", "b", None, None, 0) for t in range(12)],
    "one row": [(11, "a", "b", None, None, 1)],
    "constant": [(t, "a", "b", None, None, 3) for t in range(12)],
    "a layer named as a node": [(t, "a", "b", None, x, 3) for t in range(12) for x in ("a", None)],
    "many layers": [(t, "a", "b\n/é", None, f"l{x}", x + t) for t in range(12) for x in range(16)],
    "extremes": [
        (t, "a", x, None, None, 10.0 ** (50 * t - 300)) for t in range(12) for x in "bcdefg"
    ],
}


@pytest.mark.parametrize("rows", HISTORIES.values(), ids=HISTORIES)
def test_twelve_months_of_anything_make_a_usable_model(rows):
    setup = Setup(Grid.of("1mo"), 1 / 200, 12)
    history = Traffic.of(0, DETECTOR.warm_up(setup.grid), Cells.of_rows(rows))
    model = stored(DETECTOR.fit(history, setup, 0))
    assert all(np.isfinite(array).all() for array in model.values() if array.dtype.kind == "f")
    json.dumps(DETECTOR.describe(model, setup), allow_nan=False)
    DETECTOR.judge(model, DETECTOR.simulate(model, 12, 3, setup, 0), setup)
    judged = DETECTOR.judge(model, draw(TWO, 20, 12, 3, np.random.default_rng(0)), setup)
    assert raised(judged).tolist() == [0]
    json.dumps(judged.explanations[12].details, allow_nan=False)


def test_too_few_bins_with_data_are_refused():
    history = replace(draw(TWO, 20, 0, 30, np.random.default_rng(0)), seen=np.arange(30) < 7)
    with pytest.raises(TooLittleHistoryError, match="7 bins"):
        DETECTOR.fit(history, SETUP, 0)
