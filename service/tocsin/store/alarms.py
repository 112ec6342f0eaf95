"""The alarm log, and each alarm's current state."""

import hashlib
from dataclasses import dataclass

from tocsin.domain.alarms import Alarm, AlarmState
from tocsin.domain.times import EARLIEST, parse_time
from tocsin.store import keys
from tocsin.store.connection import Connection, sequence_of

# A page is cut short, with a cursor, rather than read more alarms than this in search of matches.
_MOST_EXAMINED = 20_000


@dataclass(frozen=True)
class Event:
    number: int
    alarm: bytes  # as JSON


def _stream_prefix(stream: str) -> str:
    return hashlib.blake2b(stream.encode(), digest_size=12).hexdigest()


def _time_prefix(time: int) -> str:
    """Text that sorts as the times do."""
    return f"{time - EARLIEST:014x}"


def outbox_fields(alarm: Alarm) -> list[str]:
    """What the relay script needs to log and index a change to an alarm."""
    fields = {
        "kind": alarm.state,
        "body": alarm.model_dump_json(),
        "id": alarm.id,
        "place": f"{_time_prefix(parse_time(alarm.raised))}-{alarm.id}",
        "stream": _stream_prefix(alarm.stream),
    }
    return [each for pair in fields.items() for each in pair]


class Alarms:
    def __init__(self, connection: Connection) -> None:
        self._redis = connection.redis

    async def page(
        self,
        *,
        stream: str | None = None,
        state: AlarmState | None = None,
        since: int | None = None,
        cursor: str | None = None,
        limit: int = 100,
    ) -> tuple[list[Alarm], str | None]:
        """Alarms in the order in which they were raised, and the cursor of the next page."""
        prefix = _stream_prefix(stream) if stream else "firing" if state == "firing" else "all"
        after = max(cursor or "", "" if since is None else _time_prefix(since))
        found: list[Alarm] = []
        for _ in range(_MOST_EXAMINED // (limit + 1) + 1):
            members = await self._redis.zrangebylex(
                keys.ALARM_INDEX, f"({prefix} {after}", f"({prefix}!", 0, limit + 1
            )
            places = [member.decode().partition(" ")[2] for member in members]
            ids = [place.partition("-")[2] for place in places]
            bodies = await self._redis.hmget(keys.ALARMS, ids) if ids else []
            for place, alarm in zip(places, map(Alarm.model_validate_json, bodies), strict=True):
                if state in (None, alarm.state):
                    if len(found) == limit:
                        return found, after
                    found.append(alarm)
                after = place
            if len(members) <= limit:
                return found, None
        return found, after

    async def events(self, after: int, limit: int, seconds: float | None = None) -> list[Event]:
        """The changes after event number `after`, waiting up to `seconds` for the first."""
        block = None if seconds is None else int(seconds * 1000)
        found = await self._redis.xread({keys.EVENTS: f"0-{after}"}, limit, block)
        return [
            Event(sequence_of(entry_id), fields[b"alarm"])
            for entry_id, fields in (found[0][1] if found else ())
        ]

    async def latest_event(self) -> int:
        found = await self._redis.xrevrange(keys.EVENTS, count=1)
        return sequence_of(found[0][0]) if found else 0
