"""The limits of the score chart and of the MEWMA, from the history's residuals."""

import math

import numpy as np
from scipy.special import chdtri, gammaln, stdtrit

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.calibration import Tail, excursion_peaks, tail_limit

MEMORY = 0.9  # of the MEWMA: one less its smoothing weight
STEADY = (1 + MEMORY) / (1 - MEMORY)  # one over the variance of its average of white noise
EDGE_SHARE = 0.1  # of the budget
_MEWMA_SHARE = 0.7  # lasting changes matter most, and are the hardest to see
_FEWEST_DEGREES = 4  # a history that never varied still gets the limit of this many scores
_OVERSHOOT = 0.583  # Siegmund's correction for watching a diffusion at whole steps
_PEAKS = Tail(shape_doubt=0.1)  # for distances, which are the statistics' square roots
_GRAM_BINS = 500  # enough to measure how many scores vary independently


def learn_limits(residuals: Floats, normal: Bools, budget: float, mewma: bool) -> Floats:
    """The limits of the two charts, and the MEWMA's usual value."""
    bins, rate = len(residuals), budget * (1 - EDGE_SHARE - _MEWMA_SHARE * mewma)
    energy = (residuals**2).sum(axis=1)
    roots, count = np.cbrt(energy[normal]), int(normal.sum())  # nearly normal for a chi-square
    reach = -stdtrit(max(count - 1, 1), rate) * math.sqrt(1 + 1 / count)
    single = max(
        float(roots.mean() + reach * roots.std()) ** 3,
        _from_peaks(energy, float(np.median(energy)), rate),
        float(chdtri(_FEWEST_DEGREES, rate)),
    )

    usual = residuals[normal] * np.sqrt(single / np.maximum(energy[normal], single))[:, None]
    average, smoothed = np.zeros(usual.shape[1]), np.empty(count)
    for row, residual in enumerate(usual):
        average = MEMORY * average + (1 - MEMORY) * residual
        smoothed[row] = STEADY * average @ average / (1 - MEMORY ** (2 * row + 2))
    # Satterthwaite's scaled chi-square, widened by whatever autocorrelation adds to the mean.
    mean = max(float((usual**2).sum(axis=1).mean()), 1.0)
    recent = usual[-_GRAM_BINS:]
    products = (recent @ recent.T)[np.triu_indices(len(recent), 1)]
    degrees = float(np.clip(mean**2 / max(float(np.mean(products**2)), 1e-9), 1, usual.shape[1]))
    mean = max(mean, float(smoothed.mean()))
    rate = budget * _MEWMA_SHARE
    doubt = 1 + math.sqrt(2 / (degrees * count)) * math.sqrt(-math.log(rate))
    lasting = max(
        mean / degrees * doubt * _crossing_level(degrees, rate),
        _from_peaks(smoothed, mean, rate * bins / count),
        _crossing_level(_FEWEST_DEGREES, rate),
    )
    return np.array([single, lasting, mean])


def _from_peaks(statistic: Floats, floor: float, rate: float) -> float:
    peaks = np.sqrt(excursion_peaks(statistic, floor))
    return max(tail_limit(peaks, len(statistic), rate, _PEAKS), 0) ** 2


def _crossing_level(degrees: float, rate: float) -> float:
    """The level that a MEWMA of white noise crosses `rate` times a bin."""
    level = np.linspace(degrees + 1, chdtri(degrees, rate / 10) + 1, 200)
    decay, half = -2 * math.log(MEMORY), degrees / 2
    log_rate = math.log(decay) + half * np.log(level / 2) - level / 2 - gammaln(half)
    log_rate -= _OVERSHOOT * np.sqrt(decay * level)
    return float(np.interp(-math.log(rate), -log_rate, level))
