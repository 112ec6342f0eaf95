"""The links of one Abilene router as a vector."""

import csv
from pathlib import Path

import numpy as np

from benchmarks.accuracy.scann.streams import alarms_on, raised_bins
from benchmarks.running import table
from tocsin_detectors.durations import MINUTE

ROUTERS = ("DNVRng", "IPLSng", "WASHng")
WIDTH, DAY_BINS, WEEK_BINS = 5 * MINUTE, 288, 2016
FACTORS = (2, 4)
SPIKES = 9  # in one run


def loads_of(data: Path, router: str) -> np.ndarray:
    """One column for each link into or out of the router."""
    folder = data / "abilene"
    _, *rows = csv.reader((folder / "routing_derived.csv").read_text().splitlines())
    routing = np.array([row[1:] for row in rows if router in row[0].split(">")], float)
    flows = np.vstack([np.loadtxt(folder / name) for name in ("AbileneTM", "AbileneTM2")])
    return flows @ routing.T


def _raised(loads: np.ndarray, days: int) -> np.ndarray:
    return raised_bins(alarms_on(loads, interval="5m", false_alarms=f"1/{days}d"), WIDTH)


def _row(loads: np.ndarray, days: int, seed: int) -> list[int]:
    random, untouched = np.random.default_rng(seed), _raised(loads, days)
    found = []
    for factor in FACTORS:
        gap = WEEK_BINS // SPIKES
        spikes = WEEK_BINS + gap * np.arange(SPIKES) + random.integers(gap // 2, size=SPIKES)
        planted = loads.copy()
        planted[spikes, random.integers(loads.shape[1], size=SPIKES)] *= factor
        found.append(int(np.isin(spikes, np.setdiff1d(_raised(planted, days), untouched)).sum()))
    return [len(untouched), len(_raised(random.permutation(loads), days)), *found]


def report(data: Path) -> str:
    routers, rows = [loads_of(data, router) for router in ROUTERS], []
    for days in (30, 1):
        untouched, shuffled, *found = np.sum(
            [_row(loads, days, seed) for seed, loads in enumerate(routers)], axis=0
        )
        allowed = sum(len(loads) for loads in routers) / DAY_BINS / days
        shares = [f"{each} of {SPIKES * len(routers)}" for each in found]
        rows.append((f"1/{days}d", f"{allowed:.1f}", shuffled, untouched, *shares))
    spikes = [f"Found, times {factor}" for factor in FACTORS]
    return table(["Budget", "Allows", "Alarms, shuffled", "Alarms, untouched", *spikes], rows)
