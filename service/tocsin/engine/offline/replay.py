"""Runs the engine over readings that are already at hand, doing each refit on the spot."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.links import Links
from tocsin.domain.log.changes import AlarmEvent
from tocsin.domain.log.entries import Configure, Entry, Fitted, Flush, Rows
from tocsin.domain.log.history import HISTORY, merge_history
from tocsin.domain.log.models import ModelVersion, RefitJob
from tocsin.domain.settings.streams import Settings
from tocsin.engine.engine import Engine
from tocsin.engine.judging.refits import Refit, bins_wanted, run_refits
from tocsin_detectors.arrays import Records


def raise_fault(name: str, error: Exception) -> None:
    raise error


def _merged(pieces: Iterable[bytes]) -> Records:
    return merge_history(np.frombuffer(b"".join(pieces), HISTORY))


class Replay:
    def __init__(self, on_fault: Callable[[str, Exception], None] = raise_fault) -> None:
        """`on_fault` is told when a detector raises on a stream."""
        self.engine, self._on_fault = Engine(), on_fault
        self.events: list[Alarm] = []  # every change to an alarm
        self.gone_far: dict[str, int] = {}
        self._alarms: dict[str, Alarm] = {}
        self.models: defaultdict[str, list[ModelVersion]] = defaultdict(list)
        self.states: dict[str, bytes] = {}
        # By slot: the pieces as they were written, each with its latest bin.
        self._history: defaultdict[int, list[tuple[int, bytes]]] = defaultdict(list)
        self._slots: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._cells: defaultdict[str, dict[int, bytes]] = defaultdict(dict)
        self._sequence = 0

    @property
    def alarms(self) -> list[Alarm]:
        """Each alarm once, in its latest state."""
        return list(self._alarms.values())

    def create(self, name: str, settings: Settings) -> None:
        self.apply(Configure(name, settings.text))

    def feed(
        self, name: str, readings: Records, links: Links | None = None, received: int | None = None
    ) -> None:
        if len(readings):
            self.apply(Rows.of([name], np.array([len(readings)]), readings, received, links=links))

    def flush(self, name: str) -> None:
        self.apply(Flush(name))

    def history(self, name: str) -> Records:
        return _merged(piece for _, piece in self._pieces_of(name))

    def _pieces_of(self, name: str) -> list[tuple[int, bytes]]:
        return self._history[self._slots[name]] if name in self._slots else []

    def apply(self, entry: Entry) -> None:
        pending = [entry]
        while pending or self.engine.has_unfinished_work:
            if pending:
                self._sequence += 1
                self.engine.apply(self._sequence, pending.pop(0))
            else:
                self.engine.resume()
            pending += self._settle()

    def _settle(self) -> list[Fitted]:
        changes = self.engine.take_changes()
        events = [x.alarm for x in changes.alarms if isinstance(x, AlarmEvent)]
        self.events += events
        self._alarms |= {alarm.id: alarm for alarm in events}
        for key, event in changes.firing.items():
            if self._alarms[key].state == "firing":
                self._alarms[key] = event.alarm
        for key, time in changes.gone_far.items():
            self.gone_far.setdefault(key, time)
        for name, error in changes.faults.items():
            if error:
                self._on_fault(name, error)
        for name in changes.erased:
            for kept in (self._slots, self._cells, self.models, self.states):
                kept.pop(name, None)
        for name in changes.dropped_models:
            self.models.pop(name, None)
        self._slots |= changes.slots
        self._names |= {slot: name for name, slot in changes.slots.items()}
        for states in changes.states:
            for at, slot in enumerate(states.slots.tolist()):
                self.states[self._names[slot]] = states.whole(at)
        for new in changes.history:
            starts = np.flatnonzero(np.diff(new.slots, prepend=-1))
            for slot, own in zip(new.slots[starts], np.split(new.records, starts)[1:], strict=True):
                self._history[slot].append((int(own["index"].max()), own.tobytes()))
        for slot in changes.vacated:
            self._history.pop(slot, None)
        for name, index in changes.withdrawn:
            self._cells[name].pop(index, None)
        for name, bins in changes.cells.items():
            for index, cells in bins:
                self._cells[name].setdefault(index, cells)
        for name, models in changes.models.items():
            self.models[name] += models
        return run_refits([*map(self._refit, changes.refits)], self._on_fault)

    def _refit(self, job: RefitJob) -> Refit:
        def read(bins: range) -> Records:
            # Only what reaches into them, so a refit costs no more late in a long file.
            return _merged(x for last, x in self._pieces_of(job.stream) if last >= bins.start)

        base = next((x for x in reversed(self.models[job.stream]) if x.version == job.base), None)
        history = read(bins := bins_wanted(job, base))
        if (wanted := bins_wanted(job, base, history)) != bins:
            history = read(wanted)
        return Refit(job, wanted, history, self._cells[job.stream], base)
