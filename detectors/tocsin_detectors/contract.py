"""What a detector supplies, and what it is given."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.durations import DAY, HOUR, WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.pictures import Picture

Direction = Literal["both", "up", "down"]
Gaps = Literal["missing", "zero"]
# An edge has a source and a target. A total has a source, a target or a via alone.
Shape = Literal["count", "value", "vector", "edge", "total", "ratio"]
Model: TypeAlias = Mapping[str, NDArray[Any]]

QUIET, UP, DOWN, CHANGE = 0, 1, -1, 2
FEWEST_BINS = 12

# How verdicts began in format 1.
FORMAT_1_VERDICT_FIELDS: list[tuple[str, Any]] = [
    *((name, "f8") for name in ("expected", "lower", "upper", "score")),
    *(("began", "i8"), ("latest", "i8"), ("signal", "i1"), ("settled", "?")),
]

# And in format 2.
FORMAT_2_VERDICT_FIELDS: list[tuple[str, Any]] = [
    ("expected", "f8"),
    ("lower", "f8"),
    ("upper", "f8"),
    ("score", "f8"),  # 0 to 1, and 0.5 at the alarm limit
    ("began", "i8"),  # with a signal: the first bin of the event
    ("latest", "i8"),  # with a signal: the last bin that clearly belonged to it
    # With a signal: its furthest value, what was expected there, and the sum of its departures.
    ("peak", "f8"),
    ("usual", "f8"),
    ("excess", "f8"),
    ("signal", "i1"),  # one value for the whole of an episode, else QUIET
    ("settled", "?"),  # the episode before this bin ended by becoming the new normal
    ("opens", "?"),  # this bin opens an episode, perhaps straight after one with the same signal
    ("escalated", "?"),  # and it is much worse than the one that it replaces
]
# Every detector's verdict begins with these fields. Its severity is how far the bin has gone, in
# terms that compare between streams and detectors: 1 is the limit.
VERDICT_FIELDS = [*FORMAT_2_VERDICT_FIELDS, ("severity", "f4")]
VERY_FAR = 3.0  # a severity at which one stream is enough for an incident


class Options(BaseModel):
    """A detector's own settings. Each has a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Setup:
    """A stream's settings, as a detector sees them."""

    grid: Grid
    false_alarms: float  # per bin
    settle: int  # the bins after which a lasting change is the new normal
    direction: Direction = "both"
    options: Options = field(default_factory=Options)
    absent_is_zero: bool = False  # a network's total that has no row in a bin counted nothing
    min_change: str | float = "auto"  # or a number in the stream's units, or a share such as "1%"
    window: int | None = None  # in a history of more bins, the older ones serve only to find months


@dataclass(frozen=True)
class Series:
    """Consecutive bins of one stream, from bin number `first`. NaN is a missing bin."""

    first: int
    value: Floats
    of: Floats | None = None  # for ratios: what each value is a share of

    @property
    def index(self) -> Ints:
        return np.arange(self.first, self.first + len(self.value))

    def trimmed(self) -> "Series":
        """From the first bin with data to the last, if there are enough of those to fit."""
        seen = np.flatnonzero(~np.isnan(self.value))
        if len(seen) < FEWEST_BINS:
            raise TooLittleHistoryError(f"{len(seen)} bins have data, and {FEWEST_BINS} must")
        return self[seen[0] : seen[-1] + 1]

    def __getitem__(self, part: slice) -> "Series":
        first = self.first + part.indices(len(self.value))[0]
        return Series(first, self.value[part], None if self.of is None else self.of[part])


# A history to fit, after the model that it goes on from, if the detector `is_incremental`.
Task: TypeAlias = tuple[Model | None, Series]


def seed_of(series: Series) -> int:
    """Rounded, as the last digits of a sum depend on the order of rows with equal times."""
    return zlib.crc32(series.value[~np.isnan(series.value)].astype(np.float32).tobytes())


@dataclass(frozen=True)
class Batch:
    """Closed bins of many streams.

    Stream `rows[i]` of the stacked models and states owns the elements `starts[i]:stops[i]` of
    `index` and `value`, in time order.
    """

    rows: Ints
    starts: Ints
    stops: Ints
    index: Ints
    value: Floats
    rules: Records | None = None  # the policy's, by row. Without them the setup's hold for all.
    denominators: Floats | None = None  # for ratios

    @classmethod
    def of(cls, series: Series) -> "Batch":
        zero = np.zeros(1, dtype=np.int64)
        stops = zero + len(series.value)
        return cls(zero, zero, stops, series.index, series.value, None, series.of)


@dataclass(frozen=True)
class Explanation:
    summary: str
    details: dict[str, Any]


