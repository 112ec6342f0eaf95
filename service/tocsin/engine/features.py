"""A vector stream's open bins. Each feature is aggregated as a stream of its own would be."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tocsin.domain.links import LAYER, Links
from tocsin.domain.settings import Settings
from tocsin.engine.binning import AGGREGATES, add_reading
from tocsin.engine.records import NEVER, OPEN_BIN
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.traffic import CELL, NONE, Cells

_SLOT = np.dtype([("index", "<i8"), ("feature", "<i8"), *OPEN_BIN.descr])
_COUNTER = np.dtype([("counter_time", "<i8"), ("counter", "<f8")])


@kernel
def _add_readings(
    counters: Records, slots: Records, places: Ints, readings: Records, aggregate: int, width: int
) -> None:
    for at in range(len(readings)):
        slot, reading = slots[places[at]], readings[at]
        add_reading(counters[slot.feature], slot, reading.time, reading.value, aggregate, width)


@dataclass
class OpenFeatures:
    names: list[str] = field(default_factory=list)
    counters: Records = field(default_factory=lambda: np.zeros(0, _COUNTER))  # one for each name
    slots: Records = field(default_factory=lambda: np.zeros(0, _SLOT))  # by bin, then by feature

    def add(self, settings: Settings, readings: Records, links: Links) -> None:
        """Take in readings that are in time order."""
        if not len(readings):
            return
        known = {name: at for at, name in enumerate(self.names)}
        numbers = np.array([known.setdefault(name, len(known)) for name in links.names])
        fresh = np.array([(-NEVER, np.inf)] * (len(known) - len(self.names)), _COUNTER)
        self.names, self.counters = list(known), np.concatenate([self.counters, fresh])

        index = np.concatenate([self.slots["index"], settings.grid.index(readings["time"])])
        feature = np.concatenate([self.slots["feature"], numbers[links.keys[:, LAYER]]])
        keys, places = np.unique(index * len(known) + feature, return_inverse=True)
        slots, held = np.zeros(len(keys), _SLOT), len(self.slots)
        slots[places[:held]] = self.slots
        slots["index"], slots["feature"] = np.divmod(keys, len(known))
        aggregate, width = AGGREGATES.index(settings.aggregate), settings.grid.width
        _add_readings(self.counters, slots, places[held:], readings, aggregate, width)
        self.slots = slots

    def take_before(self, settings: Settings, stop: int) -> Cells:
        closed, self.slots = np.split(self.slots, [self.slots["index"].searchsorted(stop)])
        closed = closed[closed["weight"] > 0]
        records = np.full(len(closed), NONE, CELL)
        records["index"], records["layer"] = closed["index"], closed["feature"]
        divided = settings.aggregate in ("mean", "counter")
        records["value"] = closed["total"] / (closed["weight"] if divided else 1)
        cells = Cells.of(self.names, records)
        self._forget_idle(settings)
        return cells

    def _forget_idle(self, settings: Settings) -> None:
        """Names come and go. Only an open bin or a recent counter reading keeps one."""
        read = self.counters["counter_time"]
        kept = read > read.max(initial=0) - settings.window * settings.grid.width
        kept[self.slots["feature"]] = True
        self.names = [name for name, keep in zip(self.names, kept, strict=True) if keep]
        self.counters, self.slots = self.counters[kept], self.slots.copy()
        self.slots["feature"] = (kept.cumsum() - 1)[self.slots["feature"]]

    def packed(self) -> tuple[list[str], bytes, bytes]:
        return self.names, self.counters.tobytes(), self.slots.tobytes()

    @classmethod
    def unpack(cls, names: list[str], counters: bytes, slots: bytes) -> Self:
        return cls(names, np.frombuffer(counters, _COUNTER), np.frombuffer(slots, _SLOT))
