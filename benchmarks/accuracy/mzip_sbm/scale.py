"""The time and memory that mzip_sbm takes. Each size is measured in a process of its own."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.accuracy.mzip_sbm.networks import BUDGET, DETECTOR, draw, planted, stretch
from benchmarks.running import table
from tocsin_detectors.contract import Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm.law import Law

_COMMUNITIES, _STEPS = 4, 3
_CONTRAST = 12  # how much denser a community is inside
# Nodes, active pairs a bin, and bins of history.
_SIZES = ((20, 100, 100), (10_000, 13_400, 12), (10_000, 134_000, 12))


def law_of(nodes: int, pairs: int) -> Law:
    density = np.where(np.eye(_COMMUNITIES).ravel(), _CONTRAST, 1.0)
    density *= pairs / nodes**2 / density.mean()
    weights = np.column_stack([1 - density, np.outer(density, [0.4, 0.2, 0.4])])
    return Law(np.tile([2.0, 3, 1], (_COMMUNITIES**2, 1)), weights)


def _measure(nodes: int, pairs: int, bins: int) -> list[str]:
    setup, rng = Setup(Grid.of("1w"), BUDGET, 12), np.random.default_rng(0)
    small = draw(law_of(20, 100), 20, 0, 12, rng)
    DETECTOR.hindsight(small, setup, 0)  # loads the kernels
    law = law_of(nodes, pairs)
    traffic = draw(law, nodes, 0, bins + _STEPS, rng)
    began = time.process_time()
    model = DETECTOR.fit(stretch(traffic, 0, bins), setup, 0)
    fitted, state = time.process_time(), {}
    for at in range(bins, bins + _STEPS):
        state = DETECTOR.step(model, state, stretch(traffic, at, at + 1), setup).state
    stepped = time.process_time()
    truth = planted(law, nodes)[[int(name[1:]) for name in model["nodes"]]]
    labels = model["labels"]
    agree = sum(np.bincount(truth[labels == each]).max() for each in np.unique(labels))
    # Unlike getrusage, this does not count the process that started this one.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    return [
        *(f"{each:,}" for each in (nodes, pairs, bins)),
        f"{fitted - began:.2f} s",
        f"{(stepped - fitted) / _STEPS * 1000:.1f} ms",
        f"{peak:.0f} MiB",
        f"{len(model['sizes'])}, {agree / nodes:.1%}",
    ]


def report() -> str:
    rows = (
        json.loads(subprocess.check_output([sys.executable, "-m", __spec__.name, *map(str, size)]))
        for size in _SIZES
    )
    return "Four communities on two layers, chosen by ICL. Times are of one core.\n\n" + table(
        ["Nodes", "Active pairs a bin", "Bins", "Fit", "Step", "Peak RSS", "Communities, purity"],
        rows,
    )


if __name__ == "__main__":
    print(json.dumps(_measure(*map(int, sys.argv[1:]))))
