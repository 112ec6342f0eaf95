"""Scores alarms against the labelled incidents of real servers and services."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from benchmarks.running import data_folder, in_parallel, load, scan
from tocsin.cli.files.sources import Source
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY, SECOND

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

CORPORA = {"WSD": ["wsd"], "ASD": ["asd"], "SMD": ["smd", "smd_more"], "KPIs": ["cloud_kpis"]}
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


def _windows(label: dict[str, Any]) -> tuple[Ints, Ints]:
    incidents, grace = label["incidents"], _GRACE_BINS * label["interval"] * SECOND
    starts = np.array([parse_time(each["start"]) for each in incidents], np.int64)
    return starts, np.array([parse_time(each["end"]) for each in incidents], np.int64) + grace


def matched(raised: Ints, label: dict[str, Any]) -> tuple[Ints, Bools, Bools]:
    """The alarms that are scored, the incidents that each is in, and those to be found.

    An alarm finds an incident if it is raised during it, or just after. Any other is false.
    A `routine` incident is a labelled daily job, which need not be found.
    """
    first, last = parse_time(label["score_from"]), parse_time(label["score_to"])
    starts, ends = _windows(label)
    routine = np.array([each.get("routine", False) for each in label["incidents"]], bool)
    inside = (raised[:, None] > starts) & (raised[:, None] <= ends)
    scored = np.flatnonzero((raised > first) & (raised <= last) & ~inside[:, routine].any(axis=1))
    return scored, inside[scored], (starts >= first) & (starts < last) & ~routine


def tally(raised: Ints, label: dict[str, Any]) -> Tally:
    first, last = parse_time(label["score_from"]), parse_time(label["score_to"])
    (starts, ends), (_, inside, wanted) = _windows(label), matched(raised, label)
    edges = np.unique(np.clip([first, last, *starts, *ends], first, last))
    is_quiet = ~((edges[:-1, None] >= starts) & (edges[:-1, None] < ends)).any(axis=1)
    return Tally(
        false=int((~inside.any(axis=1)).sum()),
        quiet_stream_days=float(np.diff(edges)[is_quiet].sum()) / DAY * label["streams"],
        found=int(inside[:, wanted].any(axis=0).sum()),
        incidents=int(wanted.sum()),
    )


def by_gauge(source: Source, budgets: Sequence[str] = BUDGETS) -> dict[str, list[int]]:
    return {x: [parse_time(each.raised) for each in scan(source, false_alarms=x)] for x in budgets}


def score(method: Method) -> dict[str, dict[str, list[Tally]]]:
    """By corpus and setting, a tally for each server or service, in the order of their names."""
    entities = [
        (corpus, folder, name, label)
        for corpus, folders in CORPORA.items()
        for folder in folders
        for name, label in sorted(
            json.loads((data_folder() / folder / "labels.json").read_text()).items()
        )
    ]
    found: dict[str, dict[str, list[Tally]]] = {corpus: {} for corpus in CORPORA}
    for entity, tallies in zip(
        entities, in_parallel(partial(_score, method), entities), strict=True
    ):
        for setting, each in tallies.items():
            found[entity[0]].setdefault(setting, []).append(each)
    return found


def _score(method: Method, entity: tuple[str, str, str, dict[str, Any]]) -> dict[str, Tally]:
    _, folder, name, label = entity
    streams = list(map(method, load(data_folder() / folder / f"{name}.csv.gz", "detector=gauge")))
    return {
        setting: tally(np.array([x for each in streams for x in each[setting]], np.int64), label)
        for setting in streams[0]
    }
