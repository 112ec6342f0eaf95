"""What grouping reads and writes. One worker does it, under a lease, and commits all at once."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.times import EARLIEST, parse_time
from tocsin.store import keys
from tocsin.store.alarms.log import Alarms, stream_prefix, time_prefix
from tocsin.store.redis.commands import Commands
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.lease import Lease, LeaseLostError

_EXAMINED_AT_ONCE = 500
# A member's fields, among which are its own id, first, and its incident's.
_unpack_membership = msgspec.msgpack.Decoder(list[Any]).decode


def _place(raised: int, item_id: str) -> str:
    return f"{time_prefix(raised)}-{item_id}"


async def member_ids(connection: Connection, group: str, since: int, until: int) -> list[str]:
    """Of a group's alarms that were raised in this span."""
    prefix = stream_prefix(group)
    ends = f"[{prefix} {time_prefix(max(since, EARLIEST))}", f"({prefix} {time_prefix(until)}."
    found = await connection.redis.zrangebylex(keys.MEMBER_INDEX, *ends)
    return [each.decode().partition("-")[2] for each in found]


async def alarms_in(connection: Connection, incident: Incident) -> list[Alarm]:
    """All of them, also beyond those that it lists."""
    ids = incident.alarms
    if len(ids) < incident.alarm_count:
        group, span = json.dumps(incident.group, sort_keys=True), (incident.start, incident.latest)
        nearby = await member_ids(connection, group, *map(parse_time, span))
        members = map(_unpack_membership, await packed_members(connection, nearby))
        ids = [each[0] for each in members if incident.id in each]
    return list((await Alarms(connection).get_many(ids)).values())


async def packed_members(connection: Connection, ids: Sequence[str]) -> list[bytes]:
    return list(filter(None, await connection.redis.hmget(keys.MEMBERS, ids))) if ids else []


class Grouping(Lease[keys.GroupingKeys]):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection, keys.GroupingKeys())
        self._commands, self._latest, self._swept = Commands(), 0, "-"

    async def load(self) -> tuple[int, int, dict[str, bytes]]:
        """The last alarm event grouped, the last from before incidents, and the unsettled ones."""
        fields = ["latest", "grouped", "upgraded_at"]
        latest, grouped, upgraded = await self.redis.hmget(keys.INCIDENT_FEED, fields)
        self._commands, self._latest = Commands(), int(latest or 0)
        unsettled = await self.redis.hgetall(keys.UNSETTLED)
        return (
            int(grouped or 0),
            int(upgraded or 0),
            {name.decode(): each for name, each in unsettled.items()},
        )

    async def gone_far(self) -> dict[str, int]:
        return {x.decode(): int(y) for x, y in (await self.redis.hgetall(keys.GONE_FAR)).items()}

    async def take_updated(self, most: int) -> list[str]:
        """Some firing alarms that have changed. The next commit forgets them."""
        found = await self.redis.zrange(keys.UPDATED, 0, most - 1, withscores=True)
        if found:
            self._commands.add("ZREMRANGEBYSCORE", keys.UPDATED, 0, int(found[-1][1]))
        return [alarm_id.decode() for alarm_id, _ in found]

    async def told(self) -> dict[str, bytes]:
        return {x.decode(): each for x, each in (await self.redis.hgetall(keys.TOLD)).items()}

    def keep_told(self, incident_id: str, packed: bytes | None) -> None:
        self._commands.update_hash(keys.TOLD, {incident_id: packed})

    def forget_gone_far(self, ids: Iterable[str]) -> None:
        self._commands.update_hash(keys.GONE_FAR, dict.fromkeys(ids))

    def keep_member(self, group: str, raised: int, alarm_id: str, packed: bytes) -> None:
        self._commands.add("HSET", keys.MEMBERS, alarm_id, packed)
        place = f"{stream_prefix(group)} {_place(raised, alarm_id)}"
        self._commands.add("ZADD", keys.MEMBER_INDEX, 0, place)

    def keep_unsettled(self, incidents: Mapping[str, bytes | None]) -> None:
        self._commands.update_hash(keys.UNSETTLED, incidents)

    def keep(self, incident: Incident, old: Incident | None) -> None:
        """Its current state, which is no event."""
        add = self._commands.add
        if old:
            place = _place(parse_time(old.raised), old.id)
            add("ZREM", keys.INCIDENT_INDEX, f"all {place}", f"firing {place}")
        else:
            add("HINCRBY", keys.COUNTS, "incidents", 1)
        place = _place(parse_time(incident.raised), incident.id)
        for prefix in ("all", "firing")[: (not incident.withdrawn) + (incident.state == "firing")]:
            add("ZADD", keys.INCIDENT_INDEX, 0, f"{prefix} {place}")
        add("HSET", keys.INCIDENTS, incident.id, incident.model_dump_json())

    def log(self, incident: Incident, timely: bool) -> None:
        self._latest += 1
        add, number = self._commands.add, self._latest
        place = _place(parse_time(incident.raised), incident.id)
        ends = f"{incident.id} {number} {place} all" if incident.state == "resolved" else ""
        body, now = incident.model_dump_json(), int(time.time())
        fields = "alarm", body, "at", now, "ends", ends, "timely", int(timely)
        add("XADD", keys.INCIDENT_EVENTS, f"0-{number}", *fields)
        add("HSET", keys.INCIDENT_STAGES, incident.id, number)
        add("HSET", keys.INCIDENT_FEED, "latest", number)

    async def sweep(self) -> None:
        """Forget some of the members whose alarms are past retention."""
        found = await self.redis.zrangebylex(
            keys.MEMBER_INDEX, self._swept, "+", 0, _EXAMINED_AT_ONCE
        )
        ids = [each.partition(b"-")[2] for each in found]
        self._swept = f"({found[-1].decode()}" if len(found) == _EXAMINED_AT_ONCE else "-"
        stages = await self.redis.hmget(keys.ALARM_STAGES, ids) if ids else []
        for place, alarm_id, stage in zip(found, ids, stages, strict=True):
            if stage is None:
                self._commands.add("ZREM", keys.MEMBER_INDEX, place)
                self._commands.add("HDEL", keys.MEMBERS, alarm_id)

    async def commit(self, grouped: int | None) -> None:
        commands, self._commands = self._commands, Commands()
        if grouped is not None:
            commands.add("HSET", keys.INCIDENT_FEED, "grouped", grouped)
        if commands.keys:
            touched, arguments = (
                [self.keys.fence, *commands.keys],
                [self.fence, *commands.arguments],
            )
            if await self.run("redis/commit", touched, *arguments, confirm=True) is None:
                raise LeaseLostError
