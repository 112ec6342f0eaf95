"""The queue of refit jobs. A job stays in it until its answer is in the stream's log."""

from dataclasses import dataclass

from redis import ResponseError

from tocsin.domain.models import RefitJob
from tocsin.store import keys
from tocsin.store.codecs import decode_job
from tocsin.store.connection import Connection

# A job whose worker has not been heard from for this long goes to another.
ABANDONED_SECONDS = 8
_GROUP = "refit"


@dataclass(frozen=True)
class Claim:
    entry_id: bytes
    job: RefitJob


class RefitQueue:
    def __init__(self, connection: Connection, worker: str) -> None:
        self._redis, self._pipeline, self._worker = connection.redis, connection.pipeline, worker

    async def take(self, seconds: float) -> Claim | None:
        """An abandoned job if there is one, else the next, waiting up to `seconds` for it."""
        try:
            idle = ABANDONED_SECONDS * 1000
            _, items, *_ = await self._redis.xautoclaim(
                keys.REFITS, _GROUP, self._worker, idle, count=1
            )
            if not items:
                found = await self._redis.xreadgroup(
                    _GROUP, self._worker, {keys.REFITS: ">"}, 1, int(seconds * 1000)
                )
                items = found[0][1] if found else []
        except ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
            await self._create_group()
            return None
        return Claim(items[0][0], decode_job(items[0][1][b"job"])) if items else None

    async def keep(self, claim: Claim) -> None:
        """Say that the job is still being worked on."""
        await self._redis.xclaim(
            keys.REFITS, _GROUP, self._worker, 0, [claim.entry_id], justid=True
        )

    async def finish(self, claim: Claim) -> None:
        pipeline = self._pipeline().xdel(keys.REFITS, claim.entry_id)
        await pipeline.xack(keys.REFITS, _GROUP, claim.entry_id).execute()

    async def _create_group(self) -> None:
        try:
            await self._redis.xgroup_create(keys.REFITS, _GROUP, "0", mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise
