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

    # An accepted change becomes normal sooner than the stream's settings say.
    alarms, rules = cohort.parts["alarm"], cohort.rules
    if len(accepted := batch.rows[alarms["standing"][batch.rows] == ACCEPTED]):
        rules = rules.copy()
        rules["settle"][accepted] = rules["longest"][accepted] = alarms["settle"][accepted]

    def step_streams(places: Ints) -> Records:
        own = batch.rows[places], batch.starts[places], batch.stops[places]
        part = Batch(*own, batch.index, batch.value, rules, batch.denominators)
        return method.step(cohort.models, states, part, cohort.settings.setup)

    verdicts = np.zeros(len(batch.index), method.verdict)
    try:
        return Stepped(step_streams(chosen) if len(chosen) else verdicts)
    except Exception:
        # Go over the streams again one by one, to find which of them the detector raised on.
        states[batch.rows] = before
    for at in chosen:
        with cohort.guarded(int(batch.rows[at])):
            bins = slice(batch.starts[at], batch.stops[at])
            verdicts[bins] = step_streams(np.array([at]))[bins]
    return Stepped(verdicts)


def _setup_of(cohort: Cohort, row: int) -> Setup:
    alarm, setup = cohort.parts["alarm"][row], cohort.own_settings[row].setup
    return replace(setup, settle=int(alarm["settle"])) if alarm["standing"] == ACCEPTED else setup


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
