"""What the engine hands over to be stored, and what it needs back to resume."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.log.entries import Feedback, Fitted, Parked
from tocsin.domain.log.models import ModelVersion, RefitJob
from tocsin_detectors.arrays import Ints, Records


@dataclass(frozen=True)
class AlarmEvent:
    alarm: Alarm
    born: int  # the log entry that created its stream


@dataclass(frozen=True)
class Bins:
    """History records, and the slot of each one's stream."""

    slots: Ints
    records: Records


@dataclass(frozen=True)
class States:
    """Of the streams of one cohort."""

    slots: Ints
    fixed: NDArray[np.uint8]  # a row for each
    tails: dict[int, bytes] = field(default_factory=dict)  # by row: what follows, if anything

    def whole(self, at: int) -> bytes:
        return bytes(self.fixed[at].tobytes()) + self.tails.get(at, b"")


@dataclass
class Changes:
    """All that some log entries did, by stream name or slot. None removes what was there."""

    erased: set[str] = field(default_factory=set)  # comes before everything else
    dropped_models: set[str] = field(default_factory=set)  # and so does this
    settings: dict[str, str] = field(default_factory=dict)
    states: list[States] = field(default_factory=list)
    slots: dict[str, int] = field(default_factory=dict)  # of new streams
    vacated: list[int] = field(default_factory=list)  # the slots of erased ones
    history: list[Bins] = field(default_factory=list)
    cells: defaultdict[str, list[tuple[int, bytes]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    withdrawn: set[tuple[str, int]] = field(default_factory=set)  # bins, before those cells
    models: defaultdict[str, list[ModelVersion]] = field(default_factory=lambda: defaultdict(list))
    staged: dict[str, Fitted | None] = field(default_factory=dict)
    errors: dict[str, str | None] = field(default_factory=dict)  # of the latest refit
    parked: dict[tuple[str, int], Parked | None] = field(default_factory=dict)
    waiting: dict[str, int | None] = field(default_factory=dict)  # the oldest parked entry
    faults: dict[str, Exception | None] = field(default_factory=dict)  # of the detector
    alarms: list[AlarmEvent | Feedback] = field(default_factory=list)
    # By id: how each alarm that went on stood last. It counts only while the alarm is firing.
    firing: dict[str, AlarmEvent] = field(default_factory=dict)
    # By id: when an alarm that was already firing went very far, which makes it an incident.
    gone_far: dict[str, int] = field(default_factory=dict)
    jobs: dict[str, RefitJob | None] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    closed_until: int | None = None  # no stream has closed a bin that reaches past this time

    @property
    def refits(self) -> list[RefitJob]:
        return [job for job in self.jobs.values() if job]

    def withdraw_cells(self, stream: str, bins: set[int]) -> None:
        if stream in self.cells:
            self.cells[stream] = [each for each in self.cells[stream] if each[0] not in bins]
        self.withdrawn.update((stream, index) for index in bins)

    def drop_models(self, stream: str) -> None:
        self.dropped_models.add(stream)
        self.models.pop(stream, None)

    def erase(self, stream: str, slot: int) -> None:
        self.erased.add(stream)
        self.vacated.append(slot)
        for by_name in (
            self.settings,
            self.slots,
            self.cells,
            self.models,
            self.staged,
            self.errors,
            self.faults,
            self.jobs,
        ):
            by_name.pop(stream, None)


@dataclass
class SavedStream:
    name: str
    settings: str
    state: bytes
    model: ModelVersion | None  # the one in use
    staged: Fitted | None  # a model that came before its bin
    parked: list[Parked]
    slot: int = 0
