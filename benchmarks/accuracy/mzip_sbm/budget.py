"""False alarms and power of mzip_sbm when everything is learned from a short history."""

import numpy as np

from benchmarks.accuracy.mzip_sbm.networks import (
    BUDGET,
    DETECTOR,
    TWO,
    changed,
    draw,
    raised,
    stretch,
)
from benchmarks.running import table
from tocsin_detectors.contract import Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.traffic import Cells, Traffic

_NODES, _TRAINED, _JUDGED, _RUNS = 20, 100, 400, 20
_HORIZON = 24  # bins in which a change must be found
_CHANGES = {
    "One rate, 15 to 20": changed(TWO, 0, (20, 15, 15, 15)),
    "Silence, 0.5 to 0.3": changed(TWO, 1, (0.3, 0.15, 0.15, 0.15, 0.25)),
    "Coupling, 15 to 25": changed(TWO, 0, (5, 5, 5, 25)),
}
_KINDS = {
    "plain": "1h",
    "over-dispersed pairs": "1h",
    "over-dispersed bins": "1h",
    "uneven edges": "1h",
    "daily cycle": "1h",
    "quiet weekends": "1d",
}


def _disturbed(kind: str, law: Law, first: int, length: int, rng: np.random.Generator) -> Traffic:
    """Counts scaled by a factor, and rounded at random."""
    traffic = draw(law, _NODES, first, length, rng)
    records = traffic.cells.records
    index, row = records["index"], records["index"] - first
    pair = (records["source"] - law.layers) * _NODES + records["target"] - law.layers
    factor = np.ones(len(records))
    if kind == "over-dispersed pairs":  # a coefficient of variation of 0.3
        factor = rng.gamma(11, 1 / 11, (length, _NODES**2))[row, pair]
    elif kind == "over-dispersed bins":
        factor = rng.lognormal(0, 0.15, length)[row]
    elif kind == "uneven edges":  # the same in every run
        factor = np.random.default_rng(0).lognormal(0, 0.7, _NODES**2)[pair]
    elif kind == "daily cycle":
        factor = 1 + 0.6 * np.sin(2 * np.pi * index / 24)
    elif kind == "quiet weekends":  # day 2 was a Saturday
        is_active = rng.random((length, _NODES**2))[row, pair] < 0.4
        factor = np.where((index - 2) % 7 < 2, 0.5 * is_active, 1)
    records["value"] = np.floor(records["value"] * factor + rng.random(len(records)))
    return Traffic.of(first, length, Cells(traffic.cells.names, records[records["value"] > 0]))


def _row(kind: str) -> list[object]:
    setup = Setup(Grid.of(_KINDS[kind]), BUDGET, _HORIZON)
    alarms, delays = 0, {name: [] for name in _CHANGES}
    for seed in range(_RUNS):
        rng = np.random.default_rng(seed)
        traffic = _disturbed(kind, TWO, 0, _TRAINED + _JUDGED, rng)
        model = DETECTOR.fit(stretch(traffic, 0, _TRAINED), setup, seed)
        alarms += len(raised(DETECTOR.judge(model, stretch(traffic, _TRAINED, None), setup)))
        for name, law in _CHANGES.items():
            later = _disturbed(kind, law, _TRAINED, _HORIZON, rng)
            delays[name] += (raised(DETECTOR.judge(model, later, setup))[:1] + 1).tolist()
    power = (
        f"{len(found) / _RUNS:.0%}" + (f" in {np.median(found):g}" if found else "")
        for found in delays.values()
    )
    return [kind, alarms, f"{alarms / (_RUNS * _JUDGED * BUDGET):.2f}", *power]


def report() -> str:
    return (
        f"Two communities learned from {_TRAINED} bins, then {_JUDGED} bins with no refit, {_RUNS} "
        f"times: the budget is {_RUNS * _JUDGED * BUDGET:g} alarms. Power is the share of changes "
        f"in one community pair found within {_HORIZON} bins, and the median bins that took.\n\n"
    ) + table(["Data", "False alarms", "Times the budget", *_CHANGES], map(_row, _KINDS))
