"""Each receiver's queue, and its place in the alarm log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tocsin.domain.alerting.deliveries import Delivery, QueueChanges, SavedQueue, labels_of
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.config.receivers import OF_INCIDENTS
from tocsin.store import keys as hub
from tocsin.store.alarms.grouping import alarms_in
from tocsin.store.alarms.log import Alarms, EventLog, Incidents
from tocsin.store.redis.commands import Commands
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import Lease, LeaseLostError

_COUNTS = ("delivered", "failed", "dropped", "held")


@dataclass(frozen=True)
class News:
    deliveries: list[Delivery]  # all but what is withheld
    missed: int  # events that retention took before they were read
    cursor: int
    is_all: bool


class Deliveries:
    def __init__(self, connection: Connection, queue: str = "") -> None:
        """The `queue` says which log there is news of."""
        self._connection, self._redis = connection, connection.redis
        of_incidents = queue.endswith(OF_INCIDENTS)
        self.log: EventLog[Any] = Incidents(connection) if of_incidents else Alarms(connection)
        self._stages = hub.INCIDENT_STAGES if of_incidents else hub.ALARM_STAGES

    async def add_receiver(self, name: str) -> bool:
        """From its first enrolment on, a receiver misses nothing. False during a restore."""
        feed = hub.INCIDENT_FEED if name.endswith(OF_INCIDENTS) else hub.FEED
        keys = [hub.META, feed, hub.RECEIVERS, hub.ReceiverKeys(name).progress]
        return bool(await self._connection.run("alarms/add_receiver", keys, name))

    async def remove_receiver(self, name: str, seconds: int) -> int | None:
        """Delete a receiver that has not been enrolled for so long. Returns its queue's length."""
        own = hub.ReceiverKeys(name)
        keys = [hub.RECEIVERS, own.lease, own.fence, *own.lasting]
        lost: int | None = await self._connection.run("alarms/remove_receiver", keys, name, seconds)
        return lost

    async def names(self) -> list[str]:
        return sorted(name.decode() for name in await self._redis.hkeys(hub.RECEIVERS))

    async def totals(self) -> dict[str, dict[str, int]]:
        """For each receiver: delivered, failed (attempts), dropped, queued, and silenced."""
        names, pipeline = await self.names(), self._connection.pipeline()
        for keys in map(hub.ReceiverKeys, names):
            pipeline.hmget(keys.progress, _COUNTS).hlen(keys.queued)
        replies = await pipeline.execute()
        return {
            name.removesuffix(OF_INCIDENTS): {
                key: int(count or 0) for key, count in zip(_COUNTS, counts, strict=True)
            }
            | {"queued": queued}
            for name, counts, queued in zip(names, replies[::2], replies[1::2], strict=True)
        }

    async def news(self, after: int, limit: int) -> News:
        page = await self.log.events(after, limit)
        cursor = page.found[-1].number if page.found else page.latest
        deliveries = []
        for event in page.found:
            item, parts = self.log.kind.model_validate_json(event.alarm), []
            if event.timely and item.state == "firing" and isinstance(item, Incident):
                parts = list(map(labels_of, await alarms_in(self._connection, item)))
            if event.timely or item.state == "resolved":
                facts = {"number": event.number, "logged": event.logged, "labels": labels_of(item)}
                deliveries.append(Delivery(alarm=item, parts=parts, **facts))
        return News(deliveries, max(page.dropped - after, 0), cursor, cursor >= page.latest)

    async def forgotten(self, alarm_ids: Sequence[str]) -> set[str]:
        """Those of the alarms that have resolved, and are past retention."""
        stages = await self._redis.hmget(self._stages, alarm_ids) if alarm_ids else []
        return {each for each, stage in zip(alarm_ids, stages, strict=True) if stage is None}


class ReceiverLease(Lease[hub.ReceiverKeys]):
    """The right to send to one receiver, and to write its queue."""

    def __init__(self, connection: Connection, name: str) -> None:
        super().__init__(connection, hub.ReceiverKeys(name))

    async def load(self) -> SavedQueue:
        progress, queued, announced = await self.run("redis/hashes", self.keys.lasting)
        if b"cursor" not in progress:  # A restore has begun.
            raise LeaseLostError
        cursor = int(progress[progress.index(b"cursor") + 1])
        return SavedQueue(cursor, _in_order(queued), _in_order(announced))

    async def commit(self, changes: QueueChanges) -> None:
        own, commands = self.keys, Commands()
        if changes.cursor is not None:
            commands.add("HSET", own.progress, "cursor", changes.cursor)
        if changes.held is not None:
            commands.add("HSET", own.progress, "held", changes.held)
        for name, count in changes.counts.items():
            commands.add("HINCRBY", own.progress, name, count)
        for key, changed in ((own.queued, changes.queued), (own.announced, changes.announced)):
            bodies = {str(at): x.model_dump_json() if x else None for at, x in changed.items()}
            commands.update_hash(key, bodies)
        if commands.keys:
            keys, arguments = [own.fence, *commands.keys], [self.fence, *commands.arguments]
            if await self.run("redis/commit", keys, *arguments, confirm=True) is None:
                raise LeaseLostError


def _in_order(fields: list[bytes]) -> list[Delivery]:
    """The messages of a storm have numbers of their own, which are negative."""
    return sorted(map(Delivery.model_validate_json, fields[1::2]), key=lambda x: abs(x.number))
