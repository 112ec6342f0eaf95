"""Hands a round's bins to the cohort's detector."""

from dataclasses import dataclass, field

import numpy as np

from tocsin.engine.cohort import Cohort
from tocsin_detectors.arrays import Bools, Records
from tocsin_detectors.contract import Batch, Detector, Explanation
from tocsin_detectors.network_contract import NetworkDetector
from tocsin_detectors.traffic import Cells, Traffic


@dataclass(frozen=True)
class Stepped:
    verdicts: Records
    # Only for networks, by the cohort's row.
    explanations: dict[int, dict[int, Explanation]] = field(default_factory=dict)  # and by bin
    cells: dict[int, Cells] = field(default_factory=dict)


def step(cohort: Cohort, batch: Batch, judged: Bools) -> Stepped:
    """Streams that are not `judged` get empty verdicts."""
    method, setup = cohort.settings.method, cohort.settings.setup
    if not isinstance(method, Detector):
        return _step_networks(method, cohort, batch, judged)
    if not judged.any():
        return Stepped(np.zeros(len(batch.index), method.verdict))
    chosen = Batch(
        batch.rows[judged], batch.starts[judged], batch.stops[judged], batch.index, batch.value
    )
    return Stepped(method.step(cohort.models, cohort.parts["detector"], chosen, setup))


def _step_networks(method: NetworkDetector, cohort: Cohort, batch: Batch, judged: Bools) -> Stepped:
    setup, done = cohort.settings.setup, Stepped(np.zeros(len(batch.index), method.verdict))
    for at in np.flatnonzero(batch.stops > batch.starts):
        row, bins = int(batch.rows[at]), slice(batch.starts[at], batch.stops[at])
        network, index, seen = cohort.networks[row], batch.index[bins], ~np.isnan(batch.value[bins])
        done.cells[row] = network.take_before(cohort.settings, index[-1] + 1)
        if judged[at]:
            traffic = Traffic(index, seen, done.cells[row])
            result = method.step(
                network.model,
                network.state,
                traffic if seen.all() else traffic.part(slice(None)),
                setup,
            )
            done.verdicts[bins], network.state = result.verdicts, result.state
            done.explanations[row] = result.explanations
    return done
