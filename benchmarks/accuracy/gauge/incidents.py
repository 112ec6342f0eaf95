"""`gauge` on real servers and services, against their labelled incidents.

Every second entity, by name, was kept out of the design. Both parts are reported.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.running import data_folder, in_parallel, load, scan, table
from tocsin.cli.files.sources import Source
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY, HOUR, SECOND

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

CORPORA = {"ASD": "asd", "Cloud KPIs": "cloud_kpis", "SMD": "smd"}
_GRACE_BINS = 3
_BASELINE_DEVIATIONS, _BASELINE_PAUSE = 8, 2 * HOUR


@dataclass(frozen=True)
class Tally:
    false: int
    quiet_stream_days: float
    found: int
    incidents: int

    def __str__(self) -> str:
        rate = 30 * self.false / self.quiet_stream_days
        return f"{rate:.2f}, {self.found / self.incidents:.0%} of {self.incidents}"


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
        quiet_stream_days=np.diff(edges)[is_quiet].sum() / DAY * label["streams"],
        found=int(inside[:, wanted].any(axis=0).sum()),
        incidents=int(wanted.sum()),
    )


def by_gauge(source: Source) -> list[int]:
    return [parse_time(alarm.raised) for alarm in scan(source)]


def by_z_score(source: Source) -> list[int]:
    """The baseline: a reading far from the mean of the day before, in that day's deviations."""
    times, values = source.readings["time"], source.readings["value"]
    width = source.settings.grid.width
    day = DAY // width
    before = sliding_window_view(values[:-1], day)
    is_far = np.abs(values[day:] - before.mean(axis=1)) > _BASELINE_DEVIATIONS * before.std(axis=1)
    far = times[day:][is_far] + width
    return [int(x) for x in far[np.diff(far, prepend=0) > _BASELINE_PAUSE]]


def score_corpus(
    folder: Path, detect: Callable[[Source], list[int]], part: slice = slice(None)
) -> list[Tally]:
    labels = json.loads((folder / "labels.json").read_text())
    return in_parallel(partial(_score_entity, folder, detect), sorted(labels.items())[part])


def _score_entity(
    folder: Path, detect: Callable[[Source], list[int]], entity: tuple[str, dict[str, Any]]
) -> Tally:
    sources = load(folder / f"{entity[0]}.csv.gz", "detector=gauge")
    return tally(np.array([x for each in sources for x in detect(each)], np.int64), entity[1])


def report() -> str:
    rows = []
    for title, name in CORPORA.items():
        ours, baseline = (score_corpus(data_folder() / name, x) for x in (by_gauge, by_z_score))
        rows.append([title, *map(total, (ours[::2], ours[1::2], ours, baseline))])
    caption = "False alarms a stream in 30 days, and the share of incidents found.\n\n"
    return caption + table(["Data", "Design part", "Held-out part", "All", "z-score, all"], rows)
