"""What a partition's owner does by the clock: ticks, retention, and the repair of lost jobs."""

import time

from tocsin.domain.config.service import Config
from tocsin.engine.engine import Engine
from tocsin.store.alarms.log import Alarms, Incidents
from tocsin.store.partition.owner import Partition
from tocsin.store.partition.refits import RefitQueue
from tocsin.store.redis.connection import Connection
from tocsin.store.status.presence import Presence
from tocsin_detectors.durations import SECOND

TICK_SECONDS = 0.5
_OFFER_SECONDS = 15
_RETENTION_SECONDS = 5
_EXPIRED_AT_ONCE = 1000


class Maintenance:
    def __init__(self, connection: Connection, config: Config, partition: Partition) -> None:
        self._config, self._partition = config, partition
        self._alarms, self._presence = Alarms(connection), Presence(connection)
        self._refits, self._incidents = RefitQueue(connection), Incidents(connection)
        self._next_tick = self._next_offer = self._next_retention = 0.0
        self._jobs_cursor = 0

    async def offer_lost_jobs(self) -> None:
        """A crash or a failover may come between a stream's request and the queue."""
        if time.monotonic() >= self._next_offer:
            # A few at a time, as thousands may fall due together.
            self._jobs_cursor, jobs = await self._partition.jobs(self._jobs_cursor)
            await self._refits.offer(jobs)
            pause = TICK_SECONDS if self._jobs_cursor else _OFFER_SECONDS
            self._next_offer = time.monotonic() + pause

    async def tick(self, engine: Engine) -> None:
        """The clock reaches the engine through the log, behind every row that came before."""
        if time.monotonic() < self._next_tick:
            return
        self._next_tick = time.monotonic() + TICK_SECONDS
        await self._partition.lease.check()
        now = time.time_ns() // 1000
        if engine.wants_tick(now) and await self._presence.senders_can_be_heard():
            await self._partition.tick(now)

    async def enforce_retention(self, engine: Engine) -> None:
        if time.monotonic() < self._next_retention:
            return
        config, done, idle = self._config, True, []
        # Ages count from a restore or a long outage, or an old store would empty on opening.
        in_service = await self._presence.seconds_in_service() * SECOND
        if self._partition.number == 0:
            seconds = config.alarm_age // SECOND if in_service >= config.alarm_age else None
            done = await self._alarms.forget(seconds, config.max_alarm_events)
            done &= await self._incidents.forget(seconds, config.max_alarm_events)
        if in_service >= config.idle_stream_age:
            idle = engine.idle_streams(time.time_ns() // 1000, config.idle_stream_age)
        if idle:
            await self._partition.expire(idle[:_EXPIRED_AT_ONCE])
        # Whatever is left is tried again soon, at a moment when the log may be empty.
        wait = _RETENTION_SECONDS if done and not idle else TICK_SECONDS / 10
        self._next_retention = time.monotonic() + wait
