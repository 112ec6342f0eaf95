"""Scores alarms against the labelled incidents of real servers and services."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from benchmarks.accuracy.gauge.corpora import Entity, entities, series_of
from benchmarks.accuracy.gauge.live import judge_live, raised_times
from benchmarks.running import in_parallel, scan
from tocsin.cli.files.sources import Source
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.durations import DAY, SECOND
from tocsin_detectors.gauge import Gauge

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

BUDGETS = ("1/1y", "1/90d", "1/30d", "1/7d", "1/1d")
_GRACE_BINS = 3

# For each of its settings, the times at which a method raises alarms on a stream.
Method = Callable[[Source], Mapping[str, Sequence[int]]]


@dataclass(frozen=True)
class Tally:
    false: int
    quiet_stream_days: float
    found: int
    incidents: int

    @property
    def rate(self) -> float:
        """False alarms a stream in 30 days."""
        return 30 * self.false / self.quiet_stream_days

    @property
    def share(self) -> float:
        return self.found / self.incidents

    def __str__(self) -> str:
        return f"{self.rate:.2f}, {self.share:.0%} of {self.incidents}"


_Tally = TypeVar("_Tally", bound="DataclassInstance")


def total(tallies: Sequence[_Tally]) -> _Tally:
    return type(tallies[0])(*map(sum, zip(*map(astuple, tallies), strict=True)))


def windows_of(label: dict[str, Any]) -> tuple[Ints, Ints]:
    incidents, grace = label["incidents"], _GRACE_BINS * label["interval"] * SECOND
    starts = np.array([parse_time(each["start"]) for each in incidents], np.int64)
    return starts, np.array([parse_time(each["end"]) for each in incidents], np.int64) + grace


def matched(raised: Ints, label: dict[str, Any]) -> tuple[Ints, Bools, Bools]:
    """The alarms that are scored, the incidents that each is in, and those to be found.

    An alarm finds an incident if it is raised during it, or just after. Any other is false.
    A `routine` incident is a labelled daily job, which need not be found.
    """
    first, last = parse_time(label["score_from"]), parse_time(label["score_to"])
    starts, ends = windows_of(label)
    routine = np.array([each.get("routine", False) for each in label["incidents"]], bool)
    inside = (raised[:, None] > starts) & (raised[:, None] <= ends)
    scored = np.flatnonzero((raised > first) & (raised <= last) & ~inside[:, routine].any(axis=1))
    return scored, inside[scored], (starts >= first) & (starts < last) & ~routine


def tally(raised: Ints, label: dict[str, Any]) -> Tally:
    first, last = parse_time(label["score_from"]), parse_time(label["score_to"])
    (starts, ends), (_, inside, wanted) = windows_of(label), matched(raised, label)
    edges = np.unique(np.clip([first, last, *starts, *ends], first, last))
    is_quiet = ~((edges[:-1, None] >= starts) & (edges[:-1, None] < ends)).any(axis=1)
    return Tally(
        false=int((~inside.any(axis=1)).sum()),
        quiet_stream_days=float(np.diff(edges)[is_quiet].sum()) / DAY * label["streams"],
        found=int(inside[:, wanted].any(axis=0).sum()),
        incidents=int(wanted.sum()),
    )


def by_scan(source: Source) -> dict[str, list[int]]:
    return {x: [parse_time(y.raised) for y in scan(source, false_alarms=x)] for x in BUDGETS}


def by_gauge(
    source: Source, budgets: Sequence[str] = BUDGETS, scorers: Records | None = None
) -> dict[str, list[int]]:
    """As `by_scan`, but several times as fast."""
    settings, series = source.settings, series_of(source)
    verdicts = judge_live(Gauge(scorers), settings, series, budgets)
    return {
        x: raised_times(settings, series, y).tolist()
        for x, y in zip(budgets, verdicts, strict=True)
    }


def score(method: Method, chosen: Sequence[Entity] = ()) -> dict[str, dict[str, list[Tally]]]:
    """By corpus and setting, a tally for each server or service, in the order of their names."""
    found: dict[str, dict[str, list[Tally]]] = {}
    chosen = chosen or entities()
    for entity, tallies in zip(chosen, in_parallel(partial(_score, method), chosen), strict=True):
        for setting, each in tallies.items():
            found.setdefault(entity.corpus, {}).setdefault(setting, []).append(each)
    return found


def _score(method: Method, entity: Entity) -> dict[str, Tally]:
    streams = list(map(method, entity.sources()))
    times = {x: [y for each in streams for y in each[x]] for x in streams[0]}
    return {x: tally(np.array(each, np.int64), entity.label) for x, each in times.items()}
