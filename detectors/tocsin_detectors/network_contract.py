"""What a detector of networks supplies. It steps one stream at a time, as each is large."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import VERDICT_FIELDS, VERY_FAR, Explanation, Method, Model, Setup
from tocsin_detectors.traffic import Traffic

# Named arrays of any shape, of which `episode` is the policy's, with length 1. It is empty for a
# stream that has not been judged yet.
State: TypeAlias = Model
RowKind = Literal["edge", "layered edge", "source total", "target total", "via total", "feature"]

# Without a field of its own, Numba would pass off other verdicts as this one, with a warning.
VERDICT = np.dtype([*VERDICT_FIELDS, ("unused", "?")])


@dataclass(frozen=True)
class Capacity:
    """The most that one stream may name. Ingest refuses more."""

    nodes: int
    edges: int
    layers: int


@dataclass(frozen=True)
class Judged:
    # One for each bin. `expected` and its band are for the sum of the bin's cells.
    verdicts: Records
    # By bin number: for the bin that opens an episode, and later ones that bring it up to date.
    explanations: dict[int, Explanation]
    state: State

    def __post_init__(self) -> None:
        # Many series have been weighed together already.
        self.verdicts["severity"] = np.maximum(self.verdicts["severity"], VERY_FAR)


class NetworkDetector(Method):
    verdict = VERDICT
    row_kinds: ClassVar[frozenset[RowKind]]
    keeps_self_loops: ClassVar[bool]
    capacity: ClassVar[Capacity]

    @abstractmethod
    def fit(self, history: Traffic, setup: Setup, seed: int) -> Model:
        """Learn normal behaviour and the limits that hold the budget, from consecutive bins."""

    @abstractmethod
    def adopt(self, model: Model, state: State, setup: Setup) -> State:
        """Carry a stream's state over to a new model, whose nodes may differ."""

    @abstractmethod
    def step(self, model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
        """Judge each bin from earlier bins only. It changes none of its arguments."""

    @abstractmethod
    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Traffic:
        """Event-free traffic from the model."""

    def upgrade_state(self, state: State, episode: Records) -> State:
        """A state of format 1, as one of today's. `episode` is made from its alarm."""
        return {**state, "episode": episode}

    def judge(self, model: Model, traffic: Traffic, setup: Setup) -> Judged:
        """Step through traffic from a fresh state."""
        return self.step(model, self.adopt(model, {}, setup), traffic, setup)

    def hindsight(self, traffic: Traffic, setup: Setup, seed: int) -> Judged:
        """Judge every bin by a model of them all."""
        return self.judge(self.fit(traffic, setup, seed), traffic, setup)
