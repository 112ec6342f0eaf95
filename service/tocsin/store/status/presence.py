"""Which processes are alive."""

from tocsin.store import keys
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import LEASE_SECONDS

API_HEARTBEAT_SECONDS = 2
_LONGEST_CATCH_UP_SECONDS = 60
_RETRY_SECONDS = 30  # for a sender that was refused to come back
_API_EXPIRY_SECONDS = 6


class Presence:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._run = connection, connection.run

    async def heartbeat(self, worker: str, seconds: int = LEASE_SECONDS) -> list[str]:
        """Mark a detect worker as alive for so long, and list all that are."""
        workers = await self._run("status/heartbeat", [keys.WORKERS], worker, seconds * 1000)
        return sorted(each.decode() for each in workers)

    async def api_is_up(self, turned_senders_away: bool = False) -> None:
        pause = _RETRY_SECONDS if turned_senders_away else 0
        limits = _API_EXPIRY_SECONDS, _LONGEST_CATCH_UP_SECONDS
        await self._run("status/api_heartbeat", [keys.LISTENING], *limits, pause)

    async def service_is_running(self) -> bool:
        return bool((await self._run("status/presence", [keys.LISTENING, keys.WORKERS]))[0])

    async def senders_can_be_heard(self) -> bool:
        """False while no API process runs or ingest is refused, and while senders catch up."""
        return bool((await self._run("status/presence", [keys.LISTENING, keys.WORKERS]))[1])

    async def seconds_in_service(self) -> int:
        """Since the store was restored, or was last unused for over a day."""
        return int((await self._run("status/presence", [keys.LISTENING, keys.WORKERS]))[2])

    async def unowned_partitions(self) -> int:
        pipeline = self._connection.pipeline()
        for partition in self._connection.partitions:
            pipeline.exists(partition.lease)
        return sum(not owned for owned in await pipeline.execute())
