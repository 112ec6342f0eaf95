"""What one receiver is still to be told, and when. It has no I/O and no clock.

The deliveries of one lane go in order, each after the one before it has succeeded. A lane is an
alarm. For Alertmanager it is a stream, since a stream's alarms have the same labels there.
"""

import random
from collections import OrderedDict
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import islice

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.deliveries import STORM_PREFIX, Delivery, QueueChanges, SavedQueue
from tocsin.domain.alerting.silences import Silence
from tocsin.domain.config.receivers import Receiver
from tocsin.workers.notify.storms import Storms

_LONGEST_BACKOFF_SECONDS = 300
# An Alertmanager that missed a resolution is likely to be back within this.
_RESOLVED_RESEND_SECONDS = 300


def backoff(failures: int, longest: float) -> float:
    """Seconds, doubling from one, less up to a quarter so that retries spread out."""
    return min(2.0 ** min(failures - 1, 30), longest) * random.uniform(0.75, 1)


@dataclass
class _Queued:
    delivery: Delivery
    failures: int = 0
    due: float = 0
    held_at: float = 0  # when it was last seen to be held. Its age counts from then.


@dataclass
class _Told:
    delivery: Delivery
    first: float
    latest: float


class DeliveryQueue:
    def __init__(self, receiver: Receiver, saved: SavedQueue) -> None:
        self.cursor, self._receiver, self._changes = saved.cursor, receiver, QueueChanges()
        self._queued: OrderedDict[int, _Queued] = OrderedDict()  # by number, the oldest first
        self._silences: Sequence[Silence] = ()
        self._held: dict[int, bool] = {}  # by number, under those silences
        self._held_count: int | None = None
        self._lanes: dict[str, list[Delivery]] = {}
        self._storms, self._openings = Storms(), list[Delivery]()  # those since the last `hold`
        # By lane, the latest that the receiver has. The one that was sent longest ago comes first.
        self._told: OrderedDict[str, _Told] = OrderedDict()
        for delivery in saved.announced:
            self._told[self._lane_of(delivery)] = _Told(delivery, 0, 0)
        for delivery in saved.queued:
            self._append(delivery)

    def __len__(self) -> int:
        return len(self._queued)

    def take_changes(self) -> QueueChanges:
        changes, self._changes = self._changes, QueueChanges()
        return changes

    def read(self, deliveries: list[Delivery], cursor: int) -> None:
        """Queue the alarms that the receiver wants, and what becomes of those."""
        for delivery in deliveries:
            if firing := self._continued_by(delivery):
                kept = {"labels": firing.labels, "in_storm": firing.in_storm}
                delivery = delivery.model_copy(update=kept)
            elif not (delivery.is_firing and delivery.is_wanted_by(self._receiver)):
                continue
            elif self._receiver.pages:
                self._openings.append(delivery)
            self._append(delivery)
            self._changes.queued[delivery.number] = delivery
        if cursor != self.cursor:
            self.cursor = self._changes.cursor = cursor

    def hold(self, silences: Sequence[Silence], now: float) -> None:
        """Hold back what these mute or a storm gathers, and forget what has ended meanwhile."""
        if silences != self._silences:
            self._silences, self._held = silences, {}
        self._gather_openings()
        for lane, waiting in list(self._lanes.items()):
            while len(waiting) > 1 and self._is_held(waiting[0]):
                self._discard(lane, "silenced")
        if self._receiver.pages:
            self._tell_of_storm(now)
        held = [waiting[0] for waiting in self._lanes.values() if self._is_held(waiting[0])]
        for each in held:
            self._queued[each.number].held_at = now
        if len(held) != self._held_count:
            self._held_count = self._changes.held = len(held)

    def _gather_openings(self) -> None:
        openings, self._openings = self._openings, []
        for opening in (x for x in openings if x.number in self._queued and not self._is_muted(x)):
            for each in self._storms.burst_with(opening):
                if each.number in self._queued and not self._queued[each.number].delivery.in_storm:
                    self._set_in_storm(self._lane_of(each), True)

    def _tell_of_storm(self, now: float) -> None:
        waiting = [each[0] for each in self._lanes.values() if each[0].in_storm]
        lanes = (x for x in (*self._lanes, *self._told) if x.startswith(STORM_PREFIX))
        last = next((x for x in map(self._latest_in, lanes) if x and x.is_firing), None)
        gathered = [each for each in waiting if not self._is_muted(each)]
        if news := self._storms.news(gathered, last, self.cursor, now):
            self._append(news)
            self._changes.queued[news.number] = news
        for each in waiting if self._storms.is_over(gathered, last, now) else ():
            self._set_in_storm(self._lane_of(each), False)

    def _set_in_storm(self, lane: str, in_storm: bool) -> None:
        for at, old in enumerate(waiting := self._lanes[lane]):
            waiting[at] = new = old.model_copy(update={"in_storm": in_storm})
            self._queued[new.number].delivery = self._changes.queued[new.number] = new

    def due(self, now: float, limit: int) -> list[Delivery]:
        """Every first delivery and every retry passes through here."""
        return list(islice(self._due(now), limit))

    def resends(self, now: float, limit: int) -> list[Delivery]:
        """What Alertmanager has, and must hear again."""
        return list(islice(self._resends(now), limit))

    def rejected(self, delivery: Delivery) -> None:
        """The receiver will never take this message."""
        self._changes.counts["failed"] += 1
        if delivery.number in self._queued:
            self._discard(self._lane_of(delivery), "dropped")

    def succeeded(self, delivery: Delivery, now: float) -> None:
        lane = self._lane_of(delivery)
        if delivery.number in self._queued:
            self._pop(lane, "delivered")
            self._forget(lane)
            if delivery.is_firing:
                self._changes.announced[delivery.number] = delivery
            if delivery.is_firing or self._receiver.alertmanager:
                self._told[lane] = _Told(delivery, now, now)
        elif delivery.is_firing or now < self._told[lane].first + _RESOLVED_RESEND_SECONDS:
            self._told[lane].latest = now
            self._told.move_to_end(lane)
        else:
            self._forget(lane)

    def failed(self, delivery: Delivery, now: float) -> None:
        self._changes.counts["failed"] += 1
        if queued := self._queued.get(delivery.number):
            queued.failures += 1
            queued.due = now + backoff(queued.failures, _LONGEST_BACKOFF_SECONDS)

    def trim(self, most: int, logged_since: float) -> int:
        """Drop the oldest, past a number or an age. Returns how many."""
        before = len(self)
        for queued in list(self._queued.values()):
            oldest = queued.delivery
            if len(self) <= most and oldest.logged >= logged_since:
                break
            lane = self._lane_of(oldest)
            is_next = oldest.number in self._queued and self._lanes[lane][0] is oldest
            if is_next and (len(self) > most or queued.held_at < logged_since):
                self._discard(lane, "dropped")
        return before - len(self)

    def open_alarms(self) -> list[str]:
        """The ids of the alarms whose resolution is still to be read."""
        latest = filter(None, map(self._latest_in, {*self._lanes, *self._told}))
        return [each.alarm.id for each in latest if each.is_firing and not each.is_storm]

    def missed(self, events: int, ended: Set[str]) -> None:
        """Events left the log unread, among them the resolutions of the alarms that `ended`."""
        self._changes.counts["dropped"] += events
        for lane in {*self._lanes, *self._told}:
            if (latest := self._latest_in(lane)) and latest.alarm.id in ended:
                while lane in self._lanes:
                    self._pop(lane, "dropped")
                self._forget(lane)

    def _due(self, now: float) -> Iterator[Delivery]:
        for queued in self._queued.values():
            delivery = queued.delivery
            is_next = self._lanes[lane := self._lane_of(delivery)][0] is delivery
            if queued.due <= now and is_next and not self._is_held(delivery):
                yield delivery.after(self._told[lane].delivery) if lane in self._told else delivery

    def _is_held(self, delivery: Delivery) -> bool:
        return (delivery.in_storm and delivery.is_firing) or self._is_muted(delivery)

    def _is_muted(self, delivery: Delivery) -> bool:
        if delivery.number not in self._held:
            muted = delivery.is_muted_by(self._silences) and not delivery.is_storm
            self._held[delivery.number] = delivery.is_firing and muted
        return self._held[delivery.number]

    def _resends(self, now: float) -> Iterator[Delivery]:
        if self._receiver.alertmanager:
            sent_by = now - self._receiver.alertmanager.resend_seconds
            for lane, told in self._told.items():
                if told.latest > sent_by:
                    return
                if lane not in self._lanes:
                    yield told.delivery

    def _lane_of(self, delivery: Delivery) -> str:
        alarm = delivery.alarm
        return (
            alarm.stream if self._receiver.alertmanager and isinstance(alarm, Alarm) else alarm.id
        )

    def _latest_in(self, lane: str) -> Delivery | None:
        if lane in self._lanes:
            return self._lanes[lane][-1]
        return self._told[lane].delivery if lane in self._told else None

    def _continued_by(self, later: Delivery) -> Delivery | None:
        latest = self._latest_in(self._lane_of(later))
        is_open = latest and latest.is_firing and latest.alarm.id == later.alarm.id
        return latest if is_open else None

    def _append(self, delivery: Delivery) -> None:
        self._queued[delivery.number] = _Queued(delivery)
        self._lanes.setdefault(self._lane_of(delivery), []).append(delivery)

    def _pop(self, lane: str, outcome: str) -> None:
        number = self._lanes[lane].pop(0).number
        if not self._lanes[lane]:
            del self._lanes[lane]
        del self._queued[number]
        self._held.pop(number, None)
        self._changes.queued[number] = None
        self._changes.counts[outcome] += 1

    def _discard(self, lane: str, outcome: str) -> None:
        """A lane's first delivery. Its resolution goes too, unless the receiver has the alarm."""
        first, told = self._lanes[lane][0], self._told.get(lane)
        self._pop(lane, outcome)
        is_known = told and told.delivery.is_firing and told.delivery.alarm.id == first.alarm.id
        if not first.is_firing:
            self._forget(lane)
        elif lane in self._lanes and not (self._lanes[lane][0].is_firing or is_known):
            self._pop(lane, outcome)

    def _forget(self, lane: str) -> None:
        if (told := self._told.pop(lane, None)) and told.delivery.is_firing:
            self._changes.announced[told.delivery.number] = None
