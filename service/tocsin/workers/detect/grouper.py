"""Follows the alarm log, and keeps the incidents up to date."""

import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable

import msgspec

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.groups import group_of
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.config.service import Config
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import parse_time
from tocsin.engine.alarms.grouping import LONGEST_REACH, Chain, Member, chains_of, unpack_member
from tocsin.engine.alarms.incidents import (
    MOST_COMPARED,
    Scores,
    ends_by,
    incident_id,
    incident_of,
    span_of,
)
from tocsin.engine.state.status import next_bin_of
from tocsin.store.alarms.annotations import Annotations
from tocsin.store.alarms.grouping import Grouping, member_ids, packed_members
from tocsin.store.alarms.log import Alarms, Event, Incidents
from tocsin.store.history.reading import read_history
from tocsin.store.partition.catalog import Catalog
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import Connection
from tocsin.workers.detect.roster import Roster
from tocsin.workers.detect.telling import Told
from tocsin_detectors.durations import MINUTE

_EVENTS_AT_ONCE = 2000
_WATCHED = 20  # of an incident's streams, whose progress ends it
_REFRESH_SECONDS = 10
_UPDATING_SHARE = 0.1  # of the time, at most, goes to following the sizes of firing alarms
_LAGGARD_SECONDS = 600  # for which an incident that has ended waits for its group's other scores


class _Unsettled(msgspec.Struct, array_like=True):
    """An incident that is firing, or whose ranking may still change."""

    group: str
    time: int
    gap: int
    watched: list[str]
    ends_by: float
    give_up_at: float  # in Unix seconds


