"""Estimates how normal counts scatter and wander about the profile."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import fmin_l_bfgs_b

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.mmpp.baseline import QUIETEST_SHAPE
from tocsin_detectors.quantiles import median

# Every level may drift by at least 0.5% a day, whatever its history.
_LEAST_DAILY_DRIFT = 0.005**2
# Pulls `unit` to Poisson where the data cannot tell it from `white`.
_UNIT_PULL = 2.0
# Pulls `white` and `wander` down where there are too few counts to tell.
_SPREAD_PULL = 8.0
# Wander up to this share of a bin's own variance is treated as white noise. Following it gains
# little, and hides events that start slowly; the limits allow for what it leaves.
_SLIGHT = 0.2
_MOST_SLIGHT = 0.1**2
_NEGLIGIBLE_MISFIT = 0.2
_NUDGE, _NUDGED = 1e-5, np.eye(7, 6, -1)  # for the slope: the point, then each coordinate moved
_ROUGH_COUNTS = 20  # in the window of the moving average


@dataclass(frozen=True)
class Noise:
    """The fields of the same names in the parameters."""

    unit: float
    white: float
    wander: float
    memory: float
    drift: float
    taper: float
    slight: float = 0.0


@dataclass(frozen=True)
class Residuals:
    """What each bin says about the rate, net of the profile."""

    log_rate: Floats  # linearised about `mean`
    mean: Floats
    shifted: Bools  # the level starts afresh here


@kernel
def _noise_at(point: Floats) -> tuple[float, float, float, float, float]:
    """The wander's step is what the data pins down; its variance follows from the memory."""
    memory = math.exp(-math.exp(-point[3]))
    wander = math.exp(point[2]) / (1 - memory**2)
    return math.exp(point[0]), math.exp(point[1]), wander, memory, math.exp(point[4])


@kernel
def _costs(
    log_rate: Floats, mean: Floats, weight: Floats, shifted: Bools, reaches: Floats, points: Floats
) -> Floats:
    """Minus twice the Gaussian quasi-likelihood, by a linear Kalman filter, plus the pulls.

    It is for a point and its nudged copies: one filter mostly waits for its own last step, so
    several side by side take little longer. Only the last has the second row of `reaches`.
    """
    count = len(points)
    costs, noises, filters = np.zeros(count), np.zeros((count, 5)), np.zeros((count, 5))
    for k in range(count):  # Assigning to a slice would take Numba two seconds to compile.
        noises[k, 0], noises[k, 1], noises[k, 2], noises[k, 3], noises[k, 4] = _noise_at(points[k])
        filters[k, 2], filters[k, 3] = 1e3, noises[k, 2]
        costs[k] = _UNIT_PULL * points[k, 0] ** 2 + _SPREAD_PULL * (noises[k, 1] + noises[k, 2])
    for at in range(len(log_rate)):
        # The square of a sparse count is mostly chance, and gets the less say.
        say, poisson = weight[at] * mean[at] / (mean[at] + 0.5), 1 / mean[at]
        first_total = first_log = 0.0
        for k in range(count):
            unit, white, wander = noises[k, 0], noises[k, 1], noises[k, 2]
            memory, drift, reach = noises[k, 3], noises[k, 4], reaches[int(k == count - 1), at]
            level, offset, covariance = (
                filters[k, 0],
                filters[k, 1] * memory,
                filters[k, 4] * memory,
            )
            level_variance = filters[k, 2] + (1e3 if shifted[at] else drift)
            offset_variance = filters[k, 3] + (1 - memory**2) * (wander - filters[k, 3])
            if weight[at] > 0:
                level_part = level_variance + reach * covariance
                offset_part = reach * offset_variance + covariance
                total = level_part + reach * offset_part + unit * poisson + white
                error, precision = log_rate[at] - level - reach * offset, 1 / total
                if k == 0:  # The others are so near that the tangent does for the logarithm.
                    first_total, first_log = total, math.log(total)
                costs[k] += say * ((error**2 + total - first_total) * precision + first_log)
                gain = weight[at] * precision
                level += gain * level_part * error
                offset += gain * offset_part * error
                level_variance -= gain * level_part**2
                offset_variance -= gain * offset_part**2
                covariance -= gain * level_part * offset_part
            filters[k, 0], filters[k, 1], filters[k, 4] = level, offset, covariance
            filters[k, 2], filters[k, 3] = level_variance, offset_variance
    return costs