@dataclass(frozen=True)
class Likeness:
    """What two events must share to be alike."""

    sizes: tuple[float, ...]  # each is a measure of how far it is from normal
    subjects: tuple[str, ...] = ()  # where it is, the foremost first
    busy: float = 1.0  # the share of its length that it would take at its full size


class TooLittleHistoryError(ValueError):
    """The history cannot support a model yet."""


class Method(ABC):
    """A way of telling events from a stream's normal behaviour. It keeps nothing itself."""

    # Rises when models that were stored earlier no longer mean the same.
    format: ClassVar[int]
    options: ClassVar[type[Options]]
    verdict: ClassVar[np.dtype[Any]]
    format_1_verdict: ClassVar[np.dtype[Any]] = np.dtype(FORMAT_1_VERDICT_FIELDS)
    # For one that has outgrown format 2: its `verdict`, and its state as `detector`.
    format_2_parts: ClassVar[Mapping[str, np.dtype[Any]]] = {}
    takes: ClassVar[Shape]
    gaps: ClassVar[Gaps] = "missing"  # what an empty bin means, unless a stream says otherwise
    # Whether its models have `seasons`, which need more history, and a review after an alarm.
    has_seasons: ClassVar[bool] = False
    # Whether a refit goes on from the last model, and tells events from what is normal by itself.
    is_incremental: ClassVar[bool] = False
    # The arrays that only such a refit reads. They are kept for the latest model alone.
    memory: ClassVar[frozenset[str]] = frozenset()

    @property
    def takes_reals(self) -> bool:
        """Whether its numbers are measurements, which may be negative and do not add up."""
        return self.takes in ("value", "vector")

    def stride(self, options: Options) -> int:
        """How many bins make one decision."""
        return 1

    def warm_up(self, grid: Grid) -> int:
        """How many decisions' worth of data the first fit waits for."""
        return 100 if grid.width < HOUR else 48 if grid.width < DAY else 28

    def window(self, grid: Grid) -> int:
        """How many decisions a fit looks back over: six of each weekday, within reason."""
        return min(max(grid.bins_in(6 * WEEK), 400), 2**17)

    def refit_period(self, grid: Grid) -> int:
        """How many decisions a mature stream makes between its fits."""
        return max(self.window(grid) // 6, 1)

    def upgrade_model(self, model: Model) -> Model:
        """A model of an earlier format, as one of today's."""
        return model

    @abstractmethod
    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        """What was learned, as plain values."""

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        """The patterns that were learned, in a few words each."""
        return []

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        """What was learned, as charts."""
        return []

    def evidence(self, details: Mapping[str, Any]) -> list[Picture]:
        """Charts of an explanation's details, beyond what the stream's own series shows."""
        return []

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        """From an explanation's details."""
        return Likeness((abs(details["peak"] - details["usual"]),))


class Detector(Method):
    """A method for streams of one number a bin, which it steps many at a time."""

    # It holds the policy's `episode`. All zeros is a stream that has not been judged yet.
    state: ClassVar[np.dtype[Any]]
    # The model's arrays that `step` needs. Their shapes depend on the bin width alone, so that
    # the models of many streams stack.
    stepped: ClassVar[tuple[str, ...]]

    def state_layout(self, options: Options) -> np.dtype[Any]:
        """The state, for a detector that keeps the bins of an unfinished stride in it."""
        return self.state

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        """For a detector that has outgrown that format."""
        raise NotImplementedError

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        """Finish upgrading `old`, which has a `verdict` and a `detector` of an earlier format.

        Fields of the same name and type have been copied. The engine then opens the policy's
        episode from the verdict, unless this has.
        """

    @abstractmethod
    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        """Learn normal behaviour and the limits that hold the budget."""

    def needs_window(self, model: Model, new: Series, setup: Setup) -> bool:
        """Whether a refit of this model needs more than these bins, which are those since it."""
        return True

    def fit_many(self, tasks: Sequence[Task], setup: Setup) -> list[Model]:
        """A model for each, which is the same whatever the others are."""
        return [self.fit(history, setup, seed_of(history)) for _, history in tasks]

    @abstractmethod
    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        """Carry one stream's state (an array of length 1) over to a new model, in place."""

    @abstractmethod
    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        """One verdict per bin, from earlier bins only. Updates `states` in place."""

    @abstractmethod
    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        """An episode of `length` microseconds, from its latest verdict, in the stream's units."""

    @abstractmethod
    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        """Event-free data from the model."""

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        """One verdict per bin, from the whole series: later bins count too."""
        return self.judge(self.fit(series, setup, seed), series, setup)

    def judge(self, model: Model, series: Series, setup: Setup) -> Records:
        """Step through one series from a fresh state."""
        state = np.zeros(1, self.state_layout(setup.options))
        self.adopt(model, state, setup)
        stacked = {name: model[name][np.newaxis].copy() for name in self.stepped}
        return self.step(stacked, state, Batch.of(series), setup)
