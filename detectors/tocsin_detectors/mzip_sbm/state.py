"""What a stream carries from bin to bin, and from one model to the next."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.contract import QUIET, Model
from tocsin_detectors.mzip_sbm.baseline import UNKNOWN_LEVEL
from tocsin_detectors.mzip_sbm.bursts import NO_BURSTS, Bursts
from tocsin_detectors.mzip_sbm.snapshots import narrow
from tocsin_detectors.network_contract import State
from tocsin_detectors.policy.episodes import EPISODE

NEVER = -(2**62)
MOST_EDGES = 1000  # that a state remembers by name
Edges: TypeAlias = dict[tuple[str, str, str], float]
_EDGE_FIELDS = ("risen", "accepted")
# A model has learned a change that came in the first fifth of its latest regime.
_LEARNED = 0.2


@dataclass
class Memory:
    episode: Records  # the policy's
    level: Floats
    former_level: Floats  # before the last change that became normal
    level_variance: float  # over the noise's
    spread: Floats  # the whitened scores' variances, above 1 for a time after a change
    average: Floats  # the MEWMA
    trend: Floats  # the same average of the whole vector, unwhitened
    shift: Floats  # the episode's mean difference from the level
    scatter: Floats  # its whitened variance about that mean
    bursts: Bursts  # of the latest bin
    shift_variance: float = 1.0
    widening: float = 1.0  # of the limits that a stale model upsets, for a time after a change
    shift_bins: int = 0
    last: int = NEVER  # the latest bin seen
    onset: int = NEVER  # where the MEWMA's present rise began
    turned: int = NEVER  # where the bins began to pass the limit on the side opposite the episode
    blocks_moved: bool = False  # the episode is more than a few edges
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
        episode=np.zeros(1, EPISODE),
        level=level,
        former_level=model["former_level"],
        level_variance=float(model["level_variance"]),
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
    for name in ("episode", "last", "blocks_moved", "changed_at", "risen"):
        setattr(memory, name, getattr(old, name))
    if old.last - old.changed_at < window:
        memory.accepted = old.accepted
    # The level has moved on since the fit was cut, perhaps steadily.
    memory.level_variance += float(model["drift"]) * max(old.last - end, 0) ** 2
    [episode], margin = old.episode, _LEARNED * (end - began)
    if episode["signal"] != QUIET:
        memory.scatter = np.full_like(spread, old.scatter.max())
        if abs(episode["began"] - began) <= margin:  # The fit took the event for the normal.
            memory.level = model["former_level"]
    elif old.changed_at > began + margin:
        memory.level_variance, memory.spread = UNKNOWN_LEVEL, np.maximum(spread, old.spread.mean())
        memory.widening, memory.former_level = old.widening, level
    return memory.saved()