class Grouper:
    def __init__(self, connection: Connection, config: Config, store: Grouping) -> None:
        self._connection, self._rules, self._store = connection, config.groups, store
        self._alarms, self._incidents = Alarms(connection), Incidents(connection)
        self._catalog, self._streams = Catalog(connection), Streams(connection)
        self._roster, self._changes = Roster(self._catalog, config.groups), Annotations(connection)
        self._refreshed: dict[str, float] = {}
        self._revisits: dict[str, float] = {}  # by alarm: when its incident has news to tell
        self._next_updates = 0.0

    async def load(self) -> None:
        self.cursor, self._upgraded_at, unsettled = await self._store.load()
        self._unsettled = {
            x: msgspec.msgpack.decode(y, type=_Unsettled) for x, y in unsettled.items()
        }
        told = await self._store.told()
        self._told = {x: msgspec.msgpack.decode(y, type=Told) for x, y in told.items()}

    async def step(self) -> bool:
        """Returns whether the log has no more."""
        gone_far = await self._store.gone_far()  # First, so that the log has these alarms.
        page, began = await self._alarms.events(self.cursor, _EVENTS_AT_ONCE), time.monotonic()
        cursor = page.found[-1].number if page.found else max(page.dropped, self.cursor)
        gone_far = gone_far if cursor >= page.latest else {}
        updated = await self._updated() if cursor >= page.latest else []
        changed, due = await self._members_of(page.found, gone_far, updated), await self._due()
        self._store.forget_gone_far(gone_far)
        if due or changed.keys() - {None}:
            await self._roster.refresh()
        for group in changed.keys() | due.keys():
            await self._regroup(group, changed[group], due[group])
        # These were due and have no alarms left, as after a change of rules.
        overdue = began - _REFRESH_SECONDS
        for name in [x for x in self._unsettled if self._refreshed.get(x, 0) < overdue]:
            self._settle(name, None)
        await self._store.commit(cursor if cursor != self.cursor else None)
        self.cursor = cursor
        if updated and not page.found:
            self._next_updates = began + (time.monotonic() - began) / _UPDATING_SHARE
        return cursor >= page.latest

    async def _updated(self) -> list[Alarm]:
        """Firing alarms as they now stand, which have changed or are due to be looked at again."""
        ids = [name for name, due in self._revisits.items() if due <= time.time()]
        for name in ids:
            del self._revisits[name]
        if time.monotonic() >= self._next_updates:
            ids += await self._store.take_updated(_EVENTS_AT_ONCE)
        return [x for x in (await self._alarms.get_many(ids)).values() if x.state == "firing"]

    async def _members_of(
        self, events: list[Event], gone_far: dict[str, int], updated: list[Alarm]
    ) -> defaultdict[str | None, dict[str, Member]]:
        """By group and id, as these events leave them."""
        alarms = [Alarm.model_validate_json(event.alarm) for event in events]
        stored = await packed_members(
            self._connection, list({each.id: 0 for each in alarms + updated} | gone_far)
        )
        members = {each.id: each for each in map(unpack_member, stored)}
        settings = await self._settings_of({x.stream for x in alarms if x.id not in members})
        changed: defaultdict[str | None, dict[str, Member]] = defaultdict(dict)
        for event, alarm in zip(events, alarms, strict=True):
            if alarm.id not in members:
                width = settings[alarm.stream].grid.width if alarm.stream in settings else MINUTE
                members[alarm.id] = Member.of(alarm, width)
            members[alarm.id].timely |= event.timely and event.number > self._upgraded_at
        for alarm in alarms + [each for each in updated if each.id in members]:
            (member := members[alarm.id]).note(alarm)
            changed[group_of(member.labels, self._rules)][member.id] = member
        for member in (members[x] for x in gone_far if x in members):
            if member.gone_far is None and (group := group_of(member.labels, self._rules)):
                member.gone_far, changed[group][member.id] = gone_far[member.id], member
        return changed

    async def _due(self) -> defaultdict[str | None, list[_Unsettled]]:
        """The incidents that have waited long enough to end, or to be ranked again."""
        due: defaultdict[str | None, list[_Unsettled]] = defaultdict(list)
        ending = [each for each in self._unsettled.values() if each.ends_by < math.inf]
        clocks = await self._clocks({name for each in ending for name in each.watched})
        for name, each in self._unsettled.items():
            has_ended = each.ends_by < math.inf and _furthest(clocks, each.watched) > each.ends_by
            if has_ended or time.monotonic() > self._refreshed.get(name, 0) + _REFRESH_SECONDS:
                due[each.group].append(each)
        return due

    async def _regroup(
        self, group: str | None, changed: dict[str, Member], due: list[_Unsettled]
    ) -> None:
        names = self._roster.streams_of(group) if group else []
        if group:
            times = [(x.raised, x.gap) for x in changed.values()] + [(x.time, x.gap) for x in due]
            chains, size = await self._chains_near(group, changed, times, len(names))
        else:
            chains, size = chains_of(changed.values(), 1), 1
        before = {x.id: x.incident for chain in chains for x in chain.members}
        ids = _ids_of(chains)
        stored = await self._incidents.get_many([x for x in {*before.values(), *ids} if x])
        for chain, name in zip(chains, ids, strict=True):
            for member in chain.members:
                if member.incident != name or member.id in changed:
                    member.incident = name
                    packed = msgspec.msgpack.encode(member)
                    self._store.keep_member(group or "", member.raised, member.id, packed)
            if name:
                await self._publish(name, chain, group, names, size, stored.pop(name, None))
        for old in stored.values():
            self._settle(old.id, None)
            self._remember(old.id, None)
            ending = {"state": "resolved", "end": old.end or old.latest, "withdrawn": True}
            gone = old.model_copy(update=ending)
            self._store.keep(gone, old)
            if old.state == "firing":
                self._store.log(gone, timely=False)

    async def _chains_near(
        self, group: str, changed: dict[str, Member], times: list[tuple[int, int]], size: int
    ) -> tuple[list[Chain], int]:
        """All that these times can bear on, each of them whole, and the group's size."""
        margin = LONGEST_REACH + 2 * max(gap for _, gap in times)
        first, last = min(times)[0] - margin, max(times)[0] + margin
        since, until = first - margin, last + margin
        while True:
            ids = await member_ids(self._connection, group, since, until)
            stored = await packed_members(self._connection, ids)
            members = {each.id: each for each in map(unpack_member, stored)} | changed
            # Streams that have been deleted were of the group too.
            size = max(size, len({each.stream for each in members.values()}))
            chains = [
                each
                for each in chains_of(members.values(), size)
                if each.members[-1].raised >= first and each.members[0].raised <= last
            ]
            low = min((each.members[0].raised for each in chains), default=first) - margin
            high = max((each.members[-1].raised for each in chains), default=last) + margin
            if since <= low and high <= until:
                return chains, size
            since, until = min(since, 2 * low - first), max(until, 2 * high - last)

    async def _publish(
        self,
        name: str,
        chain: Chain,
        group: str | None,
        names: list[str],
        size: int,
        old: Incident | None,
    ) -> None:
        scores, clock, is_ranked = dict[str, Scores](), math.inf, True
        watched = list({each.stream: 0 for each in chain.members})[:_WATCHED]
        if size > 1:
            compared = names if size <= MOST_COMPARED else []
            clocks = await self._clocks({*watched, *compared})
            scores, clock = (
                await self._scores(compared, *span_of(chain)),
                _furthest(clocks, watched),
            )
            is_ranked = min(clocks.values(), default=math.inf) >= span_of(chain)[1]
        [new] = await self._changes.added_to([incident_of(chain, group, size, scores, clock)])
        new = new.model_copy(update={"id": name})
        if old:
            kept = {"acknowledged": old.acknowledged or new.acknowledged}
            new = new.model_copy(update=kept | {"worsened": max(old.worsened, new.worsened)})
        if old and old.end and not new.end and not old.withdrawn:
            # A lagging stream's alarm fires in the past. Only one that outlasts the end reopens it.
            firing = [each for each in chain.members if each.end is None]
            clocks = await self._clocks({each.stream for each in firing[:_WATCHED]})
            if all(x <= parse_time(old.end) + firing[0].gap for x in clocks.values()):
                new, is_ranked = new.model_copy(update={"state": old.state, "end": old.end}), False
        if new != old:
            self._store.keep(new, old)
        self._log(new, old, chain)

        earlier, trigger = self._unsettled.get(name), chain.members[0]
        is_waiting = earlier and earlier.give_up_at < math.inf
        give_up_at = (
            earlier.give_up_at if earlier and is_waiting else time.time() + _LAGGARD_SECONDS
        )
        if not group or size <= 1 or (new.end and (is_ranked or time.time() > give_up_at)):
            self._settle(name, None)
        else:
            times = (math.inf, give_up_at) if new.end else (ends_by(chain), math.inf)
            self._settle(name, _Unsettled(group, trigger.raised, trigger.gap, watched, *times))

    def _log(self, new: Incident, old: Incident | None, chain: Chain) -> None:
        """Its opening, its acknowledgement, its end, and all that receivers must hear between."""
        now, told = time.time(), self._told.get(new.id)
        present, is_timely = Told.of(new, chain, now), not new.withheld
        if old and not (told or old.end or old.withheld):  # An earlier release told of it.
            told = msgspec.structs.replace(present, severity=old.severity, worsened=old.worsened)
        opens = not old or (old.end and not new.end) or (old.withheld and is_timely)
        due = told.due(present) if told and not new.end else math.inf
        if opens or due <= now or (old and not new.end and new.worsened > old.worsened):
            self._store.log(new.model_copy(update={"state": "firing", "end": None}), is_timely)
            present.updates = told.updates + 1 if told and due > -math.inf else 0
            told = present if is_timely else None
        elif old and new.acknowledged != old.acknowledged and new.state == old.state:
            self._store.log(new, timely=False)
        if now < due < math.inf:
            self._revisits[chain.members[-1].id] = due
        if new.end and (opens or not (old and old.end)):
            self._store.log(new, is_timely)
        self._remember(new.id, None if new.end else told)

    def _remember(self, name: str, told: Told | None) -> None:
        if told != self._told.pop(name, None):
            self._store.keep_told(name, msgspec.msgpack.encode(told) if told else None)
        if told:
            self._told[name] = told

    def _settle(self, name: str, unsettled: _Unsettled | None) -> None:
        if unsettled != self._unsettled.get(name):
            packed = msgspec.msgpack.encode(unsettled) if unsettled else None
            self._store.keep_unsettled({name: packed})
        self._unsettled.pop(name, None)
        self._refreshed.pop(name, None)
        if unsettled:
            self._unsettled[name], self._refreshed[name] = unsettled, time.monotonic()

    async def _settings_of(self, names: Iterable[str]) -> dict[str, Settings]:
        return (await self._catalog.get_many(self._connection.by_partition(names))).all

    async def _clocks(self, names: Collection[str]) -> dict[str, float]:
        """How far each of these streams has been judged, if it exists."""
        settings = await self._settings_of(names)
        states = await self._streams.committed(list(settings), whole=False)
        return {
            name: chosen.grid.start_of(next_bin_of(stored.state))
            for (name, chosen), stored in zip(settings.items(), states, strict=True)
        }

    async def _scores(self, names: list[str], since: int, until: int) -> dict[str, Scores]:
        grids = {name: each.grid for name, each in (await self._settings_of(names)).items()}
        spans = {x: range(grid.bin_at(since), grid.bin_at(until) + 1) for x, grid in grids.items()}
        found = await read_history(self._connection, spans)
        return {name: Scores.of(found[name], grid) for name, grid in grids.items()}


def _furthest(clocks: dict[str, float], names: list[str]) -> float:
    return max((clocks[name] for name in names if name in clocks), default=math.inf)


def _ids_of(chains: list[Chain]) -> list[str | None]:
    """An incident keeps its id. Of two that have merged, the earlier does."""
    ids: list[str | None] = []
    taken: set[str | None] = {None}
    for chain in chains:
        kept = (each.incident for each in chain.members if each.incident not in taken)
        name = next(kept, incident_id(chain)) if chain.trigger else None
        while name and name in taken:  # An incident has split, and its first part has its id.
            name = hashlib.blake2b(name.encode(), digest_size=10).hexdigest()
        ids.append(name)
        taken.add(ids[-1])
    return ids
