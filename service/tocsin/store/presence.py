"""Which processes are alive."""

from tocsin.store import keys
from tocsin.store.connection import Connection
from tocsin.store.partition import LEASE_SECONDS

API_HEARTBEAT_SECONDS = 2
_API_EXPIRY_SECONDS = 6
_LONGEST_CATCH_UP_SECONDS = 60


class Presence:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._scripts = connection, connection.scripts

    async def roll_call(self, worker: str, seconds: int = LEASE_SECONDS) -> list[str]:
        """Mark a detect worker as alive for so long, and list all that are."""
        workers = await self._scripts["roll_call"]([keys.WORKERS], [worker, seconds * 1000])
        return sorted(each.decode() for each in workers)

    async def api_is_up(self) -> None:
        await self._scripts["listening"](
            [keys.LISTENING], [_API_EXPIRY_SECONDS, _LONGEST_CATCH_UP_SECONDS]
        )

    async def senders_can_be_heard(self) -> bool:
        """False while no API process runs, and while senders catch up after that."""
        return bool(await self._scripts["listening"]([keys.LISTENING]))

    async def unowned_partitions(self) -> int:
        pipeline = self._connection.pipeline()
        for partition in self._connection.partitions:
            pipeline.exists(partition.lease)
        return sum(not owned for owned in await pipeline.execute())
