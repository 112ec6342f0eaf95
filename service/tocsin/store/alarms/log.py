"""The logs of alarms and of incidents, and the current state of each."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from tocsin.domain.alerting.alarms import Alarm, AlarmState
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.log.changes import AlarmEvent
from tocsin.domain.log.entries import Feedback
from tocsin.domain.settings.rules import labels_match
from tocsin.domain.times import EARLIEST, format_time, parse_time
from tocsin.store import keys
from tocsin.store.codecs import flatten
from tocsin.store.redis.connection import Connection, sequence_of

# A page is cut short, with a cursor, rather than read more alarms than this in search of matches.
_MOST_EXAMINED = 20_000
_FORGOTTEN_AT_ONCE = 1000


@dataclass(frozen=True)
class Event:
    number: int
    alarm: bytes  # as JSON
    logged: int  # in Unix seconds
    timely: bool  # receivers are to be told of it


@dataclass(frozen=True)
class Events:
    dropped: int  # the number of the last event that is past retention
    latest: int
    found: list[Event]


def stream_prefix(stream: str) -> str:
    return hashlib.blake2b(stream.encode(), digest_size=12).hexdigest()


def time_prefix(time: int) -> str:
    """Text that sorts as the times do."""
    return f"{time - EARLIEST:014x}"


def outbox_fields(event: AlarmEvent | Feedback, *, is_update: bool = False) -> list[str]:
    """What the relay script needs to log and index a change to an alarm."""
    if isinstance(event, Feedback):
        remark = f',"{event.remark}":"{format_time(event.time)}"'
        return _note_fields(event.remark, remark, Alarm.model_validate_json(event.alarm).id)
    alarm = event.alarm
    fields = {
        "state": "update" if is_update else alarm.state,
        "body": alarm.model_dump_json(),
        "id": alarm.id,
        # It rises as the alarm resolves, and if a later stream of that name raises it again.
        "stage": str(2 * event.born + (alarm.state == "resolved")),
        "place": f"{time_prefix(parse_time(alarm.raised))}-{alarm.id}",
        "stream": stream_prefix(alarm.stream),
        "timely": str(int(not alarm.withheld)),
    }
    return flatten(fields)


def gone_far_fields(alarm_id: str, time: int) -> list[str]:
    return _note_fields("gone far", str(time), alarm_id)


def _note_fields(state: str, body: str, alarm_id: str) -> list[str]:
    unused = dict.fromkeys(("stage", "place", "stream", "timely"), "")
    return flatten({"state": state, "body": body, "id": alarm_id} | unused)


_Item = TypeVar("_Item", Alarm, Incident)


class EventLog(Generic[_Item]):
    """Of alarms or of incidents."""

    def __init__(self, connection: Connection, kind: type[_Item], own: Sequence[str]) -> None:
        self._connection, self._redis, self._keys = connection, connection.redis, own
        self._events, self._feed, self._bodies, _, self._index = own[:5]
        self.kind: type[_Item] = kind

    async def get(self, item_id: str) -> _Item | None:
        return (await self.get_many([item_id])).get(item_id)

    async def get_many(self, ids: Sequence[str]) -> dict[str, _Item]:
        fields = [each.encode(errors="replace") for each in ids]
        bodies = await self._redis.hmget(self._bodies, fields) if ids else []
        return {x: self.kind.model_validate_json(y) for x, y in zip(ids, bodies, strict=True) if y}

    async def page(
        self,
        *,
        stream: str | None = None,
        state: AlarmState | None = None,
        since: int | None = None,
        cursor: str | None = None,
        limit: int = 100,
        newest_first: bool = False,
        until: int | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> tuple[list[_Item], str | None]:
        """Those that match, in the order of `raised`, and the cursor of the next page."""
        prefix = stream_prefix(stream) if stream else "firing" if state == "firing" else "all"
        oldest = "" if since is None else time_prefix(since)
        newest = "~" if until is None else time_prefix(until)
        after = min(cursor or newest, newest) if newest_first else max(cursor or "", oldest)
        found: list[_Item] = []
        for _ in range(_MOST_EXAMINED // (limit + 1) + 1):
            read = self._redis.zrevrangebylex if newest_first else self._redis.zrangebylex
            end = f"({prefix} {oldest}" if newest_first else f"({prefix} {newest}"
            members = await read(self._index, f"({prefix} {after}", end, 0, limit + 1)
            places = [member.decode().partition(" ")[2] for member in members]
            ids = [place.partition("-")[2] for place in places]
            bodies = await self._redis.hmget(self._bodies, ids) if ids else []
            for place, body in zip(places, bodies, strict=True):
                # Retention may have dropped it since the index was read.
                item = self.kind.model_validate_json(body) if body else None
                if item and state in (None, item.state) and labels_match(labels or {}, item.labels):
                    if len(found) == limit:
                        return found, after
                    found.append(item)
                after = place
            if len(members) <= limit:
                return found, None
        return found, after

    async def events(self, after: int, limit: int) -> Events:
        """The changes after event number `after`. Nobody sees one that a failover could undo."""
        dropped, latest, found = await self._connection.run(
            "alarms/events", [self._events, self._feed], after, limit, confirm=limit > 0
        )
        return Events(
            dropped,
            latest,
            [
                Event(sequence_of(at), fields[1], int(fields[3]), fields[7] == b"1")
                for at, fields in found
            ],
        )

    async def await_event(self, after: int, seconds: float) -> bool:
        return bool(await self._redis.xread({self._events: f"0-{after}"}, 1, int(seconds * 1000)))

    async def forget(self, seconds: int | None, most_events: int) -> bool:
        """Drop some of what is past retention. Returns whether that was all."""
        arguments = seconds or "", most_events, _FORGOTTEN_AT_ONCE
        dropped: int = await self._connection.run("alarms/forget", self._keys, *arguments)
        return dropped < _FORGOTTEN_AT_ONCE


class Alarms(EventLog[Alarm]):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection, Alarm, keys.LASTING)

    async def latest_update(self) -> int:
        return int(await self._redis.hget(keys.FEED, "updates") or 0)

    async def publish(self, outbox_values: Sequence[bytes]) -> None:
        await self._connection.run(
            "alarms/relay",
            [*keys.LASTING, keys.GONE_FAR, keys.UPDATED],
            *outbox_values,
            confirm=True,
        )


class Incidents(EventLog[Incident]):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection, Incident, keys.INCIDENT_LOG)

    async def have_caught_up(self, event: int, update: int = 0) -> bool:
        """Whether they take account of the alarms up to this event and this update."""
        if await self._redis.hlen(keys.GONE_FAR) or await self._redis.zcount(
            keys.UPDATED, 0, update
        ):
            return False
        return int(await self._redis.hget(keys.INCIDENT_FEED, "grouped") or 0) >= event
