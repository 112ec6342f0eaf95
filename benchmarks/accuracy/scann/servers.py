"""Each real server's metrics as one vector, beside one `gauge` stream for each metric."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.gauge.scoring import Tally, tally, total
from benchmarks.running import in_parallel, load, scan, table
from tocsin.domain.times import parse_time


def _score(folder: Path, detector: str, server: tuple[str, dict[str, Any]]) -> tuple[Tally, int]:
    name, label = server
    sources = load(folder / f"{name}.csv.gz", f"detector={detector}")
    raised = np.array([parse_time(x.raised) for each in sources for x in scan(each)], np.int64)
    scored = (raised > parse_time(label["score_from"])) & (raised <= parse_time(label["score_to"]))
    return tally(raised, label), int(scored.sum())


def _cell(scores: list[tuple[Tally, int]]) -> str:
    found, alarms = total([each for each, _ in scores]), sum(count for _, count in scores)
    return f"{found.found} of {found.incidents} with {alarms}, {found.false} false"


def report(data: Path) -> str:
    folder, rows = data / "asd", []
    servers = sorted(json.loads((folder / "labels.json").read_text()).items())
    for detector in ("scann", "gauge"):
        scores = in_parallel(partial(_score, folder, detector), servers)
        rows.append([f"`{detector}`", *map(_cell, (scores[::2], scores[1::2], scores))])
    caption = "Incidents found on ASD, and the alarms that this took.\n\n"
    return caption + table(["Detector", "Design part", "Held-out part", "All"], rows)
