"""The queue of refit jobs. A job stays in it until its answer is in the stream's log."""

from collections.abc import Sequence
from dataclasses import dataclass

from redis import ResponseError

from tocsin.domain.models import RefitJob
from tocsin.store import keys
from tocsin.store.codecs import decode_job, encode
from tocsin.store.connection import Connection

# A job whose worker has not been heard from for this long goes to another.
ABANDONED_SECONDS = 8
# Workers share one name, as jobs move on by idle time and the server forgets no name.
_GROUP = _WORKER = "refit"
_JOBS_PER_CALL = 1000


@dataclass(frozen=True)
class Claim:
    entry_id: bytes
    job: RefitJob
    attempt: int


def _name_of(job: RefitJob) -> str:
    return f"{job.born} {job.ticket} {job.stream}"


class RefitQueue:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    async def offer(self, jobs: Sequence[RefitJob]) -> None:
        """Queue the jobs that are not queued already."""
        for at in range(0, len(jobs), _JOBS_PER_CALL):
            some = jobs[at : at + _JOBS_PER_CALL]
            pairs = [each for job in some for each in (_name_of(job), encode(job))]
            await self._connection.run("offer", [keys.REFITS, keys.QUEUED], _GROUP, *pairs)

    async def take(self, seconds: float) -> Claim | None:
        """An abandoned job if there is one, else the next, waiting up to `seconds` for it."""
        redis, attempt = self._redis, 1
        try:
            idle = ABANDONED_SECONDS * 1000
            _, items, *_ = await redis.xautoclaim(keys.REFITS, _GROUP, _WORKER, idle, count=1)
            if items:
                pending = await redis.xpending_range(keys.REFITS, _GROUP, *[items[0][0]] * 2, 1)
                attempt = sum(each["times_delivered"] for each in pending)
            else:
                block = int(seconds * 1000)
                found = await redis.xreadgroup(_GROUP, _WORKER, {keys.REFITS: ">"}, 1, block)
                items = found[0][1] if found else []
        except ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
            await self._connection.run("offer", [keys.REFITS, keys.QUEUED], _GROUP)
            return None
        return Claim(items[0][0], decode_job(items[0][1][b"job"]), attempt) if items else None

    async def keep(self, claim: Claim) -> None:
        """Say that the job is still being worked on."""
        await self._redis.xclaim(keys.REFITS, _GROUP, _WORKER, 0, [claim.entry_id], justid=True)

    async def finish(self, claim: Claim) -> None:
        await self._connection.run(
            "finish", [keys.REFITS, keys.QUEUED], _GROUP, claim.entry_id, _name_of(claim.job)
        )
