"""Hands a cohort's bins and models to its detector. A cohort picks its stepper once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from tocsin.engine.state.records import ACCEPTED
from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.contract import Batch, Detector, Explanation, Model, Setup
from tocsin_detectors.network_contract import NetworkDetector
from tocsin_detectors.traffic import Cells, Traffic

if TYPE_CHECKING:
    from tocsin.engine.state.cohort import Cohort


@dataclass(frozen=True)
class Stepped:
    verdicts: Records
    # Only for networks, by the cohort's row.
    explanations: dict[int, dict[int, Explanation]] = field(default_factory=dict)  # and by bin
    cells: dict[int, Cells] = field(default_factory=dict)


class Stepper(ABC):
    @abstractmethod
    def step(self, batch: Batch, judged: Bools) -> Stepped:
        """Streams that are not `judged`, or on which the detector raises, get empty verdicts."""

    @abstractmethod
    def set_model(self, row: int, model: Model) -> None: ...

    @abstractmethod
    def adopt(self, row: int, model: Model, setup: Setup) -> None:
        """Carry a stream's state over to the model."""

    @abstractmethod
    def forget_state(self, row: int) -> None: ...

    @abstractmethod
    def explain(self, row: int, length: int) -> Explanation:
        """A stream's open episode, which has lasted so many microseconds."""


def stepper_of(cohort: "Cohort") -> Stepper:
    method = cohort.settings.method
    return _Series(cohort, method) if isinstance(method, Detector) else _Networks(cohort, method)


@dataclass(frozen=True)
class _Series(Stepper):
    """All streams in one call, over the cohort's stacked models and states."""

    cohort: "Cohort"
    method: Detector

    def step(self, batch: Batch, judged: Bools) -> Stepped:
        cohort, chosen = self.cohort, np.flatnonzero(judged & (batch.stops > batch.starts))
        states, alarms, rules = cohort.parts["detector"], cohort.parts["alarm"], cohort.rules
        before = states.take(batch.rows)
        # An accepted change becomes normal sooner than the stream's settings say.
        if len(accepted := batch.rows[alarms["standing"][batch.rows] == ACCEPTED]):
            rules = rules.copy()
            rules["settle"][accepted] = rules["longest"][accepted] = alarms["settle"][accepted]

        def step_streams(places: Ints) -> Records:
            own = batch.rows[places], batch.starts[places], batch.stops[places]
            part = Batch(*own, batch.index, batch.value, rules, batch.denominators)
            return self.method.step(cohort.models, states, part, cohort.settings.setup)

        verdicts = np.zeros(len(batch.index), self.method.verdict)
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

    def set_model(self, row: int, model: Model) -> None:
        self.cohort.put_arrays(row, {name: model[name] for name in self.method.stepped})

    def adopt(self, row: int, model: Model, setup: Setup) -> None:
        self.method.adopt(model, self.cohort.parts["detector"][row : row + 1], setup)

    def forget_state(self, row: int) -> None:
        self.cohort.parts["detector"][row : row + 1].view(np.uint8)[:] = 0

    def explain(self, row: int, length: int) -> Explanation:
        verdict, setup = self.cohort.parts["verdict"][row], self.cohort.own_settings[row].setup
        return self.method.explain(verdict, length, setup)


@dataclass(frozen=True)
class _Networks(Stepper):
    """One stream at a time, as each is large."""

    cohort: "Cohort"
    method: NetworkDetector

    def step(self, batch: Batch, judged: Bools) -> Stepped:
        cohort, done = self.cohort, Stepped(np.zeros(len(batch.index), self.method.verdict))
        for at in np.flatnonzero(batch.stops > batch.starts):
            row, bins = int(batch.rows[at]), slice(batch.starts[at], batch.stops[at])
            network, index = cohort.networks[row], batch.index[bins]
            done.cells[row] = network.take_before(cohort.settings, index[-1] + 1)
            if not judged[at]:
                continue
            traffic = Traffic(index, ~np.isnan(batch.value[bins]), done.cells[row])
            traffic = traffic if traffic.seen.all() else traffic.part(slice(None))
            alarm, setup = cohort.parts["alarm"][row], cohort.own_settings[row].setup
            if alarm["standing"] == ACCEPTED:
                setup = replace(setup, settle=int(alarm["settle"]))
            with cohort.guarded(row):
                result = self.method.step(network.model, network.state, traffic, setup)
                done.verdicts[bins], network.state = result.verdicts, result.state
                done.explanations[row] = result.explanations
        return done

    def set_model(self, row: int, model: Model) -> None:
        self.cohort.networks[row].model = model

    def adopt(self, row: int, model: Model, setup: Setup) -> None:
        network = self.cohort.networks[row]
        # Levels learned under other options, such as another baseline, would outlive them.
        state = {} if network.options_changed else network.state
        network.state, network.options_changed = self.method.adopt(model, state, setup), False

    def forget_state(self, row: int) -> None:
        self.cohort.networks[row].state = {}

    def explain(self, row: int, length: int) -> Explanation:
        return self.cohort.networks[row].explanation
