"""Tells of a burst of incidents as one. It has no I/O and no clock."""

from collections import deque
from collections.abc import Sequence

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.deliveries import STORM_PREFIX, Delivery, kind_of
from tocsin.domain.alerting.incidents import MOST_STREAMS, Incident
from tocsin.domain.times import format_time
from tocsin_detectors.durations import SECOND

_BURST, _BURST_SECONDS = 20, 60  # More than so many that open within this time are a storm.
# Once no more than a few are left, and none has ended for a while, each is told on its own.
_FEW, _CALM_SECONDS, _GATHERING_SECONDS = 5, 300, 10
_GROWTH_SECONDS = 30  # It is told again when it has doubled, or has stopped growing for this long.
_NAMED = 3


class Storms:
    def __init__(self) -> None:
        self._openings: deque[Delivery] = deque()
        self._size, self._changed = 0, 0.0

    def burst_with(self, opening: Delivery) -> Sequence[Delivery]:
        """The openings that this one shows to be part of a storm."""
        self._openings.append(opening)
        while self._openings[0].logged < opening.logged - _BURST_SECONDS:
            self._openings.popleft()
        if len(self._openings) <= _BURST:
            return ()
        burst = list(self._openings)
        self._openings.popleft()
        return burst

    def is_over(self, gathered: Sequence[Delivery], last: Delivery | None, now: float) -> bool:
        """If so, those that it has gathered are to be told on their own."""
        calm = _CALM_SECONDS if last else _GATHERING_SECONDS
        return not gathered or (len(gathered) <= _FEW and self._quiet(gathered, now) >= calm)

    def _quiet(self, gathered: Sequence[Delivery], now: float) -> float:
        """For how long their number has not changed."""
        if len(gathered) != self._size:
            self._size, self._changed = len(gathered), now
        return now - self._changed

    def news(
        self, gathered: Sequence[Delivery], last: Delivery | None, cursor: int, now: float
    ) -> Delivery | None:
        """What to add to the `last` message of the open storm."""
        quiet, told = self._quiet(gathered, now), last.alarm if last else None
        assert not isinstance(told, Alarm)
        # No event has these numbers, as they are negative.
        if told and self.is_over(gathered, last, now):
            ending = {"state": "resolved", "end": format_time(int(now * SECOND))}
            return _delivery(told.model_copy(update=ending), -2 * cursor - 1, now)
        known = told.alarm_count if told else _FEW
        has_grown = len(gathered) > known and (
            not told or len(gathered) >= 2 * known or quiet >= _GROWTH_SECONDS
        )
        if has_grown and not (last and last.number == -2 * cursor):
            return _delivery(_storm_of(gathered, told), -2 * cursor, now)
        return None


def _delivery(storm: Incident, number: int, now: float) -> Delivery:
    labels = storm.labels | {"incident": storm.id}
    return Delivery(number=number, logged=int(now), alarm=storm, labels=labels)


def _storm_of(gathered: Sequence[Delivery], told: Incident | None) -> Incident:
    items = sorted((x.alarm for x in gathered), key=lambda x: getattr(x, "severity", "warning"))
    names = [x.stream if isinstance(x, Alarm) else x.group_text for x in items[:_NAMED]]
    streams = [x.stream if isinstance(x, Alarm) else x.streams[0] for x in items[:MOST_STREAMS]]
    shared = set.intersection(*({*each.labels.items()} for each in items))
    return Incident(
        id=told.id if told else f"{STORM_PREFIX}{gathered[0].alarm.id}",
        group={},
        state="firing",
        severity="critical",
        start=min(each.start for each in items),
        raised=told.raised if told else min(each.raised for each in items),
        latest=max(each.raised for each in items),
        end=None,
        streams=streams,
        alarms=[],
        alarm_count=len(items),
        worsened=0,
        summary=f"A storm of {len(items):,} {kind_of(items[0])}s, such as {'; '.join(names)}",
        labels=dict(sorted(shared)),
    )
