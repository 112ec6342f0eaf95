"""`scan --flows` on labelled attacks, beside a fixed threshold and chance.

DARPA 1998 before 25 June and Westermo's left tap were used in the design, and the rest was not.
"""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.running import data_folder, in_parallel, scan, table
from tocsin.cli.files.flows import flow_sources, load_flows
from tocsin.cli.flags import FileFlags
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.flows import Flows
from tocsin.domain.times import LATEST, parse_time
from tocsin_detectors.durations import MINUTE, SECOND

Span = tuple[int, int]
_DESIGN_ENDS = 898_800_000 * SECOND
_THRESHOLD, _THRESHOLD_BIN = 1000, 5 * MINUTE
_HUGE, _TURNS = 100_000, 37


@dataclass(frozen=True)
class Attack:
    start: int
    end: int
    family: str
    hosts: set[str]  # the attackers, or the victims where sources are spoofed
    records: int

    def meets(self, span: Span) -> bool:
        return span[0] < self.end and span[1] > self.start


def attacks_in(file: Path) -> list[Attack]:
    return [
        Attack(
            *(int(float(x[end]) * SECOND) for end in ("start", "end")),
            family=x["family"],
            hosts=set((x["attackers"] or x["victims"]).split()),
            records=int(x.get("records", 0)),
        )
        for x in csv.DictReader(file.read_text().splitlines())
        if x["major"] == "1"
    ]


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start < joined[-1][1]:
            start, end = joined[-1][0], max(end, joined.pop()[1])
        joined.append((start, end))
    return joined


def _found(attacks: list[Attack], onsets: list[Span]) -> int:
    return sum(any(map(each.meets, onsets)) for each in attacks)


def _cells(attacks: list[Attack], every: list[Attack], onsets: list[Span]) -> list[object]:
    """An attack is found if an alarm opens during it. Chance moves all alarms around in time."""
    first, length = every[0].start, max(each.end for each in every) - every[0].start
    moved = (
        [
            (x := first + (a - first + length * turn // _TURNS) % length, x + b - a)
            for a, b in onsets
        ]
        for turn in range(1, _TURNS)
    )
    chance = np.mean([_found(attacks, each) for each in moved])
    outside = sum(not any(each.meets(span) for each in every) for span in onsets)
    return [f"{_found(attacks, onsets)} of {len(attacks)}", f"{chance:.1f}", outside]


def _row(
    title: str, attacks: list[Attack], every: list[Attack], alarms: list[Alarm]
) -> list[object]:
    onsets = [(parse_time(each.start), parse_time(each.raised)) for each in alarms]
    words = [set(re.findall(r"[\w.:]*\w", f"{x.summary} {x.details}")) for x in alarms]
    named = sum(
        any(
            each.meets(span) and each.hosts & said for span, said in zip(onsets, words, strict=True)
        )
        for each in attacks
    )
    first, last = every[0].start, max(each.end for each in every)
    firing = _joined([(parse_time(x.start), parse_time(x.end) if x.end else last) for x in alarms])
    share = sum(end - start for start, end in firing) / (last - first)
    return [title, *_cells(attacks, every, _joined(onsets)), named, f"{share:.1%}"]


def _scanned(file: Path) -> tuple[Flows, list[Alarm]]:
    loaded = load_flows(FileFlags(file, flows=True))
    return loaded.flows, [x for each in in_parallel(scan, flow_sources(loaded)) for x in each]


def _over_threshold(flows: Flows) -> list[Span]:
    bins, places = np.unique(flows.records["start"] // _THRESHOLD_BIN, return_inverse=True)
    over = bins[np.bincount(places, flows.records["flows"]) > _THRESHOLD]
    firsts = over[np.diff(over, prepend=0) > 1].tolist()
    return [(each * _THRESHOLD_BIN, (each + 1) * _THRESHOLD_BIN) for each in firsts]


def report() -> str:
    every = attacks_in(data_folder() / "darpa98" / "labels.csv")
    flows, alarms = _scanned(data_folder() / "darpa98" / "edges.csv.gz")
    rows = [_row("DARPA", every, every, alarms)]
    for part, since, until in (("design", 0, _DESIGN_ENDS), ("held out", _DESIGN_ENDS, LATEST)):
        attacks = [each for each in every if since <= each.start < until]
        own = [each for each in alarms if since <= parse_time(each.raised) < until]
        rows.append([*_row(f"DARPA, {part}", attacks, every, own)[:-1], ""])
    rows.append(_row("DARPA, huge floods", [x for x in every if x.records > _HUGE], every, alarms))
    rows.append(["DARPA, fixed threshold", *_cells(every, every, _over_threshold(flows)), "", ""])
    every = attacks_in(data_folder() / "westermo" / "labels.csv")
    hostile = [each for each in every if each.family in ("scan", "bruteforce")]
    for tap in ("left", "bottom"):
        _, alarms = _scanned(data_folder() / "westermo" / f"flows_{tap}.csv.gz")
        rows.append(_row(f"Westermo {tap}, scans and brute force", hostile, every, alarms))
        rows.append(_row(f"Westermo {tap}, all events", every, every, alarms))
    return table(["Data", "Found", "By chance", "Outside", "Host named", "In alarm"], rows)
