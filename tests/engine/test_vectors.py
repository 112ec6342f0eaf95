"""Each feature of a vector is binned as a slow, obvious program would bin it."""

import asyncio
from collections import defaultdict
from itertools import pairwise
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.networks import START, rows_entry
from tests.support.stored_engine import run_with_upsets
from tests.support.timeline import settings_of
from tocsin.domain.input.cells import unpack_cells
from tocsin.domain.log.changes import SavedStream
from tocsin.domain.log.entries import Configure, Flush
from tocsin.domain.times import format_time
from tocsin.engine.binning.binners import binner_of
from tocsin.engine.binning.bins import AGGREGATES
from tocsin.engine.engine import Engine
from tocsin.engine.offline.hindsight import hindsight_alarms
from tocsin.engine.offline.replay import Replay
from tocsin.engine.state.status import status_of
from tocsin_detectors.traffic import Cells

WIDTH = 60
PLAIN = {"sum": sum, "mean": fmean, "max": max, "last": lambda values: values[-1]}


def row(second, **values):
    return {"stream": "v", "time": START + second, "values": values}


def obvious(rows, aggregate):
    """The value of each bin and feature."""
    found, previous, fallen = defaultdict(list), {}, {}
    for each in rows:
        time = each["time"] - START
        for name, value in each["values"].items():
            if value is not None and aggregate != "counter":
                found[time // WIDTH, name].append(value)
            elif value is not None:
                then, before = previous.get(name, (-1, np.inf))
                if time > then:
                    previous[name] = time, value
                    if value > before and name in fallen:
                        fell = fallen.pop(name)
                        then, before = fell if value >= fell[1] else (then, before)
                    elif value < before < np.inf and before > 0:
                        fallen.setdefault(name, (then, before))
                    if value >= before:
                        found[time // WIDTH, name].append((value - before, (time - then) / WIDTH))
    combine = PLAIN.get(aggregate, lambda steps: np.divide(*np.sum(steps, axis=0)))
    return {key: combine(values) for key, values in found.items()}


def by_key(cells):
    first = START // WIDTH
    records = cells.records[["index", "layer", "value"]].tolist()
    return {(index - first, cells.names[layer]): value for index, layer, value in records}


def binned(chosen, requests, restart=False):
    """The cells that are stored, and the stream's status. A request is its rows and `history`."""
    entries = [rows_entry(rows, chosen, history) for rows, history in requests]
    replay = Replay()
    replay.create("v", chosen)
    for entry in [*entries, Flush("v")]:
        replay.apply(entry)
        if restart:
            replay.engine = Engine(
                [SavedStream("v", chosen.text, replay.states["v"], None, None, [])]
            )
    cells = Cells.join(map(unpack_cells, replay._cells["v"].values()))
    return by_key(cells), status_of("v", chosen, replay.states["v"])


def vector_settings(aggregate, **given):
    return settings_of(**{"detector": "scann", "interval": "1m", "aggregate": aggregate} | given)


features = st.dictionaries(st.sampled_from("abcd"), st.none() | st.integers(-3, 9), max_size=3)
timelines = st.lists(
    st.tuples(
        st.integers(0, 12 * WIDTH) | st.sampled_from([0, WIDTH]), features, st.integers(0, 9)
    ),
    min_size=1,
    max_size=25,
).map(lambda drawn: [row(at, **x, z=z) for at, x, z in sorted(drawn, key=lambda each: each[0])])


@pytest.mark.parametrize("aggregate", AGGREGATES)
@settings(max_examples=30)
@given(rows=timelines, cuts=st.sets(st.integers(1, 24)), restart=st.booleans())
def test_any_batches_and_restarts_give_the_obvious_bins(aggregate, rows, cuts, restart):
    chosen, expected = vector_settings(aggregate), pytest.approx(obvious(rows, aggregate))
    bounds = [0, *sorted(cut for cut in cuts if cut < len(rows)), len(rows)]
    cells, status = binned(chosen, [(rows[a:b], False) for a, b in pairwise(bounds)], restart)
    assert cells == expected
    assert status.observations == sum(x is not None for r in rows for x in r["values"].values())

    whole = rows_entry(rows, chosen)
    everything = np.ones(len(whole.readings), bool)
    assert (
        by_key(binner_of(chosen).cells_alone(whole.readings, whole.links, everything)) == expected
    )


@pytest.mark.parametrize("aggregate", AGGREGATES)
@pytest.mark.parametrize("comes_late", [False, True])
@settings(max_examples=10)
@given(rows=timelines)
def test_history_gives_the_obvious_bins_however_often_it_is_sent(aggregate, comes_late, rows):
    live, past = ([row(30 * WIDTH, live=1)], False), (rows, True)
    requests = [live, past, past] if comes_late else [past, past, live]
    cells, _ = binned(vector_settings(aggregate), requests)
    assert cells == pytest.approx(obvious(rows + live[0], aggregate))


def test_each_counter_resets_alone():
    readings = [(100, 5), (160, 6), (10, 8), (40, None), (50, 14)]
    rows = [row(at * WIDTH, a=a, b=b) for at, (a, b) in enumerate(readings)]
    cells, _ = binned(vector_settings("counter"), [(rows, False)])
    assert cells == {
        (1, "a"): 60,
        (3, "a"): 30,
        (4, "a"): 10,
        (1, "b"): 1,
        (2, "b"): 2,
        (4, "b"): 3,
    }


def test_a_straggler_counts_until_its_bin_closes():
    rows = [row(0, a=1), row(100, a=2), row(30, b=5), row(200, a=3), row(40, a=9, b=9)]
    cells, status = binned(vector_settings("sum"), [([each], False) for each in rows])
    assert (cells, status.late) == ({(0, "a"): 1, (0, "b"): 5, (1, "a"): 2, (3, "a"): 3}, 2)


def test_a_counter_that_returns_after_a_whole_window_does_not_depend_on_batches():
    chosen = vector_settings("counter")
    later = [(chosen.window + 10 * step) * WIDTH for step in (1, 2, 3)]
    rows = [row(0, a=1, b=1), row(later[0], a=2), row(later[1], a=3), row(later[2], a=4, b=9)]
    at_once, _ = binned(chosen, [(rows, False)])
    assert at_once == binned(chosen, [([each], False) for each in rows])[0]


def eventful_rows(aggregate):
    """Two readings an hour of three features, of which one surges in hour 500."""
    values = np.random.default_rng(0).normal(100, 3, (1100, 3))
    values[1000:1006, 1] += 60
    values = values.cumsum(axis=0) if aggregate == "counter" else values
    return [row(1800 * at, a=a, surging=b, c=c) for at, (a, b, c) in enumerate(values.tolist())]


@pytest.mark.parametrize("aggregate", ["mean", "counter"])
def test_a_surge_is_found_live_through_upsets_and_in_hindsight(redis_url, aggregate):
    chosen, rows = vector_settings(aggregate, interval="1h"), eventful_rows(aggregate)
    random, whole = np.random.default_rng(0), rows_entry(rows, chosen)
    cuts = [0, *np.unique(random.integers(1, len(rows), 20)), len(rows)]
    runs = []
    for requests in ([whole], [rows_entry(rows[a:b], chosen) for a, b in pairwise(cuts)]):
        entries = [Configure("v", chosen.text), *requests, Flush("v")]
        runs.append(asyncio.run(run_with_upsets(redis_url, entries, ["v"], random))[0])
    assert runs[0] == runs[1]
    for alarms in (runs[0], hindsight_alarms("v", chosen, whole.readings, whole.links)):
        [surge] = [x for x in alarms if x.start == format_time((START + 500 * 3600) * 10**6)]
        assert "surging" in surge.summary
