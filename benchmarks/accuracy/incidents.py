"""`scan --incidents` on real servers, against their labelled incidents and culprits.

Every second server, by name, was kept out of the design. Both parts are reported.
"""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.gauge.scoring import matched, total
from benchmarks.running import data_folder, in_parallel, load, table
from tocsin.cli.files.incidents import Groups
from tocsin.cli.files.scanning import scan_sources
from tocsin.domain.times import parse_time
from tocsin_detectors.durations import DAY

CORPORA = {"ASD": "asd", "SMD": "smd"}


@dataclass(frozen=True)
class Tally:
    weeks: float
    told: int
    real: int
    labelled: int
    found: int
    named: int  # of the first three streams of those that found one
    culprits: int  # among those

    def cells(self) -> list[str]:
        shares = self.real / self.told, self.found / self.labelled, self.culprits / self.named
        return [f"{self.told / self.weeks:.1f}", *(f"{each:.0%}" for each in shares)]


def tally(notifications: list[tuple[str, list[str]]], label: dict[str, Any]) -> Tally:
    """Each notification is when it was raised, and the streams that it names."""
    raised = np.array([parse_time(time) for time, _ in notifications], np.int64)
    scored, inside, wanted = matched(raised, label)
    named = [
        name in label["incidents"][at]["culprits"]
        for at in np.flatnonzero(wanted & inside.any(axis=0))
        for name in notifications[scored[inside[:, at].argmax()]][1][:3]
        if label["incidents"][at]["culprits"]
    ]
    weeks = (parse_time(label["score_to"]) - parse_time(label["score_from"])) / (7 * DAY)
    real, found = inside.any(axis=1).sum(), inside[:, wanted].any(axis=0).sum()
    return Tally(weeks, len(scored), real, wanted.sum(), found, len(named), sum(named))


def _score_server(folder: Path, server: tuple[str, dict[str, Any]]) -> tuple[Tally, Tally]:
    groups, (name, label) = Groups(), server
    alarms = scan_sources(load(folder / f"{name}.csv.gz", "detector=gauge"), False, groups=groups)
    return (
        tally([(each.raised, each.streams) for each in groups.incidents()], label),
        tally([(each.raised, [each.stream]) for each in alarms], label),
    )


def report() -> str:
    rows = []
    for title, name in CORPORA.items():
        labels = json.loads((data_folder() / name / "labels.json").read_text())
        scored = in_parallel(partial(_score_server, data_folder() / name), sorted(labels.items()))
        ours, alarms = zip(*scored, strict=True)
        parts = {"design": ours[::2], "held out": ours[1::2], "all": ours, "each alarm": alarms}
        rows += [[f"{title}, {part}", *total(each).cells()] for part, each in parts.items()]
    heading = ["Data", "A server a week", "Real", "Found", "Culprits in the first three"]
    return table(heading, rows)
