"""Fills a store from a backup."""

from itertools import islice
from pathlib import Path
from typing import Any

from tocsin.domain.errors import TocsinError
from tocsin.store import keys
from tocsin.store.backup.archive import Piece, read_pieces
from tocsin.store.partition.catalog import Catalog, new_edition
from tocsin.store.redis.connection import Connection, open_existing
from tocsin.store.redis.servers import Servers
from tocsin.store.status.presence import Presence

_AT_ONCE = 200


def check_backup(file: Path) -> None:
    """Read the whole file, so that a damaged one changes nothing."""
    complete = False
    for piece in read_pieces(file):
        if not piece.key.startswith(keys.PREFIX):
            raise TocsinError(f"{file} holds a key that is not Tocsin's")
        complete |= piece.key == keys.META
    if not complete:
        raise TocsinError(f"{file} is damaged")


async def refuse_if_in_use(servers: Servers) -> None:
    if await Presence(Connection(servers, 0)).service_is_running():
        raise TocsinError("a service is using the store, or was in the last 10 seconds: stop it")


async def restore(servers: Servers, file: Path, replace: bool) -> int:
    """Returns how many streams there are. Until then, no service opens the store."""
    redis = servers.redis
    if not (replace or await _is_vacant(servers)):
        raise TocsinError("the store already holds Tocsin data: --replace deletes that first")
    await redis.hset(keys.META, "restoring", 1)
    await _erase(servers)
    pieces = read_pieces(file)
    while some := list(islice(pieces, _AT_ONCE)):
        pipeline = redis.pipeline(transaction=False)
        for piece in some:
            _put(pipeline, piece)
        await pipeline.execute()
    for number in range(int(await redis.hget(keys.META, "partitions"))):
        await redis.set(keys.PartitionKeys(number).edition, new_edition())
    await redis.hdel(keys.META, "restoring")
    return await Catalog(await open_existing(servers)).size()


async def _is_vacant(servers: Servers) -> bool:
    meta = await servers.redis.hgetall(keys.META)
    if not meta or b"restoring" in meta:
        return True
    streams = await Catalog(await open_existing(servers)).size()
    return not (streams or await servers.redis.exists(keys.ALARMS))


async def _erase(servers: Servers) -> None:
    for client in (await servers.primaries()).values():
        cursor = None
        while cursor != 0:
            cursor, found = await client.scan(cursor or 0, f"{keys.PREFIX}*", 1000)
            pipeline = client.pipeline(transaction=False)
            for key in set(found) - {keys.META.encode()}:
                pipeline.unlink(key)
            await pipeline.execute()


def _put(pipeline: Any, piece: Piece) -> None:
    key, items = piece.key, piece.items
    match piece.kind:
        case "string":
            pipeline.set(key, items[0], px=piece.expires_in or None)
        case "hash" if items:
            pipeline.hset(key, items=items)
        case "zset":
            pipeline.zadd(key, dict.fromkeys(items, 0))
        case "stream":
            pipeline.execute_command("XADD", key, *items)
        case "last-id":
            # A stream with no entries has to be made before it can be given an id.
            pipeline.xgroup_create(key, "restore", "0", mkstream=True)
            pipeline.xgroup_destroy(key, "restore")
            pipeline.execute_command("XSETID", key, items[0])
