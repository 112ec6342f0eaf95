"""`gauge` on the Numenta Anomaly Benchmark, as `tocsin scan --detector gauge` runs it."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.running import data_folder, load
from tocsin.cli.files.scanning import scan_sources
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Ints

# The benchmark's standard profile.
_FALSE_ALARM_COST = 0.11
_PROBATION_SHARE, _LONGEST_PROBATION = 0.15, 750


@dataclass(frozen=True)
class Scanned:
    times: Ints  # of the file's rows
    windows: list[tuple[int, int]]  # first and last rows
    alarms: list[Alarm]

    def raised(self, *, silent: bool = False) -> list[Alarm]:
        return [each for each in self.alarms if silent or each.direction != "silent"]

    def detections(self, *, silent: bool = False) -> list[int]:
        raised = [parse_time(each.raised) for each in self.raised(silent=silent)]
        return detections_of(self.times, raised)

    def time_in_alarm(self) -> int:
        return sum(
            (parse_time(each.end) if each.end else int(self.times[-1])) - parse_time(each.start)
            for each in self.raised()
        )


def detections_of(times: Ints, raised: Sequence[int]) -> list[int]:
    """The last row before each alarm was raised, once the probation is over."""
    rows = np.searchsorted(times, raised) - 1
    return rows[rows >= min(_PROBATION_SHARE * len(times), _LONGEST_PROBATION)].tolist()


def rows_of(times: Ints, windows: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    return [
        (int(times.searchsorted(x)), int(times.searchsorted(y, "right")) - 1) for x, y in windows
    ]


def scan(file: Path, windows: list[list[str]]) -> Scanned:
    [source] = load(file, "detector=gauge")
    times, edges = source.readings["time"], np.array(windows, "datetime64[us]").astype(np.int64)
    return Scanned(times, rows_of(times, edges.tolist()), scan_sources([source]))


def _sigmoid(position: float) -> float:
    return -1.0 if position > 3 else 2 / (1 + math.exp(5 * position)) - 1


def tally(detections: list[int], windows: list[tuple[int, int]]) -> tuple[float, int, int]:
    """One file's raw score, the windows found, and the detections outside any window."""
    earned: dict[int, float] = {}
    penalties = []
    for row in detections:
        begun = [window for window in windows if window[0] <= row]
        if not begun:
            penalties.append(-1.0)
            continue
        first, last = begun[-1]
        if row <= last:
            worth = _sigmoid(-(last - row + 1) / (last - first + 1)) / _sigmoid(-1)
            earned[first] = max(earned.get(first, 0), worth)
        else:
            penalties.append(_sigmoid((row - last) / (last - first)))
    missed = len(windows) - len(earned)
    raw = sum(earned.values()) - missed + _FALSE_ALARM_COST * sum(penalties)
    return raw, len(earned), len(penalties)


def standard_score(raw: float, windows: int) -> float:
    return 100 * (raw + windows) / (2 * windows)


def _row(title: str, files: list[Scanned]) -> str:
    windows = sum(len(each.windows) for each in files)
    (raw, found, outside), (raw_with_silent, _, _) = (
        np.sum([tally(each.detections(silent=silent), each.windows) for each in files], axis=0)
        for silent in (False, True)
    )
    scores = [
        f"{standard_score(each, windows):.1f}" if windows else "-"
        for each in (raw, raw_with_silent)
    ]
    alarms = sum(len(each.raised()) for each in files)
    length = sum(int(each.times[-1] - each.times[0]) for each in files)
    share = sum(each.time_in_alarm() for each in files) / length
    cells = [title, len(files), *scores, f"{found:.0f}/{windows}", alarms, int(outside)]
    return f"| {' | '.join(map(str, cells))} | {share:.1%} |"


def report() -> str:
    folder = data_folder() / "nab"
    labels, groups = (
        sorted(json.loads((folder / "windows.json").read_text()).items()),
        defaultdict(list),
    )
    every = [scan(folder / name, windows) for name, windows in labels]
    for (name, _), scanned in zip(labels, every, strict=True):
        groups[name.partition("/")[0]].append(scanned)
    return "\n".join(
        [
            "| Series | Files | Score | With `silent` | Windows found | Alarms "
            "| Scored as false | Time in alarm |",
            "|---|--:|--:|--:|--:|--:|--:|--:|",
            *(_row(title, files) for title, files in groups.items()),
            _row("**All**", every),
        ]
    )
