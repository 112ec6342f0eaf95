"""Fills a store with trained streams.

Fitting 100,000 streams takes hours. So the service trains a few, and the rest are copies of those
under other names.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.speed.store import empty_store
from benchmarks.speed.traffic import INTERVAL, START, WEEK, Kind, name_of
from tests.support.running import running_service
from tocsin.domain.config.service import Config
from tocsin.domain.log.changes import Bins, Changes, States
from tocsin.engine.state.records import PLAN
from tocsin.store.keys import PAGE_SLOTS, PartitionKeys
from tocsin.store.partition.catalog import new_edition
from tocsin.store.partition.owner import Partition
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import Connection, connect

# Long enough for a full history, all of it judged, and for every model version that is kept. What
# follows falls in the middle of a chunk, where rewriting one has its average cost.
TRAINED_BINS = 9 * WEEK // INTERVAL + 400
PARTITIONS = Config().partitions
# A page holds up to about so many bins of each stream. Copies start anywhere in that cycle.
_PAGE_BINS = 130
_AT_ONCE = 500


@dataclass(frozen=True)
class Trained:
    kind: Kind
    settings: str
    state: bytes
    models: bytes  # as DUMP gives them, like the chunks
    chunks: bytes
    latest: np.ndarray


def train(kinds: Sequence[Kind]) -> list[Trained]:
    """Each has just been refitted, so its next refit is a week of bins away."""
    with empty_store() as (url, _), running_service("--redis-url", url) as service:
        for seed, kind in enumerate(kinds):
            name, series = f"trained-{seed}", kind.series(TRAINED_BINS * INTERVAL, seed)
            service.put(name, detector=kind.detector, interval=f"{kind.interval}s")
            service.post({"stream": name, "time": START, "series": series.tolist()})
            service.http.post(f"/v1/streams/{name}/refit").raise_for_status()
        return asyncio.run(_read(url, kinds))


def soon_due(trained: Trained, bins: int) -> Trained:
    """The same, but with its next refit only so many bins away."""
    state = bytearray(trained.state)
    plan = np.frombuffer(state, PLAN, 1)
    plan["due"] = plan["next_bin"] + bins
    return replace(trained, state=bytes(state))


async def _read(url: str, kinds: Sequence[Kind]) -> list[Trained]:
    found = []
    async with connect(url, 0) as connection:
        for seed, kind in enumerate(kinds):
            keys, pipeline = connection.keys_of(name := f"trained-{seed}"), connection.pipeline()
            [stored] = await Streams(connection).committed([name])
            pipeline.dump(keys.models + name).dump(keys.chunks + name)
            history = await Streams(connection).history(name, 0, 2**40)
            own = stored.settings, stored.state, *await pipeline.execute()
            found.append(Trained(kind, *own, history[-_PAGE_BINS:]))
    return found


async def copy_into(url: str, trained: Sequence[Trained], size: int) -> None:
    """The streams take after the trained ones in turn."""
    async with connect(url, PARTITIONS) as connection:
        names = map(name_of, range(size))
        for number, places in connection.places_by_partition(names).items():
            own = {name_of(at): trained[at % len(trained)] for at in places}
            await _copy_streams(connection, connection.partitions[number], own)
            await _fill_pages(Partition(connection, number), own)


async def _copy_streams(
    connection: Connection, keys: PartitionKeys, streams: dict[str, Trained]
) -> None:
    pipeline = connection.pipeline().set(keys.edition, new_edition())
    for at, (name, each) in enumerate(streams.items()):
        pipeline.hset(keys.catalog, name, each.settings).zadd(keys.names, {name: 0})
        pipeline.hset(keys.settings, name, each.settings)
        pipeline.restore(keys.models + name, 0, each.models)
        pipeline.restore(keys.chunks + name, 0, each.chunks)
        if at % _AT_ONCE == 0:
            await pipeline.execute()
    await pipeline.execute()


async def _fill_pages(partition: Partition, streams: dict[str, Trained]) -> None:
    await partition.lease.acquire()
    slots, latest = np.arange(len(streams)), np.stack([x.latest for x in streams.values()], axis=1)
    tails = {slot: each.state for slot, each in enumerate(streams.values())}
    states = States(slots, np.empty((len(slots), 0), np.uint8), tails)
    changes = Changes(states=[states], slots=dict(zip(streams, tails, strict=True)))
    changes.counts["slots"] = len(streams)
    await partition.commit(changes, 0)
    random = np.random.default_rng(partition.number)
    first = random.integers(_PAGE_BINS, size=len(slots))[slots // PAGE_SLOTS]
    for at, records in enumerate(latest):
        if (inside := first <= at).any():
            await partition.commit(Changes(history=[Bins(slots[inside], records[inside])]), 0)
    await partition.lease.release()
