"""From residuals to the statistic that is watched."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Model
from tocsin_detectors.scann.density import Density, rarities, standardised
from tocsin_detectors.scann.laws import leaning
from tocsin_detectors.scann.tails import departures

_LIFTS_FROM = 0.6  # of a feature's own limit, so that ordinary bins are left to the density
_VARIANCE_MEMORY = 64  # bins
_USUAL_INFLATION = 1.15  # what the variance's own noise may do without effect
_OVERSHOOT = 1.15  # the further a stream is from its model, the less is known of its tail
# Without an alarm the limit at most doubles, or it would flee before a slow ramp for ever.
QUIET_CEILING = (2 ** (1 / _OVERSHOOT) * _USUAL_INFLATION) ** 2


@dataclass(frozen=True)
class Scorer:
    density: Density
    law: Floats  # the anchors, and the low and high sides of the box
    least: float = 0.0  # the rarity of the most ordinary bins
    # The density's limit and the features' own, once they are known.
    limits: tuple[float, Floats] | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        density = Density(*(model[name] for name in Density._fields))
        limits = float(model["limit"]), model["own_limits"]
        return cls(density, model["law"], float(model["least"]), limits)

    def standardise(self, residuals: Floats) -> Floats:
        density = self.density
        return standardised(
            residuals, density.middle, density.spread, density.precision, density.donors
        )

    def filled(self, residuals: Floats) -> Floats:
        return self.density.middle + self.standardise(residuals) * self.density.spread

    def rarity(self, residuals: Floats) -> Floats:
        return self._rarity(self.standardise(residuals))

    def _rarity(self, points: Floats) -> Floats:
        filled = self.density.middle + points * self.density.spread
        return rarities(self.density, points, np.full(len(points), -1)) + leaning(filled, *self.law)

    def distance(self, residuals: Floats) -> Floats:
        """A root, so that it grows like a distance, which is the tail that the limit assumes.

        A feature that reaches its own limit lifts the distance to the density's.
        """
        points = self.standardise(residuals)
        distances: Floats = np.sqrt(np.maximum(self._rarity(points) - self.least, 0))
        if self.limits is not None:
            limit, own = self.limits
            ratios = departures(residuals, points, self.density.precision) / own[:, None]
            reach = np.fmax.reduce(ratios, axis=(0, 2), initial=0)
            lift = np.minimum(reach, (reach - _LIFTS_FROM) / (1 - _LIFTS_FROM))
            distances = np.maximum(distances, limit * lift)
        return distances


@kernel
def inflation_of(variance: float) -> float:
    """How far the limit gives way while the stream is more restless than its model."""
    return float(max(np.sqrt(variance) / _USUAL_INFLATION, 1.0) ** _OVERSHOOT)


@kernel
def next_variance(variance: float, distance: float, usual: float, most: float) -> float:
    """The running mean square of the distances, in units of the `usual` distance."""
    counted = min(distance, most * inflation_of(variance)) / usual
    return variance + (counted**2 - variance) / _VARIANCE_MEMORY


@kernel
def variances(
    variance: float, ceiling: float, distances: Floats, usual: float, most: float
) -> Floats:
    """The variance before each bin, and then after the last."""
    found = np.full(len(distances) + 1, variance)
    for at, distance in enumerate(distances):
        found[at + 1] = min(next_variance(found[at], distance, usual, most), ceiling)
    return found


@kernel
def steadied(distances: Floats, before: Floats) -> Floats:
    statistics = np.empty(len(distances))
    for at, distance in enumerate(distances):
        statistics[at] = distance / inflation_of(before[at])
    return statistics


def annotations(model: Model, statistics: Floats) -> tuple[Floats, Floats]:
    """The p-value and gamma of each statistic."""
    _, levels, gamma = model["curve"][:, ::-1]
    reached, log_chances = model["p_values"]
    p_values = np.exp(np.interp(statistics, reached, log_chances, left=0))
    return p_values, np.interp(statistics, levels, gamma)
