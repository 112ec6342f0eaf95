"""The weekly profile: a day-of-week effect (delta) times a time-of-day shape (eta).

Each is estimated at several levels of detail. A finer level departs from the one before it only
where the data demand, so sharp edges survive and noise does not.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.baseline.week import (
    DAY_KIND,
    circular_sums,
    smoothing_reaches,
)
from tocsin_detectors.compiled import kernel
from tocsin_detectors.mmpp.noise import Noise
from tocsin_detectors.mmpp.training import Training
from tocsin_detectors.quantiles import median, quantile, running_median

DAY_EFFECTS = ("alike", "weekday/weekend", "each day")
SHAPES = ("flat", "one", "weekday/weekend", "each day")
# A correction must pass this many variances for each e-fold of the windows that were searched.
_SIGNIFICANT = 1.3
# Below this share of the whole, a running sum is rounding error.
_ROUNDING = 1e-13
_LEAST_WEIGHT = 0.05
_SPIKE = 5.0  # standard deviations
_LOWEST_SHARE = 1e-15
# A day says something about its weekday if this much of its usual traffic was seen.
_LEAST_COVER = 0.3


class Structure(NamedTuple):
    """Positions in `DAY_EFFECTS` and `SHAPES`."""

    day_effect: int
    shape: int


@dataclass(frozen=True)
class Estimates:
    """Every level of detail, in the order of `DAY_EFFECTS` and `SHAPES`."""

    day_effects: Floats  # level, weekday
    shapes: Floats  # level, weekday, slot

    def profile(self, structure: Structure) -> Floats:
        """The rate in each slot of the week, with mean 1."""
        effects = self.day_effects[structure.day_effect]
        week: Floats = (effects[:, None] * self.shapes[structure.shape]).ravel()
        return np.maximum(week / float(week.mean()), _LOWEST_SHARE)


@kernel
def _without_spikes(counts: Floats, expected: Floats, variance: Floats) -> Floats:
    """A slot far above those on both sides takes after the higher, and so is not smeared."""
    level = counts.copy()
    for slot in range(len(counts)):
        left, right = slot - 2, (slot + 2) % len(counts)
        if min(expected[left], expected[slot], expected[right]) > 0:
            ratio = max(counts[left] / expected[left], counts[right] / expected[right], 1.0)
            if counts[slot] > ratio * (1.5 * expected[slot] + _SPIKE * math.sqrt(variance[slot])):
                level[slot] = ratio * expected[slot]
    return level


@kernel
def _refine(parent: Floats, sums: Floats, reaches: Ints, spreads: Floats, unit: float) -> Floats:
    """Correct a shape from wide windows to narrow, given counts, exposures and their squares."""
    shape = parent.copy()
    counts, exposure, squared = sums[0], sums[1], sums[2]
    expected, variance = np.empty(len(shape)), np.empty(len(shape))
    for layer, reach in enumerate(reaches):
        for slot in range(len(shape)):
            expected[slot] = exposure[slot] * shape[slot]
            variance[slot] = (
                unit * expected[slot] + spreads[layer] * squared[slot] * shape[slot] ** 2
            )
        negligible = _ROUNDING * (expected.sum() + counts.sum())
        needed = _SIGNIFICANT * math.log(max(len(shape) / (2 * reach + 1), 4))
        seen = circular_sums(
            _without_spikes(counts, expected, variance) if reach else counts, reach
        )
        due, noise = circular_sums(expected, reach), circular_sums(variance, reach)
        for slot in range(len(shape)):
            if due[slot] <= negligible:
                continue
            seen[slot] = max(seen[slot], 0.0)
            # Most slots are too near to need the root, which is slow. This bounds the surprise.
            gap = seen[slot] - due[slot]
            if gap > -due[slot] / 2 and 1.6 * gap**2 < needed * noise[slot]:
                continue
            # On the scale of cube roots, a fall to zero weighs as much as it should.
            surprise = (3 * due[slot] * (np.cbrt(seen[slot] / due[slot]) - 1)) ** 2
            if surprise > needed * noise[slot]:
                kept = 1 - (needed * noise[slot] / surprise) ** 2
                shape[slot] *= max(1 + kept * (seen[slot] / due[slot] - 1), 1e-9)
    return shape


class ProfileFit:
    """Estimates the profile from weighted counts, on any choice of days."""

    def __init__(
        self, training: Training, counts: Floats, weight: Floats, noise: Noise, previous: Floats
    ) -> None:
        """`previous` is the last estimate of the profile, against which days are sized."""
        week = training.week
        self._week, self._unit = week, noise.unit
        weight = np.where(weight > _LEAST_WEIGHT, weight, 0)
        counted, exposure = week.by_day(counts * weight), week.by_day(weight * training.exposure)
        shape = previous.reshape(7, week.slots)[week.weekday_of_day]
        due = (exposure * shape).sum(axis=1) / shape.mean(axis=1)
        # Each day is sized by its own total, so that growth and shifts leave the shape alone.
        size = (counted.sum(axis=1) + 0.1) / (due + 0.1 * due.sum() / (counted.sum() + 0.1))
        self._sums = np.stack([counted, exposure * size[:, None], exposure * size[:, None] ** 2], 1)
        covered = (week.by_day(weight) * shape).sum(axis=1) / shape.mean(axis=1)
        self._cover = covered / (week.slots * week.bins_per_slot)
        self._cover[self._cover < _LEAST_COVER] = 0
        # `trend` is each day's level, net of its weekday and of anything that lasts under 4 days.
        self.trend, self._log_effect = self._detrend(np.log(size))

        self._reaches = smoothing_reaches(week.slots)
        span = (1 + noise.memory) / (1 - noise.memory)
        within_day = noise.wander * min(week.slots * week.bins_per_slot / (3 * span), 1)
        widths = (2 * self._reaches + 1) * week.bins_per_slot
        # Misfit that is the same every day passes for noise, but days that agree expose it.
        most = self._scatter_between_days()
        self._spreads = min(noise.white, most) + min(within_day, most) * np.minimum(widths, span)

    def estimate(self, days: Bools) -> Estimates:
        member = (self._week.weekday_of_day == np.arange(7)[:, None]) & days
        return Estimates(self._day_effects(member * self._cover), self._shapes(member))

    def _scatter_between_days(self) -> float:
        """A generous variance of a slot's log rate from one day to the next."""
        counted, exposure = self._sums[:, 0], self._sums[:, 1]
        log_rate = np.log((counted + 0.5) / np.where(exposure > 0, exposure, np.nan))
        kind = DAY_KIND[self._week.weekday_of_day]
        steps = np.diff(log_rate, axis=0)[kind[1:] == kind[:-1]]
        steps = steps[~np.isnan(steps)]
        return float(quantile(steps**2, 0.8)) if len(steps) and counted.mean() > 5 else math.inf

    def _detrend(self, log_size: Floats) -> tuple[Floats, Floats]:
        """Each day's level, and the log of its size relative to that."""
        used = np.flatnonzero(self._cover)
        if len(used) < 2:
            return np.exp(log_size), np.zeros(len(log_size))
        kind, typical = DAY_KIND[self._week.weekday_of_day[used]], np.zeros(len(used))
        trend = np.full(len(used), median(log_size[used]))
        for _ in range(3):
            for each in np.unique(kind):
                typical[kind == each] = median((log_size[used] - trend)[kind == each])
            trend = running_median(log_size[used] - typical, 7)
        trend = np.interp(np.arange(len(log_size)), used, trend)
        return np.exp(trend) * np.exp(typical).mean(), log_size - trend

    def _day_effects(self, weight: Floats) -> Floats:
        effects = np.zeros((len(DAY_EFFECTS), 7))
        values = [self._log_effect[row > 0] for row in weight]
        for kind in (DAY_KIND == 0, DAY_KIND == 1):
            pooled = self._log_effect[weight[kind].any(axis=0)]
            effects[1:, kind] = _middle(pooled) if len(pooled) else math.nan
        if np.isnan(effects).any():
            return np.ones_like(effects)
        centres = np.array([_middle(each) if len(each) else math.nan for each in values])
        repeats = np.array([len(each) for each in values])
        if repeats.max() > 1:
            scatter = np.concatenate([a - b for a, b in zip(values, centres, strict=True)])
            variance = np.pi / 2 * np.abs(scatter).mean() ** 2 * repeats.max() / (repeats.max() - 1)
            gap = np.where(repeats > 1, centres - effects[1], 0)
            effects[2] += gap**3 / (gap**2 + 2 * variance / np.maximum(repeats, 1) + 1e-18)
        return np.exp(effects)

    def _shapes(self, member: Bools) -> Floats:
        shapes = np.ones((len(SHAPES), 7, self._week.slots))
        if self._week.slots == 1:
            return shapes
        sums = np.stack([self._sums[days].sum(axis=0) for days in member])

        def refined(parent: Floats, weekdays: Bools) -> Floats:
            pooled = sums[weekdays].sum(axis=0)
            return _refine(parent, pooled, self._reaches, self._spreads, self._unit)

        shapes[1] = refined(shapes[0, 0], DAY_KIND >= 0)
        for kind in (DAY_KIND == 0, DAY_KIND == 1):
            shapes[2, kind] = refined(shapes[1, 0], kind)
        for weekday in range(7):
            shapes[3, weekday] = refined(shapes[2, weekday], np.arange(7) == weekday)
        shapes /= shapes.mean(axis=2, keepdims=True)
        return shapes


def _middle(values: Floats) -> float:
    """The mean of the middle half."""
    ordered = sorted(values.tolist())
    kept = ordered[(len(ordered) + 1) // 4 : len(ordered) - (len(ordered) + 1) // 4]
    return float(sum(kept) / len(kept))
