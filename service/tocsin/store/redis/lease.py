"""The right to write one partition's state, one receiver's, or the incidents."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from tocsin.store.keys import GroupingKeys, PartitionKeys, ReceiverKeys
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.scripting import Argument, Call, run_one_on
from tocsin.store.redis.servers import Client

LEASE_SECONDS = 8


class LeaseLostError(Exception):
    """Another worker has taken over."""


_Keys = TypeVar("_Keys", PartitionKeys, ReceiverKeys, GroupingKeys)


class Lease(Generic[_Keys]):
    """It is used over one connection, so a holder cannot miss that the store went back in time."""

    def __init__(self, connection: Connection, keys: _Keys) -> None:
        self.keys: _Keys = keys
        self.fence = 0
        self.redis: Client = None
        self._connection = connection

    async def acquire(self, *, seize: bool = False) -> bool:
        """From here on, no commit under an earlier fencing number succeeds."""
        keys, held = self.keys, self.fence
        await self._disconnect()
        if not seize and int(await self._connection.redis.get(keys.lease) or held) != held:
            self.fence = 0
            return False
        self.redis = await self._connection.servers.pin(keys.lease)
        arguments = LEASE_SECONDS * 1000, "any" if seize else held
        self.fence = await self.run("redis/acquire", [keys.lease, keys.fence], *arguments) or 0
        return bool(self.fence)

    async def renew(self, seconds: int = LEASE_SECONDS) -> bool:
        run = self._connection.run
        return bool(
            self.fence and await run("redis/renew", [self.keys.lease], self.fence, seconds * 1000)
        )

    async def check(self) -> None:
        if int(await self.redis.get(self.keys.lease) or -1) != self.fence:
            raise LeaseLostError

    async def release(self) -> None:
        try:
            await self.renew(0)
        finally:
            self.fence = 0
            await self._disconnect()

    async def run(
        self, script: str, keys: Sequence[str], *arguments: Argument, confirm: bool = False
    ) -> Any:
        replicas = self._connection.replicas if confirm else 0
        return await run_one_on(self.redis, Call(script, keys, arguments), replicas)

    async def _disconnect(self) -> None:
        client, self.redis = self.redis, None
        if client:
            await client.aclose()
