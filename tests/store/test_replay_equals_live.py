"""Alarms depend on the input alone: not on batches, restarts or the speed of refits."""

import asyncio
from contextlib import AsyncExitStack
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.networks import network_rows, rows_entry, scaled
from tests.store.partitions import saved_streams
from tests.timeline import MONDAY, NETWORK_DETECTORS, SERIES_DETECTORS, readings_of, settings_of
from tocsin.domain.entries import Configure, Flush, Rows
from tocsin.engine.engine import Engine
from tocsin.engine.refits import run_refit
from tocsin.engine.replay import Replay
from tocsin.store.alarms import Alarms
from tocsin.store.connection import connect
from tocsin.store.history.rounding import restored, rounded
from tocsin.store.log import Log
from tocsin.store.partition import Partition
from tocsin.store.streams import Streams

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


def random_requests(random, streams):
    """All the streams' readings, cut at random times."""
    everything = np.concatenate([each["time"] for each in streams.values()])
    cuts = [0, *np.sort(random.choice(everything, random.integers(0, 40))), 2**62]
    for first, stop in pairwise(cuts):
        parts = {name: x[(x["time"] >= first) & (x["time"] < stop)] for name, x in streams.items()}
        if parts := {name: part for name, part in parts.items() if len(part)}:
            sizes = np.array([len(part) for part in parts.values()])
            yield Rows.of(list(parts), sizes, np.concatenate(list(parts.values())))


def as_stored(scan, name):
    return restored(rounded(scan.history(name)))


async def run_with_upsets(url, entries, names, random):
    async with connect(url, 1) as connection, AsyncExitStack() as stack:
        log, partition, streams = Log(connection), Partition(connection, 0), Streams(connection)
        stack.push_async_callback(connection.redis.flushall)
        stack.push_async_callback(partition.lease.release)
        await partition.lease.acquire()
        engine, position, jobs = Engine(), 0, []
        while entries or jobs:
            if jobs and (not entries or random.random() < 0.3):
                job = jobs.pop(random.integers(len(jobs)))
                span = (job.stream, job.first, job.cut)
                fitted = run_refit(job, await streams.history(*span), await streams.cells(*span))
                for _ in range(random.integers(1, 3)):
                    await log.append(0, fitted)
            else:
                await log.append(0, entries.pop(0))
            if random.random() < 0.3:
                position, slots_used = await partition.progress()
                engine = Engine(await saved_streams(partition), slots_used)
            for position, entry in await partition.read(position, None):  # noqa: B020
                engine.apply(position, entry)
            changes = engine.take_changes()
            await partition.commit(changes, position)
            await partition.compact(random.integers(2), engine.settings_of)
            await partition.relay()
            jobs += changes.refits
        alarms, _ = await Alarms(connection).page()
        histories = [await streams.history(name, 0, 2**40) for name in names]
        return alarms, histories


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
