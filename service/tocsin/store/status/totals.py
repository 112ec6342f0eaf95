"""Service-wide totals and lag. They live in the store, so every process reports the same ones."""

from collections import Counter
from collections.abc import Iterable

from tocsin.domain.log.entries import Rows
from tocsin.store import keys as hub
from tocsin.store.codecs import decode_entry, encode
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.scripting import Call
from tocsin_detectors.durations import SECOND


class Totals:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def add(self, name: str, count: int) -> None:
        await self._connection.redis.hincrby(hub.COUNTS, name, count)

    async def read(self) -> Counter[str]:
        pipeline = self._connection.pipeline()
        pipeline.hgetall(hub.COUNTS).xlen(hub.REFITS).xlen(hub.URGENT_REFITS)
        pipeline.zlexcount(hub.ALARM_INDEX, "(firing ", "(firing!")
        pipeline.zlexcount(hub.INCIDENT_INDEX, "(firing ", "(firing!")
        for keys in self._connection.partitions:
            pipeline.hgetall(keys.counts).hlen(keys.catalog).xlen(keys.log).hlen(keys.waiting)
            pipeline.hlen(keys.faults)
        counts, queued, urgent, firing, incidents, *rest = await pipeline.execute()
        totals = Counter(
            queued_refits=queued + urgent,
            firing=firing,
            firing_incidents=incidents,
            streams=sum(rest[1::5]),
            backlog=sum(rest[2::5]),
            waiting=sum(rest[3::5]),
            faults=sum(rest[4::5]),
        )
        for each in (counts, *rest[::5]):
            totals.update({name.decode(): int(count) for name, count in each.items()})
        return totals

    async def unowned_receivers(self, names: Iterable[str]) -> int:
        pipeline = self._connection.pipeline()
        for name in names:
            pipeline.exists(hub.ReceiverKeys(name).lease)
        return sum(not owned for owned in await pipeline.execute())


# An encoded entry begins with its tag. Of what senders add to a log, only rows carry a time.
_ROWS_TAG = encode("type") + encode(Rows.__name__)


async def lag_seconds(connection: Connection, now: int, streams_wait: bool) -> float:
    """The age of the oldest rows in any log, or of the oldest refit if streams wait for one."""
    calls = [Call("status/oldest", [keys.log], [_ROWS_TAG]) for keys in connection.partitions]
    entries = map(decode_entry, filter(None, await connection.run_many(calls)))
    times = [each.received for each in entries if isinstance(each, Rows) and each.received]
    if streams_wait:
        urgent, others = [await connection.redis.xrange(x, count=1) for x in hub.REFIT_QUEUES]
        for job_id, _ in urgent or others:
            milliseconds = int(job_id.partition(b"-")[0])
            times.append(milliseconds * SECOND // 1000)
    return (now - min([now, *times])) / SECOND
