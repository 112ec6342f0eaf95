"""Hands a round's bins to the cohort's detector."""

from dataclasses import dataclass, field, replace

import numpy as np

from tocsin.engine.cohort import Cohort
from tocsin.engine.records import ACCEPTED
from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.contract import Batch, Detector, Explanation, Setup
from tocsin_detectors.network_contract import NetworkDetector
from tocsin_detectors.traffic import Cells, Traffic


@dataclass(frozen=True)
class Stepped:
    verdicts: Records
    # Only for networks, by the cohort's row.
    explanations: dict[int, dict[int, Explanation]] = field(default_factory=dict)  # and by bin
    cells: dict[int, Cells] = field(default_factory=dict)


def step(cohort: Cohort, batch: Batch, judged: Bools) -> Stepped:
    """Streams that are not `judged`, or on which the detector raises, get empty verdicts."""
    method = cohort.settings.method
    if not isinstance(method, Detector):
        return _step_networks(method, cohort, batch, judged)
    chosen, states = np.flatnonzero(judged), cohort.parts["detector"]
    before = states.take(batch.rows)

    def step_streams(places: Ints) -> Records:
        own = batch.rows[places], batch.starts[places], batch.stops[places]
        setup = _setup_of(cohort, int(batch.rows[places[0]]))
        return method.step(cohort.models, states, Batch(*own, batch.index, batch.value), setup)

    settling = cohort.parts["episode"]["standing"][batch.rows[chosen]] == ACCEPTED
    together, alone = chosen[~settling], chosen[settling]
    try:
        verdicts = step_streams(together) if len(together) else None
    except Exception:
        # Go over the streams again one by one, to find which of them the detector raised on.
        states[batch.rows], verdicts, alone = before, None, chosen
    verdicts = np.zeros(len(batch.index), method.verdict) if verdicts is None else verdicts
    for at in alone:
        with cohort.guarded(int(batch.rows[at])):
            bins = slice(batch.starts[at], batch.stops[at])
            verdicts[bins] = step_streams(np.array([at]))[bins]
    return Stepped(verdicts)


def _setup_of(cohort: Cohort, row: int) -> Setup:
    episode, setup = cohort.parts["episode"][row], cohort.settings.setup
    return (
        replace(setup, settle=int(episode["settle"])) if episode["standing"] == ACCEPTED else setup
    )


def _step_networks(method: NetworkDetector, cohort: Cohort, batch: Batch, judged: Bools) -> Stepped:
    done = Stepped(np.zeros(len(batch.index), method.verdict))
    for at in np.flatnonzero(batch.stops > batch.starts):
        row, bins = int(batch.rows[at]), slice(batch.starts[at], batch.stops[at])
        network, index, seen = cohort.networks[row], batch.index[bins], ~np.isnan(batch.value[bins])
        done.cells[row] = network.take_before(cohort.settings, index[-1] + 1)
        if not judged[at]:
            continue
        traffic = Traffic(index, seen, done.cells[row])
        traffic = traffic if seen.all() else traffic.part(slice(None))
        with cohort.guarded(row):
            result = method.step(network.model, network.state, traffic, _setup_of(cohort, row))
            done.verdicts[bins], network.state = result.verdicts, result.state
            done.explanations[row] = result.explanations
    return done
