"""Learns the reference from the measures of past windows."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri

from tocsin_detectors.arrays import Bools, Floats, Record, Records
from tocsin_detectors.gamma.distance import distance, expected
from tocsin_detectors.gamma.limits import limits_for
from tocsin_detectors.gamma.measures import LEAST_ACTIVITY, has_shape
from tocsin_detectors.gamma.records import CENTRE, FEATURES, LEVELS, REFERENCE

FEWEST_WINDOWS = 2 * FEATURES  # for a covariance
_PACES = (1 / 32, 1 / 12, 1 / 5)
_NEIGHBOURHOOD = 25  # windows in a running median; a change that fills half of them is lasting
_JUMP = 3.0  # standard deviations, in the mean square over the features
_CORE = 0.75  # the share of windows that a first fit trusts, so that attacks cannot mask each other
_FOLDS = 8
# Shapes grow in step with the volume if more sources join, and not at all if each sends more.
_SLOPES, _SLOPE_SDS = np.repeat([0.5, 0.0], LEVELS), np.repeat([0.4, 0.1], LEVELS)
_LEAST_SPREAD = 1e-3
_CLIP = 3.0  # standard deviations
_SHRINKAGE = 0.95  # Shapes and correlations nearly determine each other, but not reliably.
_ORDINARY = 0.01  # the chance of a distance that is not plainly normal
# Odd windows come in spells, so a run counts as only one and a half independent windows.
_RUN_POWER = 2 / 3
# Activity has to change by this factor, beyond the history's range, to be an event by itself.
_ACTIVITY_MARGIN = 8


def _spread(residuals: Floats) -> Floats:
    """A standard deviation that ignores the outer 15% on each side."""
    ordered, outer = np.sort(residuals, axis=0), round(0.15 * (len(residuals) + 1))
    spread: Floats = np.maximum((ordered[-outer] - ordered[outer - 1]) / 2.073, _LEAST_SPREAD)
    return spread


def _usual(distances: Floats) -> Bools:
    """Those within three standard deviations, on a scale where they are nearly normal."""
    roots = distances ** (2 / 3)
    low, median = np.quantile(roots, [0.15, 0.5])
    usual: Bools = roots <= median + 3 * (median - low)
    return usual


class _Course:
    """The history's windows, beside a running median that shows where the traffic changed."""

    def __init__(self, measures: Records) -> None:
        self._rows = np.column_stack([measures[name] for name in CENTRE.names or ()])
        self._medians = median_filter(self._rows, (_NEIGHBOURHOOD, 1), mode="reflect")
        residuals = (self._rows - self._medians)[:, -FEATURES:]
        self._spread = _spread(residuals)
        self.oddness = np.linalg.norm(residuals / self._spread, axis=1)

    def centres(self, kept: Bools, pace: float) -> Records:
        """The centre before each window and after the last, as it follows those that are kept.

        It jumps with a lasting change, which would otherwise count as the noise of many windows.
        """
        path, reach = np.empty((len(kept) + 1, self._rows.shape[1])), _JUMP**2 * FEATURES
        path[0] = self._medians[0]
        for at, (row, median) in enumerate(zip(self._rows, self._medians, strict=True)):
            lag = (median - path[at])[-FEATURES:] / self._spread
            if lag @ lag > reach:
                path[at] = median
            path[at + 1] = path[at] + pace * kept[at] * (row - path[at])
        return path.view(CENTRE)[:, 0]

    def best_pace(self) -> float:
        kept = _usual(self.oddness)

        def error(pace: float) -> float:
            moves = self._rows[:, -FEATURES:] - self.centres(kept, pace)["features"][:-1]
            return float(np.log(np.abs(moves[kept]).mean(axis=0) + _LEAST_SPREAD).sum())

        return min(_PACES, key=error)


def _learn_spread(reference: Record, centres: Records, measures: Records) -> None:
    growth = measures["volume"] - centres["volume"]
    moves = measures["features"] - centres["features"]
    variance = _spread(moves - np.outer(growth, _SLOPES)) ** 2
    precision = growth @ growth / variance + _SLOPE_SDS**-2
    reference["slopes"] = (growth @ moves / variance + _SLOPES / _SLOPE_SDS**2) / precision
    reference["slope_sds"] = precision**-0.5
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


def _learn_shape(reference: Record, measures: Records, chance: float) -> Bools:
    course = _Course(measures)
    reference["pace"] = pace = course.best_pace()
    core = course.oddness <= np.quantile(course.oddness, _CORE)
    kept = _usual(_held_out(reference, course.centres(core, pace)[:-1], measures, core))
    centres = course.centres(kept, pace)
    _learn_spread(reference, centres[:-1][kept], measures[kept])
    reference["opening"], reference["centre"] = centres[0], centres[-1]

    # Windows that repeat exactly would otherwise leave no room at all.
    distances = np.maximum(_held_out(reference, centres[:-1], measures, kept), 1.0)
    chances = np.maximum(chance, [_ORDINARY, min(chance**_RUN_POWER, _ORDINARY), 0])
    reference["typical"] = np.median(distances)
    reference["ordinary"], reference["run_limit"], reference["limit"] = np.maximum(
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
