"""Which features make a bin unusual, and how to say so."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import CHANGE, DOWN, UP, Explanation
from tocsin_detectors.phrasing import say_number
from tocsin_detectors.scann.scoring import Scorer

_MOST_SAID, _MOST_LISTED = 3, 10
_ALONE = 3.0  # deviations within which a value is ordinary on its own


@dataclass(frozen=True)
class Driver:
    column: int
    excess: float  # over the value that is usual beside the other features
    deviations: float  # from its own level


def drivers_of(scorer: Scorer, residuals: Floats, ordinary: float) -> list[Driver]:
    """Features without which the bin's distance would be `ordinary`, the furthest first."""
    density = scorer.density
    deviations = (residuals - density.middle) / density.spread
    present = np.flatnonzero(~np.isnan(residuals))
    order = present[np.argsort(np.abs(deviations[present]), kind="stable")].tolist()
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
    return [
        Driver(column, float(residuals[column] - usual[column]), float(deviations[column]))
        for column in reversed(order)
        if column in usual
    ]


def signal_of(drivers: list[Driver]) -> int:
    rises = {driver.excess > 0 for driver in drivers}
    return CHANGE if len(rises) > 1 else UP if True in rises else DOWN


def explain(
    drivers: list[Driver], features: list[str], values: Floats, p_value: float, gamma: float
) -> Explanation:
    listed, phrases = [], []
    for driver in drivers[:_MOST_LISTED]:
        name, seen = features[driver.column], float(values[driver.column])
        usual = seen - driver.excess
        listed.append(
            {
                "feature": name,
                "observed": seen,
                "usual": usual,
                "deviations": round(driver.deviations, 2),
            }
        )
        phrases.append(f"{name} {_say_apart(seen, usual)}")
    summary = ", ".join(phrases[:_MOST_SAID])
    if len(drivers) > _MOST_SAID:
        summary += f", and {len(drivers) - _MOST_SAID} more"
    if all(abs(driver.deviations) < _ALONE for driver in drivers):
        summary = f"An unusual combination: {summary}"
    details = {"p_value": p_value, "gamma": round(gamma, 4), "features": listed}
    return Explanation(summary, details | {"driving_features": len(drivers)})


def _say_apart(seen: float, usual: float) -> str:
    """
    >>> _say_apart(51, 14.26), _say_apart(99.91, 99.94)
    ('51 (usually 14.3)', '99.91 (usually 99.94)')
    """
    said = [(say_number(seen), say_number(usual))]
    said += [(f"{seen:.{digits}g}", f"{usual:.{digits}g}") for digits in range(4, 16)]
    return "{} (usually {})".format(*next((x for x in said if x[0] != x[1]), said[0]))
