"""Contamination laws, each as a density on the box up to a factor."""

from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel

Lean = Literal["uniform", "high", "low", "extremes"]
# One lean for all columns, a lean for some columns by position, or a density of rows.
Contamination: TypeAlias = Lean | Mapping[int, Lean] | Callable[[Floats], Floats]

# The place in a column's range, from 0 to 1, where contaminants are rarest.
_RAREST_AT = {"uniform": np.nan, "high": 0.0, "low": 1.0, "extremes": 0.5}
_LEAST_DENSITY = 0.02  # so that a wild value counts on any side


def anchors_of(leans: Lean | Mapping[int, Lean], columns: int) -> Floats:
    anchors = np.full(columns, np.nan)
    given = leans if isinstance(leans, Mapping) else dict.fromkeys(range(columns), leans)
    for column, lean in given.items():
        if column not in range(columns):
            raise ValueError(f"contamination names column {column!r}: use 0 to {columns - 1}")
        if not isinstance(lean, str) or lean not in _RAREST_AT:
            raise ValueError(f"{lean!r} is not a contamination law: use {', '.join(_RAREST_AT)}")
        anchors[column] = _RAREST_AT[lean]
    return anchors


@kernel
def leaning(rows: Floats, anchors: Floats, low: Floats, high: Floats) -> Floats:
    """The log density of a law that grows with the squared distance from its anchors."""
    density = np.full(len(rows), _LEAST_DENSITY)
    for column in range(len(anchors)):
        if not np.isnan(anchors[column]) and high[column] > low[column]:
            for at in range(len(rows)):
                place = (rows[at, column] - low[column]) / (high[column] - low[column])
                density[at] += (min(max(place, 0.0), 1.0) - anchors[column]) ** 2
    logs: Floats = np.log(density / _LEAST_DENSITY)
    return logs


def log_of_given(law: Callable[[Floats], Floats], rows: Floats) -> Floats:
    density = np.asarray(law(rows), float)
    if density.shape != (len(rows),) or not np.all(np.isfinite(density) & (density >= 0)):
        raise ValueError("contamination must give one finite density, 0 or more, for each row")
    logs: Floats = np.log(np.maximum(density, np.finfo(float).tiny))
    return logs
