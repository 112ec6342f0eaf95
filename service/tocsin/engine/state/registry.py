"""The streams of one engine, and the cohort that each belongs to."""

from collections import deque
from collections.abc import Iterable

from tocsin.domain.log.changes import Changes, SavedStream
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.stream import Stream
from tocsin.engine.state.upgrade import is_outdated


class StreamRegistry:
    def __init__(self, slots_used: int) -> None:
        self._slots_used = slots_used
        self._free_slots: list[int] = []
        self.streams: dict[str, Stream] = {}
        self.cohorts: dict[str, Cohort] = {}

    def create(self, changes: Changes, name: str, settings: str, born: int) -> Stream:
        changes.counts["slots"] += not self._free_slots
        slot = self._free_slots.pop() if self._free_slots else self._slots_used
        changes.settings[name], changes.slots[name] = settings, slot
        return self._add(name, load_settings(settings), slot, born)

    def reuse(self, slots: Iterable[int]) -> None:
        """The lowest go first, so that streams which are written together stay neighbours."""
        if used := [each for each in slots if each < self._slots_used]:
            self._free_slots = sorted({*self._free_slots, *used}, reverse=True)

    def _add(self, name: str, settings: Settings, slot: int, born: int) -> Stream:
        cohort, self._slots_used = self._cohort_for(settings), max(self._slots_used, slot + 1)
        stream = self.streams[name] = Stream(
            name, settings, cohort, cohort.add(name, settings, slot, born)
        )
        return stream

    def restore(self, changes: Changes, saved: SavedStream) -> Stream:
        stream = self._add(saved.name, load_settings(saved.settings), saved.slot, born=0)
        stream.cohort.restore(stream.row, saved.state)
        stream.staged = saved.staged
        if is_outdated(stream.settings, saved):
            stream.rebuild_model(changes)
        elif saved.model:
            stream.cohort.set_model(stream.row, saved.model)
        stream.queue = deque(sorted(saved.parked, key=lambda parked: parked.place)) or None
        return stream

    def remove(self, stream: Stream) -> None:
        del self.streams[stream.name]
        self._vacate(stream.cohort, stream.row)

    def move(self, stream: Stream, settings: Settings) -> None:
        """Give a stream settings under which its bins still hold."""
        old, old_row, new = stream.cohort, stream.row, self._cohort_for(settings)
        stream.settings = settings
        if new is old:
            new.configure(old_row, settings)
            return
        stream.cohort, stream.row = new, new.add(stream.name, settings, stream.slot, born=0)
        keeps_model = settings.keeps_models_of(old.settings)
        for name in old.parts.keys() - ({"open"} if keeps_model else {"open", "detector"}):
            new.parts[name][stream.row] = old.parts[name][old_row]
        old_ring, new_ring = old.parts["open"][old_row], new.parts["open"][stream.row]
        for index in range(stream.clock["open_from"], stream.clock["newest_bin"] + 1):
            new_ring[index % len(new_ring)] = old_ring[index % len(old_ring)]
        if keeps_model:
            new.put_arrays(stream.row, {name: x[old_row, ...] for name, x in old.models.items()})
        else:
            stream.plan["version"] = 0
        if old_row in old.schedules:
            new.schedules[stream.row] = old.schedules[old_row]
        if old_row in old.recent:
            new.recent[stream.row] = old.recent[old_row]
        if old_row in old.expectations:
            new.expectations[stream.row] = old.expectations[old_row]
        if new.binner.has_names:
            network = new.networks[stream.row] = old.networks[old_row]
            network.options_changed |= settings.options != old.settings.options
        self._vacate(old, old_row)

    def _cohort_for(self, settings: Settings) -> Cohort:
        if settings.cohort_key not in self.cohorts:
            self.cohorts[settings.cohort_key] = Cohort(settings.unlabelled)
        return self.cohorts[settings.cohort_key]

    def _vacate(self, cohort: Cohort, row: int) -> None:
        cohort.remove(row)
        if cohort.is_empty:
            del self.cohorts[cohort.settings.cohort_key]
