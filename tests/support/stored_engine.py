"""The engine on a real store, with random requests, restarts and delays of refits."""

from contextlib import AsyncExitStack
from itertools import pairwise

import numpy as np

from tests.support.partitions import saved_streams
from tocsin.domain.log.entries import Rows
from tocsin.engine.engine import Engine
from tocsin.engine.judging.refits import Refit, bins_wanted, run_refits
from tocsin.engine.offline.replay import raise_fault
from tocsin.store.alarms.log import Alarms
from tocsin.store.history.rounding import restored, rounded
from tocsin.store.partition.log import Log
from tocsin.store.partition.owner import Partition
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import connect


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
                base = (await streams.versions({job.stream: job.base})).get(job.stream)
                history, cells = await streams.history(*span), await streams.cells(*span)
                fitted = run_refit(job, history, cells, base)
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


def run_refit(job, history, cells, base=None):
    return run_refits(
        [Refit(job, bins_wanted(job, base, history), history, cells, base)], raise_fault
    )[0]
