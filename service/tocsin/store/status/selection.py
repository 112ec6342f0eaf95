"""Chooses a bounded number of streams by name, the same in every process."""

import fnmatch
import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from tocsin.store.keys import PartitionKeys
from tocsin.store.redis.connection import Connection

# Other requests get their turn between reads.
_NAMES_PER_READ = 2000


@dataclass(frozen=True)
class _Matches:
    count: int
    best: list[tuple[int, str]]  # in order: the number of a name's first pattern, and the name


class Selection:
    """Matches of earlier patterns come first, and those of one pattern in the order of names."""

    def __init__(self, connection: Connection, patterns: Sequence[str], limit: int) -> None:
        self._connection, self._patterns, self._limit = connection, patterns, limit
        self._known: dict[PartitionKeys, tuple[object, _Matches]] = {}

    async def read(self) -> tuple[list[str], int]:
        """The chosen names, and how many more match. A catalog is read only if it has changed."""
        partitions, pipeline = self._connection.partitions, self._connection.pipeline()
        for keys in partitions:
            pipeline.get(keys.edition).zcard(keys.names)  # A restored store has no editions.
        replies = iter(await pipeline.execute())
        for keys, *version in zip(partitions, replies, replies, strict=True):
            if keys not in self._known or self._known[keys][0] != version:
                self._known[keys] = version, await self._matches_in(keys)
        found = [matches for _, matches in self._known.values()]
        best = islice(heapq.merge(*(each.best for each in found)), self._limit)
        names = [name for _, name in best]
        return names, sum(each.count for each in found) - len(names)

    async def _matches_in(self, keys: PartitionKeys) -> _Matches:
        redis, after, count = self._connection.redis, b"-", 0
        best: list[tuple[int, str]] = []
        while page := await redis.zrangebylex(keys.names, after, "+", 0, _NAMES_PER_READ):
            after, names = b"(" + page[-1], set(map(bytes.decode, page))
            for number, pattern in enumerate(self._patterns):
                matching = fnmatch.filter(names, pattern)
                names.difference_update(matching)
                count += len(matching)
                best += [(number, name) for name in sorted(matching)[: self._limit]]
            best = sorted(best)[: self._limit]
        return _Matches(count, best)
