"""Opens the store, and checks that it is one that this version can read."""

import asyncio
import zlib
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from redis.exceptions import AskError, ReadOnlyError, ResponseError, TryAgainError

from tocsin.domain.errors import TocsinError
from tocsin.domain.input.flows import placement_of
from tocsin.store import keys
from tocsin.store.redis.address import parse_address
from tocsin.store.redis.scripting import Argument, Call, Wanted, run_on
from tocsin.store.redis.servers import STORE_ERRORS, Client, Servers, find_servers

# Rises with any change to a key or to what it holds, together with a migration.
# Format 2 has pending and pinned settings, `min_change`, updates in the outbox, recent requests in
# a state, withdrawn bins in history, incidents, annotations, and the detectors' format 2.
# Format 3 has wider state cells, the engine's layout 1, amended bins in history, withheld alarms,
# what was told of each incident, and storms.
FORMAT = 3
_EARLIER_CELL_BYTES = 832

# A call that ends in one of these did not run, as its slot is moving or has moved.
_ELSEWHERE = (AskError, TryAgainError)
_PAUSES_SECONDS = (0, 0.05, 0.2, 0.75, None)


class Connection:
    def __init__(self, servers: Servers, partitions: int, replicas: int | None = 0) -> None:
        """With no number of `replicas`, a write waits for one wherever a server has any."""
        self.servers, self.redis = servers, servers.redis
        self.replicas: Wanted = servers.replicas if replicas is None else replicas
        self.format = FORMAT
        self.partitions = [keys.PartitionKeys(number) for number in range(partitions)]

    def partition_of(self, stream: str) -> int:
        return zlib.crc32(placement_of(stream).encode()) % len(self.partitions)

    def by_partition(self, streams: Iterable[str]) -> dict[int, list[str]]:
        names = list(streams)
        return {x: [names[at] for at in own] for x, own in self.places_by_partition(names).items()}

    def places_by_partition(self, streams: Iterable[str]) -> dict[int, list[int]]:
        groups, count = defaultdict(list), len(self.partitions)
        for at, checksum in enumerate(map(zlib.crc32, map(str.encode, map(placement_of, streams)))):
            groups[checksum % count].append(at)
        return groups

    def keys_of(self, stream: str) -> keys.PartitionKeys:
        return self.partitions[self.partition_of(stream)]

    async def slots_of(self, streams: Iterable[str]) -> dict[int, dict[str, int]]:
        """By partition, for those streams that a worker has committed."""
        pipeline, groups = self.pipeline(), self.by_partition(streams)
        for number, group in groups.items():
            pipeline.hmget(self.partitions[number].slots, group)
        return {
            number: {name: int(slot) for name, slot in zip(group, slots, strict=True) if slot}
            for (number, group), slots in zip(groups.items(), await pipeline.execute(), strict=True)
        }

    def pipeline(self) -> Any:
        return self.redis.pipeline(transaction=False)

    async def run(
        self, script: str, keys: Sequence[str], *arguments: Argument, confirm: bool = False
    ) -> Any:
        return (await self.run_many([Call(script, keys, arguments)], confirm=confirm))[0]

    async def run_many(self, calls: Sequence[Call], *, confirm: bool = False) -> list[Any]:
        """Each call runs at most once. With `confirm`, replicas have its writes on return."""
        replies: list[Any] = [None] * len(calls)
        wanted = self.replicas if confirm else 0

        async def run_at(client: Client, places: list[int]) -> None:
            try:
                found = await run_on(client, [calls[at] for at in places], wanted)
            except STORE_ERRORS as error:
                found = [error] * len(places)
            for at, reply in zip(places, found, strict=True):
                replies[at] = reply

        pending = list(range(len(calls)))
        for pause in _PAUSES_SECONDS:
            by_client = defaultdict(list)
            for at in pending:
                by_client[self.servers.client_for(calls[at].keys[0])].append(at)
            if len(by_client) == 1:
                await run_at(*by_client.popitem())
            else:
                await asyncio.gather(*(run_at(*each) for each in by_client.items()))
            if not any(isinstance(reply, Exception) for reply in replies):
                return replies
            lost = {id(replies[at]): at for at in pending if _suggests_a_move(replies[at])}
            await asyncio.gather(*(self.servers.relocate(calls[x].keys[0]) for x in lost.values()))
            pending = [at for at in pending if isinstance(replies[at], _ELSEWHERE)]
            if not pending or pause is None:
                break
            await asyncio.sleep(pause)
        raise next(reply for reply in replies if isinstance(reply, Exception))


def _suggests_a_move(reply: object) -> bool:
    refused = isinstance(reply, ResponseError) and not isinstance(reply, (AskError, ReadOnlyError))
    return isinstance(reply, Exception) and not refused


def sequence_of(entry_id: bytes) -> int:
    """Logs number their entries 0-1, 0-2 and so on."""
    return int(entry_id[2:])


@asynccontextmanager
async def reach(url: str) -> AsyncIterator[Servers]:
    """The servers, whatever they hold. A failure of the store becomes one line for the user."""
    address = parse_address(url)
    try:
        servers = await find_servers(address)
        try:
            yield servers
        finally:
            await servers.close()
    except STORE_ERRORS as error:
        raise TocsinError(f"cannot use Redis at {address.place}: {error}") from None


@asynccontextmanager
async def connect(url: str, partitions: int, replicas: int | None = 0) -> AsyncIterator[Connection]:
    """Creates the store or upgrades it. `partitions` counts only if it is new."""
    async with reach(url) as servers:
        if not await servers.redis.hexists(keys.META, "partitions"):
            await servers.redis.hsetnx(keys.META, "format", FORMAT)
            await servers.redis.hsetnx(keys.META, "partitions", partitions)
        connection = await open_existing(servers, replicas)
        if connection.format < FORMAT or await servers.redis.hexists(keys.META, "widening"):
            await _upgrade(connection)
        yield connection


async def _upgrade(connection: Connection) -> None:
    """Each step is safe to repeat. All else that an older format holds is read as it is."""
    redis = connection.redis
    if connection.format == 1:
        latest = await redis.hget(keys.FEED, "latest")
        await redis.hsetnx(keys.INCIDENT_FEED, "upgraded_at", latest or 0)
    # First, so that no older release reads the wider cells.
    await redis.hset(keys.META, mapping={"format": FORMAT, "widening": 1})
    for own in connection.partitions:
        for first in range(0, int(await redis.hget(own.counts, "slots") or 0), keys.PAGE_SLOTS):
            touched = [own.state_block(first // keys.PAGE_SLOTS), own.overflow]
            sizes = _EARLIER_CELL_BYTES, keys.CELL_BYTES, keys.PAGE_SLOTS
            await connection.run("partition/widen_cells", touched, *sizes, first)
    await redis.hdel(keys.META, "widening")
    connection.format = FORMAT


async def open_existing(servers: Servers, replicas: int | None = 0) -> Connection:
    meta = await servers.redis.hgetall(keys.META)
    if b"restoring" in meta:
        raise TocsinError("the store holds a restore that has not finished: run it again")
    if b"format" not in meta:
        raise TocsinError("the store holds no Tocsin data")
    check_format("the store", meta[b"format"].decode(errors="replace"))
    connection = Connection(servers, int(meta[b"partitions"]), replicas)
    connection.format = int(meta[b"format"])
    return connection


def check_format(holder: str, stored: str) -> None:
    if stored not in map(str, range(1, FORMAT + 1)):
        raise TocsinError(
            f"{holder} has format {stored}, and this version of Tocsin reads up to {FORMAT}: "
            "upgrade Tocsin"
        )
