"""What was observed comes back to the bit, and verdicts within their stated rounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tocsin.domain.errors import TocsinError
from tocsin.domain.log.history import COLUMNS, HISTORY
from tocsin.store.history.packing import pack_chunk, pack_runs, unpack_chunk, unpack_runs
from tocsin.store.history.rounding import restored, rounded

numbers = st.one_of(
    st.floats(allow_nan=False),
    st.floats(-1e3, 1e3).map(lambda x: round(x, 2)),
    st.sampled_from([np.nan, 0.0, -0.0, 2.0**53, 1e20, 1e-30]),
)
bands = st.tuples(numbers, numbers, numbers)
records = st.lists(
    st.builds(
        lambda index, observed, band, rest: (index, observed, band[1], band[0], band[2], *rest),
        st.integers(-(2**62), 2**62),
        numbers,
        bands | bands.map(sorted),
        st.tuples(numbers, numbers, numbers, numbers.map(abs)),
    ),
    min_size=1,
).map(lambda rows: np.array(rows, HISTORY))


def through_a_chunk(history):
    return restored(unpack_chunk(pack_chunk(rounded(history), final=True)))


def judged(**columns):
    history = np.zeros(max(map(np.size, columns.values())), HISTORY)
    for name, values in columns.items():
        history[name] = values
    return history


@given(records, st.integers(0, 2**40), st.booleans(), st.data())
def test_packing_loses_nothing_more_than_rounding(history, slot, final, data):
    rows = rounded(history, slot + np.arange(len(history)) % 3)
    cuts = data.draw(st.sets(st.integers(0, len(rows))))
    page = b"".join(pack_runs(rows, np.array(sorted({0, len(rows), *cuts}))))
    assert np.array_equal(unpack_runs(page), rows)
    assert np.array_equal(unpack_chunk(pack_chunk(rows, final)), rows)
    for name in ("index", "observed", "p_value", "gamma", "of"):
        assert restored(rows)[name].tobytes() == history[name].tobytes()


@pytest.mark.parametrize("level", [0, 1e-9, 3, -50, 1e9, 1e19])
def test_a_band_keeps_its_order_and_its_place(level):
    random = np.random.default_rng(0)
    below, above = 10.0 ** random.uniform(-12, 12, 5000) * random.uniform(0.1, 1, (2, 5000))
    history = judged(expected=level, lower=level - below, upper=level + above)
    kept, width = through_a_chunk(history), history["upper"] - history["lower"]
    assert ((kept["lower"] <= kept["expected"]) & (kept["expected"] <= kept["upper"])).all()
    for name, share in (("expected", 0.02), ("lower", 0.04), ("upper", 0.04)):
        assert (np.abs(kept[name] - history[name]) <= share * width).all()


def test_a_rare_count_keeps_its_digits_and_its_floor_of_zero():
    expected = np.geomspace(0.01, 5, 500)
    kept = through_a_chunk(judged(expected=expected, lower=0, upper=expected + 3))
    assert kept["expected"] == pytest.approx(expected, rel=1 / 32)
    assert not kept["lower"].any()


def test_no_score_crosses_the_alarm_limit():
    scores = [0, 0.004, np.nextafter(0.5, 0), 0.5, 0.999, 1]
    assert through_a_chunk(judged(score=scores))["score"].tolist() == [0, 0, 0.49, 0.5, 0.99, 1]


def test_a_bin_that_was_not_judged_has_no_verdict():
    history = judged(**dict.fromkeys(COLUMNS, np.nan) | {"observed": [4, 5]})
    assert through_a_chunk(history).tobytes() == history.tobytes()


@given(arrays.arrays(np.int64, (5, 1), elements=st.integers(200, 10**6)), st.integers(1, 8))
def test_a_page_that_is_cut_short_is_refused(observed, missing):
    [page] = pack_runs(rounded(judged(observed=observed.ravel())), np.array([0, 5]))
    with pytest.raises(TocsinError, match="damaged"):
        unpack_runs(page[:-missing])
