"""What the engine hands over to be stored, and what it needs back to resume."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tocsin.domain.alarms import Alarm
from tocsin.domain.entries import Feedback, Fitted, Parked
from tocsin.domain.models import ModelVersion, RefitJob


@dataclass(frozen=True)
class AlarmEvent:
    alarm: Alarm
    born: int  # the log entry that created its stream
    timely: bool  # the data that raised it was recent when it arrived


@dataclass
class Changes:
    """All that some log entries did, by stream name. None removes what was there."""

    erased: set[str] = field(default_factory=set)  # comes before everything else
    dropped_models: set[str] = field(default_factory=set)  # and so does this
    settings: dict[str, str] = field(default_factory=dict)
    states: dict[str, bytes] = field(default_factory=dict)
    history: defaultdict[str, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    cells: defaultdict[str, list[tuple[int, bytes]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    models: defaultdict[str, list[ModelVersion]] = field(default_factory=lambda: defaultdict(list))
    staged: dict[str, Fitted | None] = field(default_factory=dict)
    errors: dict[str, str | None] = field(default_factory=dict)  # of the latest refit
    parked: dict[tuple[str, int], Parked | None] = field(default_factory=dict)
    waiting: dict[str, int | None] = field(default_factory=dict)  # the oldest parked entry
    faults: dict[str, Exception | None] = field(default_factory=dict)  # of the detector
    alarms: list[AlarmEvent | Feedback] = field(default_factory=list)
    jobs: dict[str, RefitJob | None] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def refits(self) -> list[RefitJob]:
        return [job for job in self.jobs.values() if job]

    def drop_models(self, stream: str) -> None:
        self.dropped_models.add(stream)
        self.models.pop(stream, None)

    def erase(self, stream: str) -> None:
        self.erased.add(stream)
        for by_name in (
            self.settings,
            self.states,
            self.history,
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
    models: list[ModelVersion]
    staged: Fitted | None  # a model that came before its bin
    parked: list[Parked]
