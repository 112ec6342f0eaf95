"""Service-wide numbers. They live in the store, so every process reports the same ones."""

from collections import Counter
from collections.abc import Iterable

from tocsin.store import keys as hub
from tocsin.store.connection import Connection


class Totals:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def add(self, name: str, count: int) -> None:
        await self._connection.redis.hincrby(hub.COUNTS, name, count)

    async def read(self) -> Counter[str]:
        pipeline = self._connection.pipeline()
        pipeline.hgetall(hub.COUNTS).xlen(hub.REFITS).xlen(hub.URGENT_REFITS)
        pipeline.zlexcount(hub.ALARM_INDEX, "(firing ", "(firing!")
        for keys in self._connection.partitions:
            pipeline.hgetall(keys.counts).hlen(keys.catalog).xlen(keys.log).hlen(keys.waiting)
            pipeline.hlen(keys.faults)
        counts, queued, urgent, firing, *rest = await pipeline.execute()
        totals = Counter(
            queued_refits=queued + urgent,
            firing=firing,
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
