"""Alarms depend on the input alone: not on batches, restarts or the speed of refits."""

import asyncio
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.networks import network_rows, rows_entry, scaled
from tests.support.stored_engine import as_stored, random_requests, run_with_upsets
from tests.support.timeline import (
    MONDAY,
    NETWORK_DETECTORS,
    SERIES_DETECTORS,
    readings_of,
    settings_of,
)
from tocsin.domain.input.ratios import paired
from tocsin.domain.log.entries import Configure, Flush, Rows
from tocsin.engine.offline.replay import Replay

# gamma needs far more bins, and has a test like this of its own.
BIN_BY_BIN = [name for name in SERIES_DETECTORS if name != "gamma"]
choices = st.fixed_dictionaries(
    {
        "detector": st.sampled_from(BIN_BY_BIN),
        "interval": st.sampled_from(["1m", "30m", "1d"]),
        "timezone": st.sampled_from(["UTC", "Europe/Berlin"]),
        "aggregate": st.sampled_from(["sum", "mean", "max", "last"]),
        "gaps": st.sampled_from(["missing", "zero"]),
    }
)


def eventful_readings(random, width):
    rate = np.full(260, random.choice([30.0, 5000.0]))
    for start in (170, 230):
        rate[start : start + random.integers(1, 15)] *= 8
    bins = np.repeat(np.arange(260), 2)[random.random(520) > 0.02]
    bins = bins[(bins < 200) | (bins >= 200 + random.integers(0, 20))]
    times = np.sort(MONDAY + bins * width + random.integers(0, width // 2, len(bins)))
    return readings_of(times, random.poisson(rate[bins]))


@settings(max_examples=5)
@given(first=choices, second=choices, seed=st.integers(0, 2**32))
def test_the_stored_engine_matches_a_scan(any_store, first, second, seed):
    random = np.random.default_rng(seed)
    chosen = {"a": settings_of(**first), "b": settings_of(**first), "c": settings_of(**second)}
    streams = {name: eventful_readings(random, each.grid.width) for name, each in chosen.items()}
    scan = Replay()
    for name, readings in streams.items():
        scan.create(name, chosen[name])
        scan.feed(name, readings)
        scan.flush(name)

    entries = [Configure(name, each.text) for name, each in chosen.items()]
    entries += [*random_requests(random, streams), *map(Flush, chosen)]
    alarms, histories = asyncio.run(run_with_upsets(any_store, entries, chosen, random))

    assert {alarm.stream for alarm in alarms} == set(chosen)
    assert {alarm.id: alarm for alarm in alarms} == {alarm.id: alarm for alarm in scan.alarms}
    assert [each.tobytes() for each in histories] == [as_stored(scan, x).tobytes() for x in chosen]


@pytest.mark.parametrize("detector", NETWORK_DETECTORS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_a_stored_network_matches_a_scan(redis_url, detector, seed):
    random, chosen = np.random.default_rng(seed), settings_of(detector=detector, interval="1d")
    rows = network_rows(detector, 90, seed, surge=range(70, 74), step=86400)
    rows = [scaled(row, 1 / 3) for row in rows for _ in range(3)]
    scan = Replay()
    for entry in (Configure("net", chosen.text), rows_entry(rows, chosen), Flush("net")):
        scan.apply(entry)

    cuts = [0, *np.unique(random.integers(1, len(rows), 25)), len(rows)]
    requests = [
        rows_entry(random.permutation(rows[a:b]).tolist(), chosen) for a, b in pairwise(cuts)
    ]
    entries = [Configure("net", chosen.text), *requests, Flush("net")]
    alarms, [history] = asyncio.run(run_with_upsets(redis_url, entries, ["net"], random))

    assert alarms == scan.alarms != []
    assert np.array_equal(history["score"], as_stored(scan, "net")["score"], equal_nan=True)


@pytest.mark.parametrize("shape", ["job", "office hours", "ratio", "counter"])
def test_what_a_shape_needs_survives_the_store(redis_url, shape):
    random, hours = np.random.default_rng(0), np.arange(30 * 24)
    values, given = random.poisson(30, len(hours)) * 1.0, {}
    values[600:603] *= 3
    kept = np.ones(len(hours), bool)
    if shape == "job":
        values[np.delete(24 * np.arange(30) + random.integers(7, 9, 30), 27)] += 900
    elif shape == "office hours":
        kept = (hours % 24 < 12) & (hours // 24 != 28)
    elif shape == "counter":
        values, given = values.cumsum() * (hours % 50 != 49), {"aggregate": "counter"}
    chosen = settings_of(detector="ratio" if shape == "ratio" else "mmpp", interval="1h", **given)
    readings = readings_of(MONDAY + hours * 3600 * 10**6, values)[kept]

    def rows(part):
        own, links = (part, None)
        if shape == "ratio":
            own, links, _ = paired(part, None, np.full(len(part), 500.0))
        return Rows.of(["a"], np.array([len(own)]), own, links=links)

    scan, first = Replay(), Configure("a", chosen.text)
    for entry in (first, rows(readings), Flush("a")):
        scan.apply(entry)
    parts = np.split(readings, np.unique(random.integers(1, len(readings), 40)))
    entries = [first, *map(rows, parts), Flush("a")]
    alarms, [history] = asyncio.run(run_with_upsets(redis_url, entries, ["a"], random))
    assert alarms == scan.alarms != []
    assert history.tobytes() == as_stored(scan, "a").tobytes()
