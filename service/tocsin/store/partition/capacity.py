"""Counts each network's nodes, edges and layers across requests, in constant memory."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tocsin.store.redis.connection import Connection
from tocsin_detectors.network_contract import Capacity

# HyperLogLog counts to within about 1%, and a stream at its limit must not be refused.
_ALLOWANCE = 1.03


class CapacityCounts:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def add(
        self, stream: str, era: int, found: Mapping[str, NDArray[np.uint64]], capacity: Capacity
    ) -> str | None:
        """Count these hashes too. If some kind would be too many, count none, and name it."""
        partition = self._connection.keys_of(stream)
        keys = [partition.era + stream]
        arguments: list[int | bytes] = [era]
        for what, hashes in found.items():
            keys += [partition.tallies[what] + stream, partition.scratch + what]
            arguments += [int(getattr(capacity, what) * _ALLOWANCE), hashes.tobytes()]
        over = await self._connection.run("partition/capacity", keys, *arguments)
        return list(found)[over - 1] if over else None