def first_guess(counts: Floats, grid: Grid) -> Noise:
    """Poisson, plus the scatter that neighbouring bins show beyond that."""
    seen = counts[~np.isnan(counts)] + 0.5
    scatter = (median(np.abs(np.diff(np.log(seen)))) / 0.954) ** 2
    poisson = 1 / median(seen)
    total = max(scatter, poisson)
    white = max(scatter - poisson, 0.05 * total)
    return Noise(1.0, white, 0.05 * total, 0.9, _least_drift(grid), 0.0)


def rough_residuals(counts: Floats, seen: Bools, shape: Floats, noise: Noise) -> Residuals:
    """Residuals about a moving average, for when there is no filter to run yet."""
    width = int(min(max(8, _ROUGH_COUNTS / max(counts[seen].mean(), 1e-3)), len(counts)))
    near = np.maximum(uniform_filter1d(counts, width), 0) + 0.5 / width
    mean = shape * near / np.maximum(uniform_filter1d(shape * seen, width), shape / width)
    most = 4 * np.sqrt(1 / mean + noise.white) + 3 / mean
    log_rate = np.log(mean / shape) + np.minimum(counts / mean - 1, most)
    return Residuals(log_rate, mean, np.zeros(len(mean), bool))


def _least_drift(grid: Grid) -> float:
    return _LEAST_DAILY_DRIFT * grid.width / DAY


def estimate_noise(
    residuals: Residuals, shape: Floats, weight: Floats, start: Noise, grid: Grid
) -> Noise:
    """Maximise the quasi-likelihood of the residuals."""
    log_rate, mean, shifted = residuals.log_rate, residuals.mean, residuals.shifted
    least_drift = _least_drift(grid)
    log_reach = -np.log(np.maximum(shape, QUIETEST_SHAPE)) / 4
    opening: list[float] = []

    def cost_and_slope(point: Floats) -> tuple[float, Floats]:
        nudges = np.where(point + _NUDGE > highest, -_NUDGE, _NUDGE)
        points = point + _NUDGED * nudges
        reaches = np.exp(points[:: len(point), -1:] * log_reach)
        found = _costs(log_rate, mean, weight, shifted, reaches, points) / math.sqrt(len(mean))
        opening.append(found[0])  # From zero, so that the tolerance is an absolute one.
        return found[0] - opening[0], (found[1:] - found[0]) / nudges

    # A term that starts at nothing has no gradient, so each starts large enough to matter.
    scale = start.unit / float(median(mean)) + start.white
    span = -1 / math.log(start.memory)
    step = max(start.wander * (1 - start.memory**2), 0.01 * scale)
    point = np.log(
        [
            start.unit,
            max(start.white, 0.05 * scale),
            step,
            span,
            start.drift,
            math.exp(4 * start.taper),
        ]
    )
    longest_span = min(max(grid.bins_in(DAY), 8), len(mean) / 4)
    lowest = np.log([1e-3, 1e-12, 1e-14, 1.5, least_drift, 1])
    highest = np.log([1e6, 20, 0.5, max(longest_span, 2), max(0.05, least_drift), math.exp(3)])
    tolerance = _NEGLIGIBLE_MISFIT / math.sqrt(len(mean))
    point, _, _ = fmin_l_bfgs_b(
        cost_and_slope,
        np.clip(point, lowest, highest),
        bounds=list(zip(lowest, highest, strict=True)),
        factr=tolerance / np.finfo(float).eps,
        pgtol=tolerance,
        maxiter=25,
    )
    noise = Noise(*_noise_at(point), taper=float(point[-1]) / 4)
    slight = min(
        noise.wander, _MOST_SLIGHT, _SLIGHT * (noise.unit / float(np.mean(mean)) + noise.white)
    )
    return replace(noise, wander=noise.wander - slight, white=noise.white + slight, slight=slight)
