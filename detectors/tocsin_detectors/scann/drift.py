"""Learns how the features' levels move."""

import numpy as np
from scipy.linalg import eigh

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.policy.limits import without_incidents
from tocsin_detectors.scann.estimation import Frame, completed, thinned
from tocsin_detectors.scann.levels import TRACK, Drift, follow
from tocsin_detectors.scann.tails import INCIDENT_GAP

_MEMORIES = 2 ** np.arange(1, 13)  # bins
_HISTORY_PER_MEMORY = 8  # a short history cannot show that a level stands still
_AS_GOOD = 0.03  # the longest memory whose residuals are within this of the smallest is taken
# A wild residual is this many times the 95th percentile of the moves: 10 deviations, if Gaussian.
_WILD_MOVES, _WILD_DEVIATIONS = 3.5, 10.0
_STRETCH = 32  # bins: enough for the median of their moves to show an incident
_COUNT_GRAIN, _STEADY_GRAIN, _SPARSE_GRAIN = 0.25, 0.01, 0.05
# A feature rests if in so many readings it has left its value this seldom, and for this share.
_RESTING_READINGS, _OUTINGS, _AWAY = 300, 2, 0.1
_FROM_ZERO = 1e-6  # a step that is news in a feature that has only been 0
_DOUBLINGS = 24  # of a pause, that the widenings cover
_MOST_ROWS = 2000  # for a covariance
_LEAST_SIZE = 0.1  # units; keeps a ratio of sizes steady where both are tiny


def grain_of(readings: Floats) -> float:
    """The noise that a feature is taken to have at least, however still it has stood."""
    first, middle, last = np.quantile(readings, [0.02, 0.5, 0.98], method="nearest")
    whole = bool(np.all(readings == readings.round()))
    is_away = readings != middle
    outings = np.count_nonzero(is_away & np.diff(is_away, prepend=False))
    if len(readings) >= _RESTING_READINGS and outings <= _OUTINGS and is_away.mean() < _AWAY:
        # It rests at one value, as a flag does, so that any step is news.
        steps = np.abs(np.append(readings[is_away], 0) - middle)
        grain = _STEADY_GRAIN * (steps[steps > 0].min() if steps.any() else _FROM_ZERO)
        grain = min(grain, _STEADY_GRAIN if whole else np.inf)
    elif first == last != 0:
        grain = min(_STEADY_GRAIN * abs(middle), _COUNT_GRAIN if whole else np.inf)
    elif whole:
        grain = _COUNT_GRAIN
    elif first == last:
        grain = _SPARSE_GRAIN * np.median(np.abs(readings[readings != 0]))
    else:
        grain = 1e-6 * (last - first)
    # Far above the rounding of a level, and its square is still a number.
    return float(max(grain, 1e-12 * abs(middle), 1e-150))


def learn_drift(index: Ints, values: Floats, memory: int | None) -> tuple[Drift, Records]:
    """The drift, and the tracks as they stand before the first bin. No feature is constant."""
    size = values.shape[1]
    moves, wild, usual_gap = np.full(values.shape, np.nan), np.empty(size), np.empty(size)
    for at, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        moves[rows[1:], at] = np.diff(column[rows])
        wild[at] = _WILD_MOVES * np.quantile(_everyday(np.abs(moves[rows[1:], at])), 0.95)
        usual_gap[at] = np.quantile(np.diff(index[rows]), 0.95)
    if memory is not None:
        # A memory that was asked for may lag far behind, and that is no reason to jump.
        wild = np.maximum(wild, _WILD_MOVES * _lag_behind(values, memory))
    unit, still = wild / _WILD_DEVIATIONS, np.ones((_DOUBLINGS, size))
    precision = Frame.of(thinned(moves, _MOST_ROWS), np.zeros(size), unit, 0.95).precision
    same = np.eye(size)
    drift = Drift(np.ones(1), unit, wild, usual_gap, precision, same, same, still, still)

    def error(candidate: int) -> float:
        tracks = _opening(index, values, candidate)
        found = follow(tracks, index, values, drift._replace(memory=np.ones(1) * candidate), False)
        squares = np.minimum((found / wild) ** 2, 1)
        return float(np.log(np.nanmean(squares, axis=0)).sum() / 2)

    if memory is None:
        candidates = _MEMORIES[max(len(index) / _HISTORY_PER_MEMORY, 2) >= _MEMORIES]
        errors = np.array([error(candidate) for candidate in candidates])
        memory = int(candidates[errors <= errors.min() + _AS_GOOD][-1])
    drift, tracks = drift._replace(memory=np.ones(1) * memory), _opening(index, values, memory)
    return _widened(drift, values, follow(tracks.copy(), index, values, drift, False)), tracks


