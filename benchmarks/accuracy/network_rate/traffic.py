"""Makes traffic for `network_rate`, and runs it as a live stream would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.contract import Explanation, Setup, TooLittleHistoryError
from tocsin_detectors.network_contract import VERDICT
from tocsin_detectors.network_rate import NetworkRate
from tocsin_detectors.traffic import CELL, NONE, Cells, Traffic

Key = tuple[str | None, str | None, str | None]  # source, target, via
DETECTOR = NetworkRate()


def traffic_of(keys: Sequence[Key], values: np.ndarray, first: int) -> Traffic:
    """From a table of bins by totals, in which NaN is a total that was not reported."""
    names = sorted({name for key in keys for name in key if name is not None})
    number = {None: NONE} | {name: at for at, name in enumerate(names)}
    cells = np.empty(values.shape, CELL)
    cells["index"] = first + np.arange(len(values))[:, None]
    cells["layer"], cells["value"] = NONE, values
    for at, field in enumerate(("source", "target", "via")):
        cells[field] = [number[key[at]] for key in keys]
    return Traffic.of(first, len(values), Cells.of(names, cells[~np.isnan(values)]))


def node_totals(flows: np.ndarray) -> tuple[list[Key], np.ndarray]:
    """From bins by sources by targets. The nodes are named n0, n1 and so on."""
    names = [f"n{at}" for at in range(flows.shape[1])]
    keys = [(name, None, None) for name in names] + [(None, name, None) for name in names]
    return keys, np.hstack([flows.sum(axis=2), flows.sum(axis=1)]).astype(float)


def between(traffic: Traffic, start: int, stop: int) -> Traffic:
    """The bins at these positions."""
    index = traffic.index[start:stop]
    cells = Cells(traffic.cells.names, traffic.cells.between(index[0], index[-1] + 1))
    return Traffic(index, traffic.seen[start:stop], cells)


@dataclass(frozen=True)
class Run:
    verdicts: np.ndarray
    explanations: dict[int, Explanation]
    stretches: list[tuple]  # where each model took effect, the model, and the state there

    @property
    def raised(self) -> np.ndarray:
        return raised_in(self.verdicts)


def raised_in(verdicts: np.ndarray) -> np.ndarray:
    return np.flatnonzero(verdicts["opens"])


def live(traffic: Traffic, setup: Setup) -> Run:
    """Refit on the engine's schedule: each model is cut some bins before it takes effect."""
    warm_up, window = DETECTOR.warm_up(setup.grid), DETECTOR.window(setup.grid)
    length, cut, schedule = len(traffic.index), warm_up, []
    while cut < length:
        period = min(max(cut // 3, warm_up // 4), window // 6)
        try:
            model = DETECTOR.fit(between(traffic, max(cut - window, 0), cut), setup, 0)
            schedule.append((cut + (max(period // 8, 1) if schedule else 0), model))
        except TooLittleHistoryError:
            pass
        cut += period
    run, state = Run(np.zeros(length, VERDICT), {}, []), {}
    stops = [start for start, _ in schedule[1:]] + [length]
    for (start, model), stop in zip(schedule, stops, strict=True):
        if start < length:
            state = DETECTOR.adopt(model, state, setup)
            run.stretches.append((start, model, state))
            judged = DETECTOR.step(model, state, between(traffic, start, stop), setup)
            run.verdicts[start:stop], state = judged.verdicts, judged.state
            run.explanations.update(judged.explanations)
    return run
