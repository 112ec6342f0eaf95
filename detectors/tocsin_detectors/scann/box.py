"""Where contaminants may fall, and the unit in which each column is measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tocsin_detectors.arrays import Floats

_MOST_LEVELS = 20  # of a discrete column
# The box leaves out values that are further from the bulk than the bulk is wide.
_BULK = (0.02, 0.98)


@dataclass(frozen=True)
class Box:
    low: Floats
    high: Floats
    middle: Floats
    spread: Floats  # the standard deviation inside the box
    levels: dict[int, Floats]  # of the discrete columns

    @classmethod
    def around(cls, rows: Floats) -> Self:
        """Every column must have a number."""
        sides, levels = [], {}
        for at, column in enumerate(rows.T):
            values = column[~np.isnan(column)]
            first, last = np.quantile(values, _BULK, method="nearest")
            reach = last - first or np.inf
            inside = values[(values >= first - reach) & (values <= last + reach)]
            low, high, middle = inside.min(), inside.max(), np.median(inside)
            width = high - low or 1.0
            sides.append((low, high, middle, np.std((inside - middle) / width) * width))
            if len(distinct := np.unique(inside)) <= min(_MOST_LEVELS, len(inside) / 2):
                levels[at] = distinct
        low, high, middle, spread = np.array(sides).T.copy()
        return cls(low, high, middle, spread, levels)

    def draw(self, size: int, random: np.random.Generator) -> Floats:
        """Uniform points. Between a discrete column's levels they would be too easy to tell."""
        strata = np.tile(np.arange(size)[:, None], len(self.low))
        shares = (random.permuted(strata, axis=0) + random.random(strata.shape)) / size
        points: Floats = self.low + shares * (self.high - self.low)
        for at, levels in self.levels.items():
            points[:, at] = levels[(shares[:, at] * len(levels)).astype(int) % len(levels)]
        return points
