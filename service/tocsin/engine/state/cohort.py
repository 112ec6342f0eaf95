"""Streams that differ only in labels and policy, in arrays so that one call steps them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.alerting.feedback import Expectation
from tocsin.domain.errors import TocsinError
from tocsin.domain.log.changes import States
from tocsin.domain.log.models import ModelVersion
from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.binners import binner_of
from tocsin.engine.judging.steppers import stepper_of
from tocsin.engine.state.network import Network
from tocsin.engine.state.records import LAYOUT, NEVER, PLAN, Recent, Tail, state_layout
from tocsin.engine.state.upgrade import upgraded
from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model
from tocsin_detectors.policy.rules import RULES


class Cohort:
    """Each stream owns one row of every array."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings  # Its labels and its policy are one stream's, and not for use.
        self.own_settings: list[Settings] = []
        self.rules = np.zeros(1, RULES)
        self.layout = state_layout(settings)
        self.parts: dict[str, Records] = {
            name: np.zeros(1, self.layout[name]) for name in self.layout.names or ()
        }
        self.plans, self.clocks = self.parts["plan"], self.parts["clock"]
        self.binner, self.stepper = binner_of(settings), stepper_of(self)
        self.models: dict[str, NDArray[Any]] = {}
        self.networks: dict[int, Network] = {}
        self.expectations: dict[int, list[Expectation]] = {}
        self.recent: dict[int, Recent] = {}
        self.schedules: dict[int, bytes] = {}
        self.names: list[str] = []
        self.slots = np.zeros(1, np.int64)
        self.changed: set[int] = set()
        self.faults: dict[int, Exception] = {}  # until the engine deals with them
        self.rewritten: dict[int, int] = {}  # likewise: the earliest closed bin that has changed
        self._free: list[int] = []

    @property
    def closed_until(self) -> int:
        """No stream has closed a bin that reaches past this time."""
        first_open = np.where(self.clocks["started"], self.clocks["open_from"], -NEVER).max()
        return -NEVER if first_open == -NEVER else self.settings.grid.start_of(int(first_open))

    @property
    def is_empty(self) -> bool:
        return len(self._free) == len(self.names)

    def add(self, name: str, settings: Settings, slot: int, born: int) -> int:
        if self._free:
            row = self._free.pop()
            self.names[row] = name
        else:
            row = len(self.names)
            self.names.append(name)
            self.own_settings.append(settings)
            if row == len(self.plans):
                self._grow()
        self.configure(row, settings)
        plan, clock, self.slots[row] = self.plans[row], self.clocks[row], slot
        plan["detector_format"], plan["born"] = self.settings.method.format, born
        plan["layout"] = LAYOUT
        plan["due"] = clock["history_from"] = clock["history_until"] = clock["partial"] = -NEVER
        self.parts["alarm"][row]["ended"] = -NEVER
        plan["barrier"] = clock["backfill_from"] = NEVER
        if self.binner.has_names:
            self.networks[row] = Network()
        self.changed.add(row)
        return row

    def configure(self, row: int, settings: Settings) -> None:
        self.own_settings[row], self.rules[row] = settings, settings.rules[0]

    def remove(self, row: int) -> None:
        for part in self.parts.values():
            _as_bytes(part)[row] = 0
        self.changed.discard(row)
        self.networks.pop(row, None)
        self.expectations.pop(row, None)
        self.recent.pop(row, None)
        self.schedules.pop(row, None)
        self.faults.pop(row, None)
        self._free.append(row)

    @contextmanager
    def guarded(self, row: int) -> Iterator[None]:
        """Put what a detector raises down to one stream."""
        try:
            yield
        except Exception as error:
            self.faults.setdefault(row, error)

    def set_model(self, row: int, version: ModelVersion) -> Model:
        self._check_format(row, version.format)
        model = version.arrays_for(self.settings.method)
        self.schedules.pop(row, None)
        if version.schedule:
            self.schedules[row] = version.schedule
        self.stepper.set_model(row, model)
        return model

    def put_arrays(self, row: int, arrays: Model) -> None:
        for name, array in arrays.items():
            if name not in self.models:
                self.models[name] = np.zeros((len(self.plans), *array.shape), array.dtype)
            self.models[name][row] = array

    def take_changed(self) -> States:
        """Of the streams that changed since the last call."""
        rows, tails = np.sort(np.fromiter(self.changed, np.int64)), {}
        few = (self.expectations.keys() & self.changed) | (self.recent.keys() & self.changed)
        for row in self.changed if self.networks else few:
            if not self.recent.get(row):
                self.recent.pop(row, None)
            network = self.networks[row].pack() if self.networks else b""
            tail = Tail(network, self.expectations.get(row, []), self.recent.get(row))
            tails[int(rows.searchsorted(row))] = tail.pack()
        self.changed.clear()
        fixed = np.hstack([_as_bytes(part).take(rows, 0) for part in self.parts.values()])
        return States(self.slots[rows], fixed, tails)

    def restore(self, row: int, state: bytes) -> None:
        self._check_format(row, np.frombuffer(state, PLAN, 1)[0]["detector_format"])
        state = upgraded(self.own_settings[row], state)
        rest = np.frombuffer(state, np.uint8)
        for part in map(_as_bytes, self.parts.values()):
            part[row], rest = rest[: part.shape[1]], rest[part.shape[1] :]
        tail = Tail.unpack(state[self.layout.itemsize :])
        if tail.network:
            self.networks[row] = Network.unpack(tail.network)
        if tail.expectations:
            self.expectations[row] = tail.expectations
        if tail.recent:
            self.recent[row] = tail.recent
        self.changed.discard(row)

    def recent_of(self, row: int) -> Recent:
        """For changing."""
        self.changed.add(row)
        return self.recent.setdefault(row, Recent())

    def _check_format(self, row: int, stored: int) -> None:
        if stored > self.settings.method.format:
            raise TocsinError(
                f"stream {self.names[row]!r} is stored in {self.settings.detector} format "
                f"{stored}, and this version reads up to {self.settings.method.format}"
            )

    def _grow(self) -> None:
        extra = len(self.plans) // 2 + 1
        self.slots = np.pad(self.slots, (0, extra))
        self.rules = np.append(self.rules, np.zeros(extra, RULES))
        for arrays in (self.parts, self.models):
            for name, array in arrays.items():
                arrays[name] = np.zeros((len(array) + extra, *array.shape[1:]), array.dtype)
                arrays[name][: len(array)] = array
        self.plans, self.clocks = self.parts["plan"], self.parts["clock"]


def _as_bytes(part: Records) -> NDArray[np.uint8]:
    return part.view(np.uint8).reshape(len(part), -1)
