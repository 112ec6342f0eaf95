"""Copies a store, running or not, as of one moment for each partition.

It holds every lease, so workers write nothing and the alarm log stands still. Ingest and
notifications go on.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, TypeAlias

from tocsin.domain.errors import TocsinError
from tocsin.store import keys as hub
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.backup.archive import Piece
from tocsin.store.codecs import flatten
from tocsin.store.redis.connection import Connection, sequence_of
from tocsin.store.redis.lease import Lease, LeaseLostError
from tocsin.store.redis.servers import STORE_ERRORS, Client

Write: TypeAlias = Callable[[Piece], None]

_AT_ONCE = 200
_RENEW_SECONDS = 1


async def back_up(connection: Connection, write: Write) -> int:
    """Returns how many streams there are."""
    streams, ends = 0, {}
    async with _holding_every_lease(connection) as leases:
        for lease in leases:
            count, ends[lease.keys.request] = await _copy_partition(lease, write)
            streams += count
        await _copy(
            connection.redis, [hub.META, *hub.LASTING, *hub.GROUPING, hub.ANNOTATIONS], write
        )
        await _copy_receivers(connection, write)
    await _copy_requests(connection, ends, write)
    return streams


@asynccontextmanager
async def _holding_every_lease(
    connection: Connection,
) -> AsyncIterator[list[Lease[hub.PartitionKeys]]]:
    partitions = [Lease(connection, keys) for keys in connection.partitions]
    leases: list[Lease[Any]] = [*partitions, Lease(connection, hub.GroupingKeys())]

    async def keep() -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            for lease in leases:
                with suppress(*STORE_ERRORS):
                    await lease.renew()

    async with AsyncExitStack() as stack:
        for lease in leases:
            stack.push_async_callback(lease.release)
            await lease.acquire(seize=True)
        stack.callback(asyncio.create_task(keep()).cancel)
        yield partitions
        try:
            for lease in leases:
                await lease.check()
        except LeaseLostError:
            raise TocsinError("another process took over during the backup: try again") from None


async def _copy_partition(lease: Lease[hub.PartitionKeys], write: Write) -> tuple[int, int]:
    """Returns the number of streams, and of the last log entry that is in the copy."""
    keys, redis = lease.keys, lease.redis
    catalog, counts, last = await lease.run(
        "backup/snapshot", [keys.catalog, keys.counts, keys.log]
    )
    for key, fields in ((keys.catalog, catalog), (keys.counts, counts)):
        for at in range(0, len(fields), 2 * _AT_ONCE):
            write(Piece(key, "hash", fields[at : at + 2 * _AT_ONCE]))
            if key == keys.catalog:
                write(Piece(keys.names, "zset", fields[at : at + 2 * _AT_ONCE : 2]))
    if last:
        await _copy_stream(redis, keys.log, last, write)
    whole = [keys.position, keys.waiting, keys.parked, keys.outbox, keys.overflow, *keys.by_stream]
    await _copy(redis, whole, write)
    names = sorted({*catalog[::2], *await redis.hkeys(keys.settings)})
    for at in range(0, len(names), _AT_ONCE):
        own = [key for name in names[at : at + _AT_ONCE] for key in keys.of_stream(name.decode())]
        await _copy(redis, own, write)
    pages = sorted({int(slot) // hub.PAGE_SLOTS for slot in await redis.hvals(keys.slots)})
    for at in range(0, len(pages), _AT_ONCE):
        some = pages[at : at + _AT_ONCE]
        await _copy(redis, [*map(keys.page, some), *map(keys.state_block, some)], write)
    return len(catalog) // 2, sequence_of(last or b"0-0")


async def _copy_receivers(connection: Connection, write: Write) -> None:
    for name in await Deliveries(connection).names():
        keys = hub.ReceiverKeys(name).lasting
        for key, fields in zip(keys, await connection.run("redis/hashes", keys), strict=True):
            for at in range(0, len(fields), 2 * _AT_ONCE):
                write(Piece(key, "hash", fields[at : at + 2 * _AT_ONCE]))


async def _each(redis: Client, command: str, keys: Iterable[str], *arguments: object) -> list[Any]:
    pipeline = redis.pipeline(transaction=False)
    for key in keys:
        getattr(pipeline, command)(key, *arguments)
    return list(await pipeline.execute())


async def _copy(redis: Client, keys: Sequence[str], write: Write) -> None:
    kinds = dict(zip(keys, await _each(redis, "type", keys), strict=True))
    strings, hashes, zsets, streams = (
        [key for key in keys if kinds[key] == kind]
        for kind in (b"string", b"hash", b"zset", b"stream")
    )
    for key, value in zip(strings, await _each(redis, "get", strings), strict=True):
        write(Piece(key, "string", [value]))
    firsts = await _each(redis, "hscan", hashes, 0, None, _AT_ONCE)
    for key, (cursor, fields) in zip(hashes, firsts, strict=True):
        write(Piece(key, "hash", flatten(fields)))
        while cursor:
            cursor, fields = await redis.hscan(key, cursor, count=_AT_ONCE)
            write(Piece(key, "hash", flatten(fields)))
    for key in zsets:
        after = b"-"
        while members := await redis.zrangebylex(key, after, "+", 0, _AT_ONCE):
            write(Piece(key, "zset", members))
            after = b"(" + members[-1]
    for key in streams:
        await _copy_stream(redis, key, (await redis.xinfo_stream(key))["last-generated-id"], write)


async def _copy_stream(redis: Client, key: str, last: bytes, write: Write) -> None:
    after = b"-"
    while entries := await redis.xrange(key, after, last, _AT_ONCE):
        for entry_id, fields in entries:
            write(Piece(key, "stream", [entry_id, *flatten(fields)]))
        after = b"(" + entries[-1][0]
    write(Piece(key, "last-id", [last]))


async def _copy_requests(connection: Connection, ends: dict[str, int], write: Write) -> None:
    """Idempotency keys, but not those of rows that came too late for the copy."""
    for client in (await connection.servers.primaries()).values():
        cursor = None
        while cursor != 0:
            cursor, found = await client.scan(cursor or 0, f"{hub.PREFIX}*request:*", 1000)
            for key, value, left in zip(
                map(bytes.decode, found),
                await _each(client, "get", found),
                await _each(client, "pttl", found),
                strict=True,
            ):
                prefix = key.rpartition(":")[0] + ":"
                if left > 0 and value and _is_in_copy(prefix, value, ends):
                    write(Piece(key, "string", [value], left))


def _is_in_copy(prefix: str, value: bytes, ends: dict[str, int]) -> bool:
    return prefix == hub.REQUEST or (prefix in ends and sequence_of(value) <= ends[prefix])
