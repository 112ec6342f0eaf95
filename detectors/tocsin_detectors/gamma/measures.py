"""A window of counts, reduced to its shape and correlation at each time scale."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gamma.estimation import fit_likelihood
from tocsin_detectors.gamma.records import LEVELS, MEASURE

# A window in which fewer bins than this differ from the rest has no shape to speak of.
LEAST_ACTIVITY = 16
# The gamma law has no zeros, so every sum is raised by half a count.
OFFSET = 0.5
# These keep the features of equal or alternating sums finite.
_LEAST_DISPERSION, _STRONGEST_CORRELATION = 1e-15, 0.999


@kernel
def _correlation(sums: Floats) -> tuple[float, float]:
    """The inverse tanh of the lag-1 autocorrelation, and its sampling variance."""
    mean, squares, products = sums.mean(), 0.0, 0.0
    for at in range(len(sums)):
        squares += (sums[at] - mean) ** 2
        products += (sums[at] - mean) * (sums[at - 1] - mean) if at else 0.0
    if squares <= _LEAST_DISPERSION * len(sums) * (mean + OFFSET) ** 2:
        return 0.0, 0.0
    correlation = min(max(products / squares, -_STRONGEST_CORRELATION), _STRONGEST_CORRELATION)
    noise = 0.0
    for at in range(1, len(sums)):
        one, other = sums[at - 1] - mean, sums[at] - mean
        noise += ((one * other - correlation * (one**2 + other**2) / 2) / squares) ** 2
    return math.atanh(correlation), noise / (1 - correlation**2) ** 2


@kernel
def _shape(sums: Floats) -> tuple[float, float]:
    """The log of the most likely gamma shape, by Minka's formula, and its sampling variance."""
    mean, total, squares = sums.mean() + OFFSET, 0.0, 0.0
    for each in sums:
        ratio = (each + OFFSET) / mean
        term = ratio - 1 - math.log(ratio)
        total, squares = total + term, squares + term**2
    dispersion = max(total / len(sums), _LEAST_DISPERSION)
    shape = (3 - dispersion + math.sqrt((dispersion - 3) ** 2 + 24 * dispersion)) / 12 / dispersion
    return math.log(shape), max(squares / len(sums) / dispersion**2 - 1, 0.0) / len(sums)


@kernel
def _fill(bins: Floats, features: Floats, noise: Floats) -> None:
    sums = bins.copy()
    for level in range(LEVELS):
        features[LEVELS + level], noise[LEVELS + level] = _correlation(sums)
        for at in range(len(sums) // 2):
            sums[at] = sums[2 * at] + sums[2 * at + 1]
        sums = sums[: len(sums) // 2]
        features[level], noise[level] = _shape(sums)


def measure(bins: Floats) -> Record:
    """Of a window's bins that have data."""
    result = np.zeros((), MEASURE)
    _fill(bins, result["features"], result["noise"])
    result["mean"] = mean = bins.mean()
    result["volume"] = math.log(mean + OFFSET / len(bins))
    result["activity"] = np.count_nonzero(bins != np.sort(bins)[len(bins) // 2])
    return result[()]


def has_shape(measures: Records) -> Records:
    return measures["activity"] >= LEAST_ACTIVITY


def is_enough(bins: int, window: int) -> bool:
    """Whether a window with data in this many bins is judged."""
    return 2 * bins >= window


def laws_by_level(bins: Floats) -> tuple[Floats, Floats]:
    """The most likely q and r of each level's sums. Both are 0 where those are all equal."""
    q, r = np.zeros(LEVELS), np.zeros(LEVELS)
    for level in range(LEVELS):
        size = 2 << level
        sums = bins[: len(bins) // size * size].reshape(-1, size).sum(axis=1) + OFFSET
        if np.ptp(sums) > 1e-9 * sums.max():
            law = fit_likelihood(sums)
            q[level], r[level] = law.q, law.r
    return q, r
