"""Applies log entries to streams, in order.

A refit takes effect at a bin that is fixed in advance. A stream that gets there before its model
parks whatever else comes for it, and works through that when the model arrives. So the speed of
a refit changes when an alarm is decided, and never which.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import chain, islice

import msgspec
import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.cells import pack_by_bin
from tocsin.domain.log import entries
from tocsin.domain.log.changes import Changes, SavedStream
from tocsin.domain.log.entries import CLOSED_BIN, Entry, weight_of
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.alarms.alarming import alarms_of
from tocsin.engine.binning import catch_up, liveness, strays
from tocsin.engine.binning.arrivals import Arrivals, is_joinable, joinable, stacked
from tocsin.engine.binning.bins import Groups, close_bins
from tocsin.engine.binning.intake import take_in
from tocsin.engine.flows import intake as flow_intake
from tocsin.engine.judging import rounds
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.records import NEVER
from tocsin.engine.state.registry import StreamRegistry
from tocsin.engine.state.stream import Stream
from tocsin_detectors.arrays import Ints

# Past this many bins, work is parked until the changes have been taken, which bounds their size.
_BINS_PER_COMMIT = 200_000
_TOGETHER = 2000  # streams that resume in one call


class Engine:
    def __init__(self, saved: Iterable[SavedStream] = (), slots_used: int = 0) -> None:
        self._registry = StreamRegistry(slots_used)
        self._streams = self._registry.streams
        self._changes = Changes()
        # The streams that have parked entries and may be free to go on.
        self._unfinished: dict[str, None] = {}
        self.restore(saved)

    def restore(self, saved: Iterable[SavedStream]) -> None:
        for each in saved:
            stream = self._registry.restore(self._changes, each)
            if stream.queue or each.name in self._changes.jobs:
                self._unfinished[each.name] = None

    @property
    def has_unfinished_work(self) -> bool:
        """Whether `resume` has something to do once the changes have been taken."""
        return bool(self._unfinished)

    @property
    def is_full(self) -> bool:
        return self._changes.counts["bins"] >= _BINS_PER_COMMIT

    def advance(self, log: deque[tuple[int, Entry]]) -> None:
        """Take numbered entries off the log, until it is empty or the changes must be taken."""
        self.resume()
        while log and not self.is_full:
            sequence, entry = log.popleft()
            if isinstance(entry, entries.Rows):
                self._take_rows(sequence, joinable(entry, log))
            else:
                self._apply(sequence, entry)
            # Models come many at a time, and their streams then go on together.
            if not (isinstance(entry, entries.Fitted) and log and type(log[0][1]) is type(entry)):
                self.resume()

    def apply(self, sequence: int, entry: Entry) -> None:
        """Take in the log's next entry."""
        self._apply(sequence, entry)
        self.resume()

    def _apply(self, sequence: int, entry: Entry) -> None:
        if isinstance(entry, entries.Feedback):
            self._changes.alarms.append(entry)
        if isinstance(entry, entries.FlowRows):
            self._changes.counts["backlog_bytes"] -= weight_of(entry)
        if isinstance(entry, entries.Rows):
            self._take_rows(sequence, [[entry]])
        elif isinstance(entry, entries.Tick):
            for cohort, rows, until in self._overdue(entry.now):
                self._close(sequence, cohort, rows, until)
            for late in self._out_of_patience(entry.now):
                self._bin_one(sequence, late, catch_up.release(late.cohort, late.row, entry.now))
        elif (stream := self._streams.get(entry.stream)) is None:
            if isinstance(entry, entries.Configure):
                self._registry.create(self._changes, entry.stream, entry.settings, born=sequence)
        else:
            if isinstance(entry, entries.Fitted):
                stream.receive(self._changes, entry)
                self._isolate_faults(stream.cohort)
            else:
                stream.park(self._changes, sequence, entry)
            self._unfinished[stream.name] = None

    def resume(self) -> None:
        """Work through parked entries, as far as their streams can go."""
        while len(self._unfinished) > 1 and not self.is_full and self._resume_together():
            pass
        while self._unfinished and not self.is_full:
            name = next(iter(self._unfinished))
            stream = self._streams.get(name)
            if stream and stream.queue and not stream.needs_model:
                parked = stream.unpark(self._changes)
                self._run(stream, parked.sequence, parked.entry)
            else:
                del self._unfinished[name]

    def _resume_together(self) -> bool:
        """Take the next entries that are plain bins or rows, a cohort at a time, if any are."""
        closed, rows = (
            defaultdict[Cohort, list[tuple[int, bytes]]](list),
            defaultdict[bool, list[entries.Rows]](list),
        )
        sequences, room = [], _BINS_PER_COMMIT
        for stream in filter(None, map(self._streams.get, islice(self._unfinished, _TOGETHER))):
            entry = stream.queue[0].entry if stream.queue and not stream.needs_model else None
            if isinstance(entry, entries.Closed):
                closed[stream.cohort].append((stream.row, entry.packed_bins))
                room -= len(entry.packed_bins) // CLOSED_BIN.itemsize
            elif entry and is_joinable(entry):
                rows[entry.samples].append(entry)
                room -= len(entry.readings)
            else:
                continue
            sequences.append(stream.unpark(self._changes).sequence)
            if room <= 0:
                break
        for cohort, members in closed.items():
            own, packed = map(list, zip(*members, strict=True))
            self._judge(min(sequences), cohort, Groups.of(own, packed, CLOSED_BIN))
        for requests in rows.values():
            self._bin_arrivals(min(sequences), Arrivals.of(requests), were_parked=True)
        return bool(sequences)

    def wants_tick(self, now: int) -> bool:
        return bool(self._overdue(now) or self._out_of_patience(now))

    def idle_streams(self, now: int, age: int) -> list[str]:
        return [
            cohort.names[row]
            for cohort in self._registry.cohorts.values()
            for row in liveness.idle(cohort.settings, cohort.clocks, now, age).tolist()
            if not self._streams[cohort.names[row]].queue
        ]

    def reuse_slots(self, slots: Iterable[int]) -> None:
        """Those of which the store holds nothing any more. All changes must have been taken."""
        self._registry.reuse(slots)

    def settings_of(self, name: str) -> Settings:
        return self._streams[name].settings

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, Changes()
        for cohort in self._registry.cohorts.values():
            if cohort.changed:
                changes.states.append(cohort.take_changed())
        cohorts = self._registry.cohorts.values()
        changes.closed_until = max((cohort.closed_until for cohort in cohorts), default=-NEVER)
        return changes

    def _take_rows(self, sequence: int, requests: list[list[entries.Rows]]) -> None:
        self._changes.counts["backlog_bytes"] -= sum(map(weight_of, chain(*requests)))
        self._bin_arrivals(sequence, Arrivals.of([*map(stacked, requests)]), were_parked=False)

    def _bin_arrivals(self, sequence: int, new: Arrivals, *, were_parked: bool) -> None:
        """Streams that are free go a cohort at a time. The others park their own rows."""
        free = dict[Cohort, tuple[list[int], list[int]]]()
        for at, stream in enumerate(map(self._streams.get, new.streams)):
            if stream is None:
                continue  # It was deleted while the request was on its way.
            if stream.queue and new.terms.history and stream.waits_only_for_history_fit():
                stream.unpark(self._changes)
            if stream.queue and not were_parked:
                stream.park_rows(self._changes, sequence, new.part(at))
            elif new.terms.node_names and catch_up.concerns(
                stream.cohort,
                stream.row,
                new.terms,
                new.readings["time"][new.starts[at]],
                new.received[at],
            ):
                self._run(stream, sequence, new.part(at))
            else:
                members = free.get(stream.cohort) or free.setdefault(stream.cohort, ([], []))
                members[0].append(at)
                members[1].append(stream.row)
        for cohort, members in free.items():
            places, rows = np.array(members)
            groups = Groups(rows, new.starts[places], new.stops[places], new.readings)
            if (odd := strays.suspects(cohort, groups, new.terms, new.received[places])).any():
                for at in places[odd].tolist():
                    self._run(self._streams[new.streams[at]], sequence, new.part(at))
                places = places[~odd]
                groups = Groups(rows[~odd], new.starts[places], new.stops[places], new.readings)
            self._bin(sequence, cohort, groups, new.terms, new.received[places])

    def _bin(
        self, sequence: int, cohort: Cohort, readings: Groups, entry: entries.Rows, received: Ints
    ) -> None:
        closed = take_in(cohort, readings, entry, received, self._changes)
        self._refit_rewritten(sequence, cohort, readings.rows.tolist() if entry.history else [])
        self._judge(sequence, cohort, closed)

    def _refit_rewritten(self, sequence: int, cohort: Cohort, loaded: list[int]) -> None:
        """Streams that have `loaded` history refit at once."""
        for row in loaded:
            stream = self._streams[cohort.names[row]]
            stream.cancel_refit(self._changes)
            self._defer(stream, sequence, entries.Refit(stream.name, "history"))
        for row, index in cohort.rewritten.items():
            self._streams[cohort.names[row]].repeat_refit(self._changes, index)
        cohort.rewritten.clear()

    def _bin_one(self, sequence: int, stream: Stream, entry: entries.Rows) -> None:
        readings = Groups.single(stream.row, entry.readings)
        self._bin(sequence, stream.cohort, readings, entry, np.array([entry.received or 0]))

    def _out_of_patience(self, now: int) -> list[Stream]:
        found = (
            self._streams[cohort.names[row]]
            for cohort in self._registry.cohorts.values()
            for row in catch_up.out_of_patience(cohort, now)
        )
        return [stream for stream in found if not stream.queue]

    def _overdue(self, now: int) -> list[tuple[Cohort, Ints, Ints]]:
        found = []
        for cohort in self._registry.cohorts.values():
            rows, until = liveness.overdue(
                cohort.settings, cohort.clocks, cohort.parts["pace"], now
            )
            # A later tick will catch up with a stream that is waiting.
            free = [
                not (self._streams[cohort.names[row]].queue or catch_up.holds_clock(cohort, row))
                for row in rows.tolist()
            ]
            if any(free):
                found.append((cohort, rows[free], until[free]))
        return found

    def _close(self, sequence: int, cohort: Cohort, rows: Ints, until: Ints) -> None:
        closed = close_bins(cohort.settings, cohort.parts, rows, until)
        self._judge(sequence, cohort, cohort.binner.finish(cohort.networks, closed))

    def _close_one(self, sequence: int, stream: Stream, until: int) -> None:
        if stream.clock["started"]:
            self._close(sequence, stream.cohort, np.array([stream.row]), np.array([until]))

    def _judge(self, sequence: int, cohort: Cohort, closed: Groups) -> None:
        changes = self._changes
        cohort.changed.update(closed.rows.tolist())
        for row in cohort.recent.keys() & closed.rows.tolist() if cohort.recent else ():
            if cohort.recent[row].flows:
                self._share_flows(sequence, cohort, row)
        while len(closed.rows):
            done = rounds.judge_round(cohort, closed)
            self._record(cohort, done)
            self._isolate_faults(cohort)
            going_on = []
            for at in np.flatnonzero(done.outcome != rounds.FINISHED):
                stream = self._streams[cohort.names[closed.rows[at]]]
                if done.outcome[at] == rounds.REFIT_DUE and not stream.puts_off_refit:
                    stream.request_refit(changes, "schedule")
                stream.install_if_due(changes)
                self._isolate_faults(cohort)
                if stream.needs_model or self.is_full:
                    rest = closed.records[done.rest[at] : closed.stops[at]]
                    self._defer(stream, sequence, entries.Closed(stream.name, rest.tobytes()))
                else:
                    going_on.append(at)
            closed = Groups(
                closed.rows[going_on], done.rest[going_on], closed.stops[going_on], closed.records
            )

    def _share_flows(self, sequence: int, cohort: Cohort, row: int) -> None:
        for derived in flow_intake.closed_flows(cohort, row):
            if derived.stream == cohort.names[row]:
                flow_intake.keep_talkers(self._streams[derived.stream], derived.talkers)
            else:
                self._hand_to(derived.stream, sequence, derived)

    def _hand_to(self, name: str, sequence: int, entry: Entry) -> None:
        if stream := self._streams.get(name):
            stream.park(self._changes, sequence, entry)
            self._unfinished[name] = None

    def _record(self, cohort: Cohort, done: rounds.Round) -> None:
        changes = self._changes
        changes.counts["bins"] += len(done.batch.index)
        firing: dict[str, Alarm] = {}
        for alarm in alarms_of(cohort, done, firing, changes.gone_far):
            changes.alarms.append(self._streams[alarm.stream].event_of(alarm))
        for alarm in firing.values():
            changes.firing[alarm.id] = self._streams[alarm.stream].event_of(alarm)
        for row, cells in done.stepped.cells.items():
            changes.cells[cohort.names[row]] += pack_by_bin(cells)
        if len(done.batch.index):
            changes.history.append(rounds.history_of(cohort, done))

    def _defer(self, stream: Stream, sequence: int, entry: Entry) -> None:
        """Make this the next thing that the stream does."""
        stream.park(self._changes, sequence, entry, first=True)
        self._unfinished[stream.name] = None

    def _run(self, stream: Stream, sequence: int, entry: Entry) -> None:
        match entry:
            case entries.Rows():
                if ready := _ready(stream.cohort, stream.row, entry):
                    self._bin_one(sequence, stream, ready)
            case entries.FlowRows():
                own, singles, amendments = flow_intake.take_flows(stream, entry, self._changes)
                for rows in singles:
                    self._hand_to(rows.streams[0], sequence, rows)
                for each in amendments:
                    if each.stream == stream.name:
                        self._run(stream, sequence, each)
                    else:
                        self._hand_to(each.stream, sequence, each)
                if own.packed_readings:
                    self._bin_one(sequence, stream, own)
            case entries.Amendment():
                rest = flow_intake.amend(stream, entry.rows, self._changes)
                loaded = [stream.row] * (entry.rows.history and not rest)
                self._refit_rewritten(sequence, stream.cohort, loaded)
                if rest:
                    self._bin_one(sequence, stream, rest)
                    stream.clock["live"] = False
            case entries.Derived() if entry.rows.packed_readings:
                flow_intake.keep_talkers(stream, entry.talkers)
                rest = msgspec.structs.replace(entry.rows, packed_readings=b"")
                self._defer(stream, sequence, msgspec.structs.replace(entry, rows=rest))
                self._bin_one(sequence, stream, entry.rows)
                stream.clock["live"] = False  # Its source's clock closes its bins.
            case entries.Derived():
                self._close_one(sequence, stream, stream.settings.grid.bin_at(entry.until))
            case entries.Flush() if catch_up.waiting(stream.cohort, stream.row):
                self._defer(stream, sequence, entry)
                self._bin_one(sequence, stream, catch_up.release(stream.cohort, stream.row))
            case entries.Closed():
                bins = np.frombuffer(entry.packed_bins, CLOSED_BIN)
                self._judge(sequence, stream.cohort, Groups.single(stream.row, bins))
            case entries.Flush():
                stream.clock["received"] = 0  # Whatever comes next is no stray.
                self._close_one(sequence, stream, stream.clock["newest_bin"] + 1)
                stream.cohort.parts["holes"][stream.row]["used"] = False  # Its last bin is whole.
            case entries.Refit() if stream.can_refit(entry.reason):
                stream.request_refit(self._changes, entry.reason)
                self._defer(stream, sequence, entries.Closed(stream.name))
            case entries.Rollback() if entry.model.born == stream.plan["born"]:
                stream.roll_back(self._changes, entry.model)
                self._isolate_faults(stream.cohort)
                self._defer(stream, sequence, entries.Closed(stream.name))
            case entries.Feedback():
                stream.apply_feedback(self._changes, entry)
                self._isolate_faults(stream.cohort)
            case entries.Unexpect():
                stream.cohort.expectations.pop(stream.row, None)
                stream.touch()
            case entries.Configure():
                self._configure(stream, sequence, entry)
            case entries.Delete():
                self._erase(stream)

    def _configure(self, stream: Stream, sequence: int, entry: entries.Configure) -> None:
        old, new, clock = stream.settings, load_settings(entry.settings), stream.clock
        if not new.keeps_history_of(old):
            self._defer(stream, sequence, entry)
            self._erase(stream)
        elif (until := clock["newest_bin"] + 1 - new.open_bins) > clock["open_from"]:
            # A shorter grace first closes the bins that it no longer has room for.
            self._defer(stream, sequence, entry)
            self._close_one(sequence, stream, until)
        else:
            if not new.keeps_models_of(old):
                stream.interrupt(self._changes)
                stream.cancel_refit(self._changes)
                self._changes.drop_models(stream.name)
            self._registry.move(stream, new)
            self._changes.settings[stream.name] = entry.settings
            if new.fit_key != old.fit_key:
                self._defer(stream, sequence, entries.Refit(stream.name, "settings"))

    def _isolate_faults(self, cohort: Cohort) -> None:
        for row, error in list(cohort.faults.items()):
            stream = self._streams[cohort.names[row]]
            stream.interrupt(self._changes)
            stream.fail(self._changes, error)
        cohort.faults.clear()

    def _erase(self, stream: Stream) -> None:
        """Forget a stream. What is parked behind that goes to its successor, if it has one."""
        stream.interrupt(self._changes)
        self._changes.erase(stream.name, stream.slot)
        self._registry.remove(stream)
        while stream.queue:
            parked = stream.unpark(self._changes)
            if isinstance(parked.entry, entries.Configure):
                settings, born = parked.entry.settings, parked.sequence
                self._registry.create(
                    self._changes, stream.name, settings, born
                ).queue = stream.queue
                break


def _ready(cohort: Cohort, row: int, new: entries.Rows) -> entries.Rows | None:
    """The readings that need not wait for slower ones."""
    received = new.received or 0
    if catch_up.concerns(cohort, row, new, new.readings["time"][0], received):
        return catch_up.sift(cohort, row, new)
    readings = Groups.single(row, new.readings)
    is_suspect = strays.suspects(cohort, readings, new, np.array([received]))[0]
    return strays.sift(cohort, row, new) if is_suspect else new