def _everyday(moves: Floats) -> Floats:
    """The sizes of a feature's moves, less those of a few stretches that stand far above all."""
    stretches = moves[len(moves) % _STRETCH :].reshape(-1, _STRETCH)
    if len(stretches) < 2:
        return moves
    sizes = np.median(stretches, axis=1)
    kept: Floats = stretches[sizes <= without_incidents(np.sort(sizes), INCIDENT_GAP)[-1]]
    return moves if len(kept) == len(stretches) else kept


def _lag_behind(values: Floats, memory: int) -> Floats:
    """How far most readings are from the median of their stretch of `memory` readings."""
    found = np.empty(values.shape[1])
    for at, column in enumerate(values.T):
        readings = column[~np.isnan(column)]
        length = min(memory, len(readings))
        stretches = readings[len(readings) % length :].reshape(-1, length)
        found[at] = np.quantile(np.abs(stretches - np.median(stretches, axis=1)[:, None]), 0.95)
    return found


def _opening(index: Ints, values: Floats, memory: int) -> Records:
    tracks = np.zeros(values.shape[1], TRACK)
    tracks["count"], tracks["heard"] = min(memory, len(index)), index[0] - 1
    for at, column in enumerate(values.T):
        first = column[~np.isnan(column)][:memory]
        tracks["level"][at] = np.clip(first, *np.quantile(first, [0.05, 0.95])).mean()
    return tracks


def _widened(drift: Drift, values: Floats, residuals: Floats) -> Drift:
    """How much larger residuals grow while the levels stand still."""
    levels, size = values - residuals, len(drift.unit)
    lags = 2 ** np.arange(max(int(np.log2(len(values) / 4)), 1) + 1)
    stale = [
        thinned((values[lag - 1 :] - levels[: len(values) - lag + 1]) / drift.unit, _MOST_ROWS)
        for lag in lags
    ]
    own = np.array([[_size(column) for column in each.T] for each in stale])
    own = np.where(np.isnan(own), own[0], own)
    filled = [completed(np.clip(x / y, -4, 4)) * y for x, y in zip(stale, own, strict=True)]
    first, last = (x.T @ x / len(x) for x in (filled[0], filled[-1]))
    basis = eigh(last, first + (0.01 + size / len(filled[0])) * np.diag(own[0] ** 2))[1]
    components = np.array([[_size(column) for column in (each @ basis).T] for each in filled])
    return drift._replace(
        to_components=np.ascontiguousarray(basis),
        from_components=np.ascontiguousarray(np.linalg.inv(basis)),
        component_widening=_extended(components, len(filled[0])),
        own_widening=_extended(own, len(filled[0])),
    )


def _size(residuals: Floats) -> float:
    """Robust, as a step in the history would otherwise look like drift."""
    known = np.abs(residuals[~np.isnan(residuals)])
    return float(1.5 * np.median(known) + _LEAST_SIZE) if len(known) else np.nan


def _extended(sizes: Floats, rows: int) -> Floats:
    """Ratios to the first size, less their noise, and growing on as they last did."""
    ratios = np.maximum.accumulate(np.maximum(sizes / sizes[0] - 3 / np.sqrt(rows), 1))
    growth = np.minimum(ratios[-1] / ratios[-2], 2)
    further = ratios[-1] * growth ** np.arange(1, _DOUBLINGS - len(ratios) + 1)[:, None]
    return np.vstack([ratios, further])
