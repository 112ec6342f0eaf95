"""The simulation study of Dong, Chen and Wang (2020), through the detector's `step`."""

import numpy as np

from benchmarks.accuracy.mzip_sbm.networks import (
    BUDGET,
    DETECTOR,
    ONE,
    TWO,
    changed,
    draw,
    node_names,
    planted,
    stretch,
)
from benchmarks.running import table
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm import MzipSbmOptions
from tocsin_detectors.mzip_sbm.communities import find_communities
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.mzip_sbm.snapshots import Links, Placed, Snapshots, learn_vocabulary

_KNOWN = 8000  # bins of history that stand in for known parameters
_RUNS, _QUIET_RUNS = 100, 70
_FITS = 5  # the in-control run length varies by a tenth from one history to the next
# (table, block, rates or weights, published run length). Where the paper changes the shared rate
# it evidently keeps each layer's mean, so those rows have the other rates lowered to match.
_ROWS = [
    *((2, 0, (15 + x, 15, 15, 15), arl) for x, arl in ((1, 66.93), (2, 6.34), (3, 1.60))),
    *((2, 0, (x, x, x, 15), arl) for x, arl in ((16, 110.23), (17, 5.15), (18, 1.27))),
    *(
        (2, 0, (15 - x, 15 - x, 15 - x, 15 + x), arl)
        for x, arl in enumerate((76.54, 27.90, 8.55, 3.80, 1.91), 1)
    ),
    (3, 0, (0.15, 0.1, 0.1, 0.1, 0.55), 61.71),
    (3, 0, (0.1, 0.1, 0.1, 0.1, 0.6), 6.65),
    (3, 0, (0.05, 0.1, 0.1, 0.1, 0.65), 1.29),
    (3, 0, (0.05, 0.15, 0.15, 0.15, 0.5), 1.28),
    (4, 0, (20, 15, 15, 15), 21.52),
    (4, 0, (20, 20, 20, 15), 18.13),
    (4, 0, (23, 15, 15, 15), 1.08),
    (4, 0, (23, 23, 23, 15), 1.01),
    (4, 0, (10, 10, 10, 20), 26.46),
    (4, 0, (7, 7, 7, 23), 2.56),
    (4, 1, (15, 10, 10, 5), 193.29),
    (4, 1, (15, 15, 15, 5), 92.71),
    (4, 1, (18, 10, 10, 5), 37.70),
    (4, 1, (18, 18, 18, 5), 1.18),
    (4, 1, (5, 5, 5, 10), 77.04),
    (4, 1, (2, 2, 2, 13), 25.53),
    (5, 0, (0.1, 0.1, 0.1, 0.1, 0.6), 68.87),
    (5, 0, (0.05, 0.1, 0.1, 0.1, 0.65), 45.52),
    (5, 0, (0.05, 0.15, 0.15, 0.15, 0.5), 42.43),
    (5, 1, (0.4, 0.15, 0.15, 0.15, 0.15), 149.78),
    (5, 1, (0.35, 0.15, 0.15, 0.15, 0.2), 104.06),
    (5, 1, (0.35, 0.2, 0.2, 0.2, 0.05), 54.33),
]


def _recoveries(count: int | None) -> int:
    """In how many of 100 single snapshots every node's label is right."""
    law, right = changed(changed(TWO, 1, (5, 5, 5, 5)), 2, (5, 5, 5, 5)), 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        links = Links.of(draw(law, 30, 0, 1, rng))
        words = learn_vocabulary(links)
        labels = find_communities(
            Snapshots.of(links, Placed.of(links, words), words), 30, count, rng
        )
        right += any((labels == truth).all() for truth in (planted(law, 30), 1 - planted(law, 30)))
    return right


def _run_length(model: Model, law: Law, setup: Setup, runs: int, seed: int) -> tuple[float, float]:
    """The mean bins to the first alarm from a fresh state, and its standard error."""
    rng, nodes, lengths, batch, at = np.random.default_rng(seed), len(model["nodes"]), [], 4, 0
    state, length, pool = {}, 0, draw(law, nodes, _KNOWN, 200, rng)
    while len(lengths) < runs:
        if at >= len(pool.index):
            pool, at = draw(law, nodes, int(pool.index[-1]) + 1, 200, rng), 0
        judged = DETECTOR.step(model, state, stretch(pool, at, at + batch), setup)
        alarms = np.flatnonzero(judged.verdicts["signal"])
        used = alarms[0] + 1 if len(alarms) else len(judged.verdicts)
        state, length, at = judged.state, length + used, at + used
        if len(alarms):
            lengths.append(length)
            state, length, batch = {}, 0, int(np.mean(lengths) / 5) + 1
    return float(np.mean(lengths)), float(np.std(lengths) / np.sqrt(runs))


def _run_lengths(law: Law, nodes: int, tables: tuple[int, int]) -> list[list[object]]:
    teams = dict(zip(node_names(nodes), map(str, planted(law, nodes)), strict=True))
    setup = Setup(Grid.of("1h"), BUDGET, 24, options=MzipSbmOptions(communities=teams))
    histories = (draw(law, nodes, 0, _KNOWN, np.random.default_rng(seed)) for seed in range(_FITS))
    models = [DETECTOR.fit(history, setup, 0) for history in histories]
    quiet = [
        _run_length(each, law, setup, _QUIET_RUNS, 100 + at)[0] for at, each in enumerate(models)
    ]
    model, mean, error = models[0], np.mean(quiet), np.std(quiet, ddof=1) / np.sqrt(_FITS)
    rows = [[f"{tables[0]}, {tables[1]}", "", "none", 200, f"{mean:.0f} ± {error:.0f}", ""]]
    for seed, (number, block, row, published) in enumerate(_ROWS, 2):
        if number in tables:
            mean, error = _run_length(model, changed(law, block, row), setup, _RUNS, seed)
            outcome = "faster" if mean < published else "slower"
            outcome = "same" if abs(mean - published) <= max(2 * error, 0.02) else outcome
            change = f"{'rates' if len(row) == 4 else 'weights'} {row}"
            rows.append(
                [number, f"1{block + 1}", change, published, f"{mean:.2f} ± {error:.2f}", outcome]
            )
    return rows


def report() -> str:
    return "\n".join(
        [
            "Thirty nodes in two communities, from one snapshot.\n",
            table(
                ["Communities", "Runs of 100 with every label right"],
                [["2, given", _recoveries(2)], ["chosen by ICL", _recoveries(None)]],
            ),
            f"Mean bins to an alarm, with its standard error, at a budget of one in 200. The "
            f"communities are given, and {_KNOWN:,} bins stand in for known parameters. Rows that "
            "change the shared rate, the last of the four, keep each layer's mean. The rows "
            f"with no change average {_FITS} histories.\n",
            table(
                ["Paper's table", "Block", "Change", "Published", "mzip_sbm", "Which is"],
                _run_lengths(ONE, 10, (2, 3)) + _run_lengths(TWO, 20, (4, 5)),
            ),
        ]
    )
