"""Estimates of a `GammaSum` from a sample."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gamma.law import GammaSum, log_densities

# The likelihood may have a peak on each side of r = 1/3, so the search starts from a grid.
_CORRELATIONS = (0.0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
# Beyond this shape the law is normal whatever r is, and rounding rules the likelihood.
_NORMAL_FROM = 1e6
_NEWTON_STEPS, _NUDGE, _CONVERGED = 40, 1e-2, 1e-4  # the last two in ln(shape)
# Nodes this close in ln(value) give the log-likelihood to about 1e-5 a value.
_FEWEST_NODES, _WIDEST_SPACING = 64, 0.1


def _over_mean(values: ArrayLike) -> tuple[float, Floats]:
    sample = np.asarray(values, float)
    if sample.ndim != 1 or len(sample) < 3:
        raise ValueError("a fit needs a flat list of at least 3 values")
    if not (np.isfinite(sample) & (sample > 0)).all():
        raise ValueError("values must be positive and finite: add 0.5 to counts that have zeros")
    if sample.min() == sample.max():
        raise ValueError("the values are all equal, so they have no shape")
    mean = float(sample.max() * np.mean(sample / sample.max()))
    return mean, np.maximum(sample / mean, np.finfo(float).tiny)


def fit_moments(values: ArrayLike, root: Literal["larger", "smaller"] = "larger") -> GammaSum:
    """Match three moments. Two laws do: the larger root has r above 1/3, and the smaller below.

    A skewness that the model cannot have is taken as the nearest that it can.
    """
    if root not in ("larger", "smaller"):
        raise ValueError(f"root must be 'larger' or 'smaller', not {root!r}")
    mean, sample = _over_mean(values)
    variance = float(sample.var())
    skew = min(max(float(np.mean((sample - 1) ** 3)) / variance**2, 2.0), 2.25)
    offset = math.sqrt(9 - 4 * skew) * (1 if root == "larger" else -1)
    r = min(max((3 + offset) / skew - 1, 0.0), _CORRELATIONS[-1])
    return GammaSum(mean, (1 + r) / (2 * variance), r)


def _condensed(sample: Floats) -> tuple[Floats, Floats]:
    """A few points and weights, whose sum of any smooth function is the sample's mean of it."""
    distinct, repeats = np.unique(sample, return_counts=True)
    logs, shares = np.log(distinct), repeats / len(sample)
    count = max(_FEWEST_NODES, math.ceil((logs[-1] - logs[0]) / _WIDEST_SPACING))
    if len(distinct) <= count:
        return distinct, shares
    # Each value is shared among four nodes, as cubic interpolation would weigh them.
    nodes, spacing = np.linspace(logs[0], logs[-1], count, retstep=True)
    position = (logs - logs[0]) / spacing
    first = np.clip(position.astype(int) - 1, 0, count - 4)
    weights = np.zeros(count)
    for node in range(4):
        parts = [(position - first - other) / (node - other) for other in range(4) if other != node]
        weights += np.bincount(first + node, shares * np.prod(parts, axis=0), count)
    return np.exp(nodes[weights != 0]), weights[weights != 0]


@kernel
def _likelihood(points: Floats, weights: Floats, log_shape: float, r: float) -> float:
    q = math.exp(log_shape) * (1 + r) / 2
    return float(np.sum(weights * log_densities(points, 1.0, q, r)))


@kernel
def _best_shape(points: Floats, weights: Floats, log_shape: float, r: float) -> tuple[float, float]:
    """Newton's method from `log_shape`: where the likelihood peaks for this r, and how high."""
    for _ in range(_NEWTON_STEPS):
        below = _likelihood(points, weights, log_shape - _NUDGE, r)
        above = _likelihood(points, weights, log_shape + _NUDGE, r)
        bend = (2 * _likelihood(points, weights, log_shape, r) - above - below) / _NUDGE**2
        slope = (above - below) / (2 * _NUDGE)
        move = slope / max(bend, abs(slope), 1e-12)  # at most 1, and uphill
        log_shape += move
        if abs(move) < _CONVERGED:
            break
    return log_shape, _likelihood(points, weights, log_shape, r)


def fit_likelihood(values: ArrayLike) -> GammaSum:
    """The maximum-likelihood law, with r up to 0.99.

    >>> law = fit_likelihood([0.1, 0.3, 0.4, 0.6, 0.9, 1.2, 1.7, 2.5, 4.1, 8.2])
    >>> round(law.m, 3), round(law.q, 3), round(law.r, 3)
    (2.0, 0.646, 0.733)
    """
    mean, sample = _over_mean(values)
    shape = 1 / float(sample.var())
    if shape > _NORMAL_FROM:
        return GammaSum(mean, shape / 2, 0.0)
    points, weights = _condensed(sample)
    peaks = [_best_shape(points, weights, math.log(shape), r) for r in _CORRELATIONS]
    best = int(np.argmax([height for _, height in peaks]))
    (start, height), around = peaks[best], _CORRELATIONS[max(best - 1, 0) : best + 2]
    refined = minimize_scalar(
        lambda r: -_best_shape(points, weights, start, r)[1],
        bounds=(around[0], around[-1]),
        method="bounded",
    )
    r = float(refined.x) if -refined.fun > height else _CORRELATIONS[best]
    return GammaSum(mean, math.exp(_best_shape(points, weights, start, r)[0]) * (1 + r) / 2, r)
