"""What a stream carries from bin to bin, and from one model to the next."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import QUIET, Model
from tocsin_detectors.mzip_sbm.baseline import UNKNOWN_LEVEL
from tocsin_detectors.mzip_sbm.bursts import NO_BURSTS, Bursts
from tocsin_detectors.mzip_sbm.snapshots import narrow
from tocsin_detectors.network_contract import State

NEVER = -(2**62)
MOST_EDGES = 1000  # that a state remembers by name
Edges: TypeAlias = dict[tuple[str, str, str], float]
_EDGE_FIELDS = ("risen", "accepted")
# A model has learned a change that came in the first fifth of its latest regime.
_LEARNED = 0.2


@dataclass
class Memory:
    level: Floats
    doubt: float  # the level's variance, over the noise's
    spread: Floats  # the whitened scores' variances, above 1 for a time after a change
    average: Floats  # the MEWMA
    trend: Floats  # the same average of the whole vector, unwhitened
    shift: Floats  # the episode's mean difference from the level
    scatter: Floats  # its whitened variance about that mean
    bursts: Bursts  # of the latest bin
    shift_doubt: float = 1.0
    leeway: float = 1.0  # on the limits that a stale model upsets, raised for a time after a change
    shift_bins: int = 0
    last: int = NEVER  # the latest bin seen
    onset: int = NEVER  # where the MEWMA's present rise began
    signal: int = QUIET  # muted or not
    began: int = 0
    latest: int = 0
    strongest: float = 0.0  # the ratio at which the episode was last explained
    blocks_moved: bool = False  # the episode is more than a few edges
    recovery: float = 0.0  # the log likelihood ratio for its being over
    settled: bool = False  # the next verdict must say so
    changed_at: int = NEVER  # the start of the last change that became normal
    risen: Edges = field(default_factory=dict)  # the episode's edges, and their values
    accepted: Edges = field(default_factory=dict)  # those of changes that became normal

    @classmethod
    def load(cls, state: State) -> "Memory":
        values: dict[str, Any] = {}
        for name in _NAMES:
            array = state[name]
            if name in _EDGE_FIELDS:
                names = map(tuple, state[f"{name}_names"].tolist())
                values[name] = dict(zip(names, array.tolist(), strict=True))
            else:
                values[name] = array.copy() if array.ndim else array.item()
        return cls(**values)

    def saved(self) -> State:
        state = {}
        for name in _NAMES:
            value = getattr(self, name)
            if name in _EDGE_FIELDS:
                state[f"{name}_names"] = narrow(list(value)).reshape(-1, 3)
                value = list(value.values())
            state[name] = np.array(value)
        return state


_NAMES = tuple(each.name for each in fields(Memory))


def adopt(model: Model, state: State, window: int) -> State:
    """Episodes and accepted edges outlive a model. Its scores do not: communities may differ."""
    level, spread = model["level"], model["spread"]
    memory = Memory(
        level=level,
        doubt=float(model["doubt"]),
        spread=spread,
        average=np.zeros_like(spread),
        trend=np.zeros_like(level),
        shift=np.zeros_like(level),
        scatter=np.ones_like(spread),
        bursts=NO_BURSTS,
    )
    if not state:
        return memory.saved()
    old, began, end = Memory.load(state), int(model["regime_began"]), int(model["learned_to"])
    for name in ("signal", "began", "latest", "strongest", "blocks_moved", "settled", "changed_at"):
        setattr(memory, name, getattr(old, name))
    memory.last, memory.risen, memory.recovery = old.last, old.risen, old.recovery
    if old.last - old.changed_at < window:
        memory.accepted = old.accepted
    if old.signal != QUIET:
        memory.scatter = np.full_like(spread, old.scatter.max())
    # The level has moved on since the fit was cut, perhaps steadily.
    memory.doubt += float(model["drift"]) * max(old.last - end, 0) ** 2
    if old.changed_at > began + _LEARNED * (end - began) and old.signal == QUIET:
        memory.doubt, memory.spread = UNKNOWN_LEVEL, np.maximum(spread, old.spread.mean())
        memory.leeway = old.leeway
    return memory.saved()
