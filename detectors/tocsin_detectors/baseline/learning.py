"""A baseline in the course of a fit: where it starts, and how it takes in bins."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline.composing import compose, shape_parts, try_weights
from tocsin_detectors.baseline.memory import (
    WEIGHTS,
    Memory,
    Singles,
    blank_memory,
    forget_errors,
    memorise,
    rescale,
)
from tocsin_detectors.baseline.profile import blank_profile
from tocsin_detectors.baseline.tracking import least_noise, rebase
from tocsin_detectors.contract import Model, Series
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy import episodes
from tocsin_detectors.quantiles import median, quantile

_FIRST_BINS = 12  # that set the level
# The weights of the shape's parts before they have been tried, and how many bins that is worth.
_PRIOR_WEIGHTS, _PRIOR_BINS = np.array([1, 1, 0.5, 0]), 4
# A total has risen this often, and this many times for each fall that is not a reset.
_FEWEST_RISES, _RISES_PER_FALL, _RISES_PER_RESET = 8, 200, 20
# A young stream has a slope if nearly all of its changes over a lag agree to within this share.
_AGREEMENT = 0.5


def is_total(values: Floats) -> bool:
    """Whether it only rises, but for resets to near zero.

    >>> is_total(np.arange(99.0) % 40), is_total(np.arange(99.0) % 40 + 50)
    (True, False)
    """
    values = values[~np.isnan(values)]
    moves = np.diff(values)
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    if rises < max(_FEWEST_RISES, _RISES_PER_RESET * falls) or values.min() < 0:
        return False
    resets = np.count_nonzero(values[1:] < values[:-1] / 2)
    return bool((falls - resets) * _RISES_PER_FALL <= rises)


def increments(total: Series) -> Series:
    """For each bin since the last reading. A reset has none."""
    places = np.flatnonzero(~np.isnan(total.value))
    readings, values = total.value[places], np.full(len(total.value), np.nan)
    is_reset = readings[1:] < readings[:-1] / 2
    values[places[1:]] = np.where(is_reset, np.nan, np.diff(readings) / np.diff(places))
    return Series(total.first, values)


def young_slope(values: Floats, block: int) -> float:
    """For a history that is too short for `find_trend`. A lag of a day keeps its cycle out."""
    lag = block if len(values) > 1.1 * block else len(values) // 2
    changes = values[lag:] - values[:-lag]
    low, middle, high = quantile(changes[~np.isnan(changes)], [0.05, 0.5, 0.95])
    return float(middle / lag) if high - low < _AGREEMENT * abs(middle) else 0.0


@dataclass
class Baseline:
    profiles: Records  # of length 1
    detail: Singles
    memory: Memory
    parts: tuple[Singles, Singles] | None = None  # of the present shape, before their weights

    @classmethod
    def blank(cls, grid: Grid) -> "Baseline":
        profiles = blank_profile(grid)
        return cls(profiles, np.zeros(profiles["slots"][0], np.float32), blank_memory(profiles[0]))

    @classmethod
    def of(cls, model: Model) -> "Baseline":
        memory = Memory(*(model[name].copy() for name in Memory._fields))
        return cls(model["profile"].reshape(1).copy(), model["detail"], memory)

    def arrays(self, *, with_memory: bool) -> Model:
        kept = self.memory._asdict() if with_memory else {"losses": self.memory.losses}
        return {"profile": self.profiles.reshape(()), "detail": self.detail, **kept}

    def start(self, track: Record, history: Series, slope: float) -> None:
        """Set a first level and noise from the first bins. A total's history is its increments."""
        places = np.flatnonzero(~np.isnan(history.value))[: 8 * _FIRST_BINS]
        values, profile = history.value[places] - slope * (places + 1), self.profiles[0]
        level = float(median(values[:_FIRST_BINS]))
        track["normal"]["level"] = level
        move = max(float(np.abs(np.diff(values)).mean()), least_noise(track))
        profile["noise"], profile["move"] = move, move
        self.memory.losses[:] = _PRIOR_BINS * move * np.abs(WEIGHTS - _PRIOR_WEIGHTS[:, None])
        track["normal"] = level, move, move
        track["last_bin"], track["observed"] = history.first - 1, level
        track["bins"], track["progress"]["slope"] = _FIRST_BINS, slope

    def learn(self, track: Record, seen: Records, times: Ints, block: int, is_new: bool) -> None:
        """Take in bins of one block that have just been stepped, and make the profile anew."""
        profile, memory, normal = self.profiles[0], self.memory, track["normal"]
        if is_new:
            memory.blocks[block % len(memory.blocks)] = 0
        changes = np.flatnonzero(seen["action"] >= episodes.SETTLE)
        own = slice(changes[0] if len(changes) else None)
        if self.parts is None:
            self.parts = shape_parts(memory, profile, times[0], _usual(memory))
        try_weights(memory, profile, *self.parts, seen[own], times[own])
        memorise(memory, profile, seen[own], times[own], block)
        if len(changes):
            lasted = np.arange(profile["block"] + 1)
            forget_errors(memory, profile, times[changes[0]] - lasted * profile["width"])
            gain = normal["swing"] / _swing(profile)
            rescale(memory, gain, normal["noise"] / profile["noise"])
            profile["move"] *= normal["noise"] / profile["noise"]
            profile["noise"] = normal["noise"]
            profile["seasons"]["cycle"]["effects"] *= gain
            memorise(memory, profile, seen[changes[-1] + 1 :], times[changes[-1] + 1 :], block)
        self.parts = shape_parts(memory, profile, times[-1], usual := _usual(memory))
        self.detail, mean = compose(memory, profile, *self.parts, times[-1], least_noise(track))
        normal["swing"], normal["noise"] = _swing(profile), profile["noise"]
        # While the offset follows the day, the level cannot follow the offset.
        rise = usual + mean if track["is_young"] else 0.0
        memory.values[:] -= rise
        track["bins"] += len(seen) * track["is_young"]
        rebase(track, profile, self.detail, times[-1], rise)


def _usual(memory: Memory) -> float:
    known = memory.values[~np.isnan(memory.values)]
    return float(median(known)) if len(known) else 0.0


def _swing(profile: Record) -> float:
    return float(profile["crest"] - profile["trough"] + profile["noise"])
