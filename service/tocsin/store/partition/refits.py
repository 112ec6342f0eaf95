"""The queue of refit jobs. A job stays in it until its answer is in the stream's log."""

from collections.abc import Sequence
from dataclasses import dataclass

from redis import ResponseError

from tocsin.domain.log.models import RefitJob
from tocsin.store import keys
from tocsin.store.codecs import decode_job, encode
from tocsin.store.redis.connection import Connection

# A job whose worker has not been heard from for this long goes to another.
ABANDONED_SECONDS = 8
# Workers share one name, as jobs move on by idle time and the server forgets no name.
_GROUP = _WORKER = "refit"
_JOBS_PER_CALL = 1000


@dataclass(frozen=True)
class Claim:
    queue: str
    entry_id: bytes
    job: RefitJob
    attempt: int


def _name_of(job: RefitJob) -> str:
    return f"{job.born} {job.ticket} {job.stream}"


class RefitQueue:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    async def offer(self, jobs: Sequence[RefitJob], *, urgent: bool = False) -> None:
        """Queue the jobs that are not queued already. Urgent ones go before all others."""
        touched = [keys.URGENT_REFITS if urgent else keys.REFITS, keys.QUEUED]
        for at in range(0, len(jobs), _JOBS_PER_CALL):
            some = jobs[at : at + _JOBS_PER_CALL]
            pairs = [each for job in some for each in (_name_of(job), encode(job))]
            await self._connection.run("partition/offer_refits", touched, _GROUP, *pairs)

    async def take(self, seconds: float, most: int = 1) -> list[Claim]:
        """The next jobs, waiting up to `seconds` for one. An abandoned one comes alone."""
        try:
            for queue in keys.REFIT_QUEUES:
                if claims := await self._abandoned(queue) or await self._next([queue], most, None):
                    return claims
            return await self._next(keys.REFIT_QUEUES, most, int(seconds * 1000))
        except ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
        for queue in keys.REFIT_QUEUES:
            await self._connection.run("partition/offer_refits", [queue, keys.QUEUED], _GROUP)
        return await self.take(seconds, most)

    async def keep(self, claims: Sequence[Claim]) -> None:
        """Say that the jobs are still being worked on."""
        for queue in {each.queue for each in claims}:
            ids = [each.entry_id for each in claims if each.queue == queue]
            await self._redis.xclaim(queue, _GROUP, _WORKER, 0, [*ids], justid=True)

    async def finish(self, claims: Sequence[Claim]) -> None:
        for queue in {each.queue for each in claims}:
            own = [y for x in claims if x.queue == queue for y in (x.entry_id, _name_of(x.job))]
            await self._connection.run("partition/finish_refit", [queue, keys.QUEUED], _GROUP, *own)

    async def _abandoned(self, queue: str) -> list[Claim]:
        idle = ABANDONED_SECONDS * 1000
        _, items, *_ = await self._redis.xautoclaim(queue, _GROUP, _WORKER, idle, count=1)
        for entry_id, fields in items:
            pending = await self._redis.xpending_range(queue, _GROUP, entry_id, entry_id, 1)
            attempt = sum(each["times_delivered"] for each in pending)
            return [Claim(queue, entry_id, decode_job(fields[b"job"]), attempt)]
        return []

    async def _next(
        self, queues: Sequence[str], most: int, milliseconds: int | None
    ) -> list[Claim]:
        fresh = dict.fromkeys(queues, ">")
        found = await self._redis.xreadgroup(_GROUP, _WORKER, fresh, most, milliseconds)
        return [
            Claim(queue.decode(), entry_id, decode_job(fields[b"job"]), 1)
            for queue, items in found or ()
            for entry_id, fields in items
        ]
