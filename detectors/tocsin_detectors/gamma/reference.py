"""Learns the reference from the measures of past windows."""

import numpy as np
from scipy.special import chdtri

from tocsin_detectors.arrays import Bools, Floats, Record, Records
from tocsin_detectors.gamma.distance import distance, expected
from tocsin_detectors.gamma.limits import limits_for
from tocsin_detectors.gamma.measures import LEAST_ACTIVITY, has_shape
from tocsin_detectors.gamma.records import CENTRE, FEATURES, LEVELS, REFERENCE

FEWEST_WINDOWS = 2 * FEATURES  # for a covariance
_PACES = (1 / 32, 1 / 12, 1 / 5)
_OPENING = 12  # the windows whose median starts the centre
_FOLDS = 8
# Shapes grow in step with the volume if more sources join, and not at all if each sends more.
_SLOPES, _SLOPE_DOUBTS = np.repeat([0.5, 0.0], LEVELS), np.repeat([0.4, 0.1], LEVELS)
_LEAST_SPREAD = 1e-3
_CLIP = 3.0  # standard deviations
_SHRINKAGE = 0.95  # Shapes and correlations nearly determine each other, but not reliably.
_ORDINARY = 0.01  # the chance of a distance that is not plainly normal
# Activity has to change by this factor, beyond the history's range, to be an event by itself.
_ACTIVITY_MARGIN = 8


def _spread(residuals: Floats) -> Floats:
    """A standard deviation that ignores the outer 15% on each side."""
    low, high = np.quantile(residuals, [0.15, 0.85], axis=0)
    spread: Floats = np.maximum((high - low) / 2.073, _LEAST_SPREAD)
    return spread


def _usual(distances: Floats) -> Bools:
    """Those within 3.5 standard deviations, on a scale where they are nearly normal."""
    roots = distances ** (2 / 3)
    low, median = np.quantile(roots, [0.15, 0.5])
    usual: Bools = roots <= median + 3.38 * (median - low)
    return usual


def _centres(measures: Records, kept: Bools, pace: float) -> Records:
    """The centre before each window and after the last, as it follows those that are kept."""
    rows = np.column_stack([measures[name] for name in CENTRE.names or ()])
    path = np.empty((len(rows) + 1, rows.shape[1]))
    path[0] = np.median(rows[kept][:_OPENING], axis=0)
    for at, row in enumerate(rows):
        path[at + 1] = path[at] + pace * kept[at] * (row - path[at])
    return path.view(CENTRE)[:, 0]


def _learn_spread(reference: Record, centres: Records, measures: Records) -> None:
    growth = measures["volume"] - centres["volume"]
    moves = measures["features"] - centres["features"]
    variance = _spread(moves - np.outer(growth, _SLOPES)) ** 2
    precision = growth @ growth / variance + _SLOPE_DOUBTS**-2
    reference["slopes"] = (growth @ moves / variance + _SLOPES / _SLOPE_DOUBTS**2) / precision
    reference["slope_doubts"] = precision**-0.5
    reference["noise"] = np.quantile(measures["noise"], 0.75, axis=0)

    residuals = measures["features"] - expected(reference, centres, measures)
    # The sampling noise is a floor, as rare counts leave most windows with the same features.
    floor = np.maximum(np.mean(measures["noise"], axis=0) / 4, _LEAST_SPREAD**2)
    reach = _CLIP * np.maximum(_spread(residuals), np.sqrt(floor))
    clipped = np.clip(residuals, -reach, reach)
    covariance = clipped.T @ clipped / len(clipped)
    reference["covariance"] = covariance * _SHRINKAGE
    np.fill_diagonal(reference["covariance"], np.maximum(covariance.diagonal(), floor))


def _held_out(reference: Record, centres: Records, measures: Records, kept: Bools) -> Floats:
    """Each window's distance by a fit that saw neither it nor its neighbours."""
    trial, distances = reference.copy(), np.empty(len(measures))
    folds = np.arange(len(measures)) * _FOLDS // len(measures)
    for fold in range(_FOLDS):
        out = folds == fold
        _learn_spread(trial, centres[kept & ~out], measures[kept & ~out])
        distances[out] = distance(trial, centres[out], measures[out])
    return distances


def _best_pace(measures: Records, kept: Bools) -> float:
    def error(pace: float) -> float:
        moves = measures["features"] - _centres(measures, kept, pace)["features"][:-1]
        return float(np.log(np.abs(moves[kept]).mean(axis=0) + _LEAST_SPREAD).sum())

    return min(_PACES, key=error)


def _learn_shape(reference: Record, measures: Records, chance: float) -> Bools:
    features = measures["features"]
    standard = (features - np.median(features, axis=0)) / _spread(features)
    kept = _usual(np.linalg.norm(standard, axis=1))
    reference["pace"] = pace = _best_pace(measures, kept)
    centres = _centres(measures, kept, pace)
    kept = _usual(_held_out(reference, centres[:-1], measures, kept))
    centres = _centres(measures, kept, pace)
    _learn_spread(reference, centres[:-1][kept], measures[kept])
    reference["opening"], reference["centre"] = centres[0], centres[-1]

    # Windows that repeat exactly would otherwise leave no room at all.
    distances = np.maximum(_held_out(reference, centres[:-1], measures, kept), 1.0)
    chances = np.array([max(chance, _ORDINARY), chance])
    reference["typical"] = np.median(distances)
    reference["ordinary"], reference["limit"] = np.maximum(
        limits_for(distances, chances), np.sqrt(chdtri(FEATURES / 2, chances))
    )
    return kept


def learn_reference(measures: Records, chance: float) -> tuple[Record, Bools]:
    """A reference that a normal window passes with this chance, and which windows were normal."""
    reference, normal = np.zeros(1, REFERENCE)[0], has_shape(measures)
    activity = np.sort(measures["activity"])
    if normal.sum() >= FEWEST_WINDOWS:
        reference["windows"] = normal.sum()
        normal[normal] = _learn_shape(reference, measures[normal], chance)
        # One outage, however long, does not make the next one normal.
        outages = np.count_nonzero(np.diff(has_shape(measures).astype(int), prepend=1) < 0)
        if outages <= 2:
            quietest = np.quantile(activity[activity >= LEAST_ACTIVITY], 0.1)
            reference["flat_below"] = min(quietest / _ACTIVITY_MARGIN - 2, LEAST_ACTIVITY)
    else:
        normal[:] = True
        reference["centre"]["mean"] = reference["opening"]["mean"] = np.median(measures["mean"])
        reference["pace"] = _PACES[0]
        reference["active_above"] = _ACTIVITY_MARGIN * (activity[-3] + 2)
    return reference, normal
