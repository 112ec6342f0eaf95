"""Which features make a bin unusual."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.contract import CHANGE, DOWN, UP
from tocsin_detectors.scann.scoring import Scorer

_ALONE = 3.0  # deviations within which a value is ordinary on its own


@dataclass(frozen=True)
class Driver:
    column: int
    seen: float
    usual: float  # beside the other features
    deviations: float  # from its own level

    @property
    def excess(self) -> float:
        return self.seen - self.usual


def drivers_of(
    scorer: Scorer,
    values: Floats,
    residuals: Floats,
    scales: Floats,
    bounds: Floats,
    ordinary: float,
    suspects: Bools,
) -> list[Driver]:
    """Features without which the bin's distance would be `ordinary`, the furthest first.

    The `residuals` are in units of the `scales`. The search is slow, so the `suspects` are tried
    first. `bounds` are the features' lowest and highest readings.
    """
    deviations = (residuals - scorer.density.middle) / scorer.density.spread
    present = np.flatnonzero(~np.isnan(residuals))
    order = present[np.argsort(np.abs(deviations[present]), kind="stable")].tolist()
    others = np.where(suspects, np.nan, residuals)[None]
    if suspects.any() and scorer.distance(others)[0] <= ordinary:
        usual = dict(zip(np.flatnonzero(suspects), scorer.filled(others)[0, suspects], strict=True))
    else:
        usual = _search(scorer, residuals, order, ordinary)
    drivers = []
    for column in (each for each in reversed(order) if each in usual):
        seen, (low, high) = float(values[column]), bounds[:, column].tolist()
        level = float(seen - residuals[column] * scales[column])
        expected = level + float(usual[column] * scales[column])
        # A relation says nothing of values that the feature has never had.
        expected = min(max(expected, min(low, level)), max(high, level))
        expected = max(expected, 0.0) if min(low, seen) >= 0 else expected
        if expected != seen:
            drivers.append(Driver(column, seen, expected, float(deviations[column])))
    return drivers


def _search(
    scorer: Scorer, residuals: Floats, order: list[int], ordinary: float
) -> dict[int, float]:
    """The usual residual of each feature that is to blame. `order` has the nearest first."""
    innocent = np.full((1, len(residuals)), np.nan)
    blamed: list[int] = []
    for column in order:
        innocent[0, column] = residuals[column]
        spotless = column == order[-1] and not blamed
        if spotless or scorer.distance(innocent)[0] > ordinary:
            innocent[0, column] = np.nan
            blamed.append(column)
    usual = dict(zip(blamed, scorer.filled(innocent)[0, blamed], strict=True))
    # Where a relation broke, either side may be at fault.
    without = np.where(np.eye(len(residuals), dtype=bool), np.nan, residuals)
    for column in np.flatnonzero(scorer.distance(without) <= ordinary).tolist():
        if column in order:
            usual.setdefault(column, scorer.filled(without[column : column + 1])[0, column])
    return usual


def signal_of(drivers: list[Driver]) -> int:
    rises = {driver.excess > 0 for driver in drivers}
    return CHANGE if len(rises) > 1 else UP if True in rises else DOWN


def is_combination(drivers: list[Driver]) -> bool:
    """Whether each is ordinary on its own."""
    return all(abs(driver.deviations) < _ALONE for driver in drivers)
