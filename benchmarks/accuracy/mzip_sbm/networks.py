"""The simulated networks of the mzip_sbm benchmarks, and two ways to run the detector."""

from collections.abc import Sequence

import numpy as np

from tocsin_detectors.contract import Setup
from tocsin_detectors.mzip_sbm import MzipSbm
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.mzip_sbm.simulation import draw_cells
from tocsin_detectors.network_contract import Judged
from tocsin_detectors.traffic import Cells, Traffic

DETECTOR = MzipSbm()
BUDGET = 1 / 200
# The paper's simulation study: three layers, and communities of ten.
_WITHIN, _BETWEEN = (15, 15, 15, 15), (10, 10, 10, 5)
_FIRST, _SECOND = (0.2, 0.1, 0.1, 0.1, 0.5), (0.1, 0.1, 0.1, 0.1, 0.6)
_ACROSS = (0.5, 0.15, 0.15, 0.15, 0.05)
ONE = Law(np.array([_WITHIN], float), np.array([_FIRST]))
TWO = Law(
    np.array([_WITHIN, _BETWEEN, _BETWEEN, _WITHIN], float),
    np.array([_FIRST, _ACROSS, _ACROSS, _SECOND]),
)


def changed(law: Law, block: int, row: Sequence[float]) -> Law:
    """The law with one block's rates, or its weights, replaced."""
    rates, weights = law.rates.copy(), law.weights.copy()
    (rates if len(row) == rates.shape[1] else weights)[block] = row
    return Law(rates, weights)


def node_names(nodes: int) -> list[str]:
    return [f"n{node:05}" for node in range(nodes)]


def planted(law: Law, nodes: int) -> np.ndarray:
    return np.arange(nodes) * round(len(law.rates) ** 0.5) // nodes


def draw(law: Law, nodes: int, first: int, length: int, rng: np.random.Generator) -> Traffic:
    layers, bins = list("abcd"[: law.layers]), range(first, first + length)
    cells = draw_cells(law, planted(law, nodes), node_names(nodes), layers, bins, rng)
    return Traffic.of(first, length, cells)


def stretch(traffic: Traffic, start: int, stop: int | None) -> Traffic:
    """Bins by position, without the cost of putting their cells in order again."""
    index = traffic.index[start:stop]
    cells = Cells(traffic.cells.names, traffic.cells.between(index[0], index[-1] + 1))
    return Traffic(index, traffic.seen[start:stop], cells)


def frozen(traffic: Traffic, trained: int, setup: Setup, seed: int = 0) -> Judged:
    """The bins after the first `trained`, judged by one model of those."""
    model = DETECTOR.fit(stretch(traffic, 0, trained), setup, seed)
    return DETECTOR.judge(model, stretch(traffic, trained, len(traffic.index)), setup)


def refitted(traffic: Traffic, trained: int, setup: Setup, seed: int = 0) -> Judged:
    """The same on the engine's schedule, where a refit takes effect some bins after its cut."""
    window, bins = DETECTOR.window(setup.grid), len(traffic.index)
    cut, start, state, verdicts, explanations = trained, trained, {}, [], {}
    while start < bins:
        model = DETECTOR.fit(stretch(traffic, max(cut - window, 0), cut), setup, cut + seed)
        cut += _period(cut, setup)
        stop = cut + max(_period(cut, setup) // 8, 1)
        state = DETECTOR.adopt(model, state, setup)
        judged = DETECTOR.step(model, state, stretch(traffic, start, stop), setup)
        verdicts.append(judged.verdicts)
        state, start, explanations = judged.state, stop, explanations | judged.explanations
    return Judged(np.concatenate(verdicts), explanations, state)


def raised(judged: Judged) -> np.ndarray:
    """The positions of the bins that raise an alarm."""
    return np.flatnonzero(judged.verdicts["opens"])


def _period(age: int, setup: Setup) -> int:
    return min(max(age // 3, DETECTOR.warm_up(setup.grid) // 4), DETECTOR.window(setup.grid) // 6)
