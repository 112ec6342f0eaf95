"""Opens the store, and checks that it is one that this version can read."""

import zlib
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from redis import RedisError
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from tocsin.domain.errors import TocsinError
from tocsin.store import keys

# Rises with any change to a key or to what it holds, together with a migration.
FORMAT = 1
# The store did not answer, or refused. What it had acknowledged is unaffected.
StoreError = RedisError

_OLDEST_SERVER = 7
_TIMEOUT_SECONDS = 10
_CONNECT_TIMEOUT_SECONDS = 3
_MOST_CONNECTIONS = 1200  # a blocked read for each partition, and some to spare


class Connection:
    def __init__(self, redis: Any, partitions: int) -> None:
        # Untyped, as the client's annotations do not tell its asynchronous replies from others.
        self.redis = redis
        self.partitions = [keys.PartitionKeys(number) for number in range(partitions)]
        self.scripts = {
            file.name.removesuffix(".lua"): redis.register_script(file.read_text())
            for file in (files("tocsin.store") / "scripts").iterdir()
        }

    def partition_of(self, stream: str) -> int:
        return zlib.crc32(stream.encode()) % len(self.partitions)

    def by_partition(self, streams: Iterable[str]) -> dict[int, list[str]]:
        groups = defaultdict(list)
        for stream in streams:
            groups[self.partition_of(stream)].append(stream)
        return groups

    def keys_of(self, stream: str) -> keys.PartitionKeys:
        return self.partitions[self.partition_of(stream)]

    def pipeline(self) -> Any:
        return self.redis.pipeline(transaction=False)


def sequence_of(entry_id: bytes) -> int:
    """Logs number their entries 0-1, 0-2 and so on."""
    return int(entry_id[2:])


@asynccontextmanager
async def connect(url: str, partitions: int) -> AsyncIterator[Connection]:
    """`partitions` counts only if the store is new."""
    try:
        pool = BlockingConnectionPool.from_url(
            url,
            protocol=2,
            max_connections=_MOST_CONNECTIONS,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_CONNECT_TIMEOUT_SECONDS,
            # Only the caller knows whether a command is safe to send twice.
            retry=Retry(NoBackoff(), 0),
        )
    except ValueError:
        raise TocsinError("the Redis URL must look like redis://host:port/0") from None
    redis = Redis.from_pool(pool)
    try:
        try:
            count = await _open(redis, partitions)
        except RedisError as error:
            parts = urlsplit(url)
            place = parts.netloc.rpartition("@")[2] or parts.path
            raise TocsinError(f"cannot use Redis at {place}: {error}") from None
        yield Connection(redis, count)
    finally:
        await redis.aclose()


async def _open(redis: Any, partitions: int) -> int:
    version = str((await redis.info("server"))["redis_version"])
    if int(version.partition(".")[0]) < _OLDEST_SERVER:
        raise TocsinError(
            f"the server is Redis {version}, and Tocsin needs {_OLDEST_SERVER} or later"
        )
    if not await redis.hexists(keys.META, "partitions"):
        await redis.hsetnx(keys.META, "format", FORMAT)
        await redis.hsetnx(keys.META, "partitions", partitions)
    stored, count = await redis.hmget(keys.META, "format", "partitions")
    if int(stored) != FORMAT:
        raise TocsinError(
            f"the store has format {int(stored)}, and this version of Tocsin reads format {FORMAT}"
        )
    return int(count)
