"""Serves one receiver, for as long as this worker holds its lease."""

import logging
import time
from collections.abc import Sequence

from tocsin.domain.alerting.deliveries import Delivery
from tocsin.domain.config.service import Config
from tocsin.store.alarms.deliveries import Deliveries, ReceiverLease
from tocsin.store.alarms.silences import Silences
from tocsin.store.redis.connection import Connection
from tocsin.workers.notify.delivery_queue import DeliveryQueue, backoff
from tocsin.workers.notify.senders import Sender
from tocsin_detectors.durations import SECOND

logger = logging.getLogger(__name__)

_EVENTS_AT_ONCE = 500
_IDLE_SECONDS = 0.5
# Short, as a receiver that refuses one message may well take the next.
_LONGEST_PAUSE_SECONDS = 10
_REPORT_SECONDS = 60
_SIZE = ("summary", "score", "details", "streams")


class ReceiverRunner:
    def __init__(
        self,
        connection: Connection,
        config: Config,
        name: str,
        lease: ReceiverLease,
        queue: DeliveryQueue,
        sender: Sender,
    ) -> None:
        self._deliveries = Deliveries(connection, name)
        self._config, self._name, self._silences = config, name, Silences(connection)
        self._lease, self._queue, self._sender = lease, queue, sender
        self._failed_rounds = 0
        self._paused_until = self._next_report = 0.0

    async def step(self) -> None:
        """Read some of the log, then send some of the queue or wait for more."""
        await self._lease.check()
        queue, at_once = self._queue, self._sender.at_once
        caught_up = await self._read()
        queue.hold(await self._silences.current() if len(queue) else (), time.time())
        self._trim()
        await self._lease.commit(queue.take_changes())
        now, batch = time.time(), []
        if time.monotonic() >= self._paused_until:
            batch = queue.due(now, at_once)
            if caught_up:  # or an alarm that has resolved could be resent as firing
                batch += await self._as_they_stand(queue.resends(now, at_once - len(batch)))
        if batch:
            await self._send(batch)
            await self._lease.commit(queue.take_changes())
        elif caught_up:
            await self._deliveries.log.await_event(queue.cursor, _IDLE_SECONDS)

    async def _as_they_stand(self, resends: list[Delivery]) -> list[Delivery]:
        """With each one's present size. Any other news of it is still in the log."""
        present = await self._deliveries.log.get_many([x.alarm.id for x in resends if x.is_firing])
        for at, each in enumerate(resends):
            if (now := present.get(each.alarm.id)) and now.state == "firing":
                size = {key: getattr(now, key) for key in _SIZE if hasattr(now, key)}
                resends[at] = each.model_copy(update={"alarm": each.alarm.model_copy(update=size)})
        return resends

    async def _read(self) -> bool:
        """Returns whether the log has no more."""
        queue, limit = self._queue, _EVENTS_AT_ONCE
        room = self._config.max_queued_deliveries - len(queue)
        if room > 0:
            limit = min(limit, room)
        elif not self._failed_rounds and queue.due(time.time(), 1):
            return False  # While a receiver keeps working, the rest can wait in the log.
        news = await self._deliveries.news(queue.cursor, limit)
        if news.missed:
            queue.missed(news.missed, await self._deliveries.forgotten(queue.open_alarms()))
            logger.error(
                "%s: dropped %d events that left the alarm log unread", self._name, news.missed
            )
        queue.read(news.deliveries, news.cursor)
        return news.is_all

    def _trim(self) -> None:
        most, oldest = self._config.max_queued_deliveries, self._config.delivery_age / SECOND
        for limit, dropped in (
            ("delivery_retention", self._queue.trim(len(self._queue), time.time() - oldest)),
            ("max_queued_deliveries", self._queue.trim(most, 0)),
        ):
            if dropped:
                logger.error("%s: dropped %d deliveries (%s)", self._name, dropped, limit)

    async def _send(self, batch: Sequence[Delivery]) -> None:
        outcomes = await self._sender.send(batch)
        for delivery, failure in zip(batch, outcomes, strict=False):
            if failure and failure.is_final:
                self._queue.rejected(delivery)
                logger.error("%s rejected %s: %s", self._name, delivery.alarm.id, failure.cause)
            else:
                (self._queue.failed if failure else self._queue.succeeded)(delivery, time.time())
        failures = [each for each in outcomes if each and not each.is_final]
        self._failed_rounds = self._failed_rounds + 1 if len(failures) == len(outcomes) else 0
        self._paused_until = time.monotonic() + self._sender.pause
        if not failures:
            return
        worst, now = max(failures, key=lambda each: each.wait), time.monotonic()
        pause = backoff(self._failed_rounds, _LONGEST_PAUSE_SECONDS) if self._failed_rounds else 0
        self._paused_until = now + max(pause, worst.wait, self._sender.pause)
        if now >= self._next_report or worst.wait > _REPORT_SECONDS:
            self._next_report = now + _REPORT_SECONDS
            logger.warning("%s failed: %s; %d queued", self._name, worst.cause, len(self._queue))
