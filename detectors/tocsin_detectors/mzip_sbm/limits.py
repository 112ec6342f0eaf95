"""The limits of the score charts and of the MEWMA, from the history's whitened residuals."""

import math

import numpy as np
from scipy.special import chdtri, gammaln, stdtrit

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.mzip_sbm.scores import TOTALS
from tocsin_detectors.policy.limits import Tail, excursion_peaks, tail_limit

MEMORY = 0.9  # of the MEWMA: one less its smoothing weight
STEADY = (1 + MEMORY) / (1 - MEMORY)  # one over the variance of its average of white noise
# Shares of the budget. Lasting changes matter most and are the hardest to see. The sum is over 1
# because the charts often fire on the same bin, and every limit errs on the high side.
EDGE_SHARE, _SCORE_SHARE, _MEWMA_SHARE = 0.1, 0.35, 0.8
TURNOVER_SHARE = 0.02  # for lost edges, and for new targets
INCIDENTS = 2  # so many past losses or arrivals are not yet the network's way
_FEWEST_DEGREES = 2  # a history that never varied still gets the limit of this many scores
_IDLE = 0.5  # a chart that needs under this share of that limit all but never reaches it
_OVERSHOOT = 0.583  # Siegmund's correction for watching a diffusion at whole steps
_FEWEST_PEAKS = 10  # some forty bins' worth. With fewer, one event would set the limit.
# Distances are nearly normal, whose peaks thin out on this share of the interquartile range.
_TAIL_SCALE, _SHAPE_SD = 0.4, 0.1
_HEADROOM = 2.0  # a lower ceiling would also clip the bins of a real change, and delay its alarm
_GRAM_BINS = 500  # enough to measure how many scores vary independently
# The share of one bin's excess variance that reaches the MEWMA's statistic.
_PASSED_ON = (1 - MEMORY**2) / (1 + MEMORY**2)


def statistics(white: Floats, width: int) -> tuple[Floats, Floats, Floats]:
    """Along the last axis: overall, of the highest block of `width` scores, and of the totals."""
    squares = white**2
    blocks = squares[..., : -TOTALS - 1].reshape(*white.shape[:-1], -1, width).sum(axis=-1)
    return squares[..., :-TOTALS].sum(axis=-1), blocks.max(axis=-1), squares[..., -TOTALS:].max(-1)


def learn_limits(
    residuals: Floats, normal: Bools, width: int, budget: float, mewma: bool
) -> Floats:
    """The limits of the three `statistics`, the MEWMA's limit, its mean, and its `_ceiling`."""
    charts = statistics(residuals, width)
    # With one block, the first two charts are the same.
    distinct = len(charts) - (residuals.shape[1] == width + 1 + TOTALS)
    share = budget * (_SCORE_SHARE + _MEWMA_SHARE * (not mewma))
    # The totals of a dense network vary too little to reach the least limit, and spend nothing.
    least = chdtri(_FEWEST_DEGREES, share / distinct)
    is_idle = _score_limit(charts[-1], normal, share / distinct) < _IDLE * least
    rate = share / (distinct - is_idle)
    least = chdtri(_FEWEST_DEGREES, rate)
    limits = [max(_score_limit(each, normal, rate), least) for each in charts]
    excess = np.max([each / limit for each, limit in zip(charts, limits, strict=True)], axis=0)
    clipped = residuals[:, :-TOTALS] / np.sqrt(np.maximum(excess, 1))[:, None]
    # The limit takes no credit for the ceiling, as a short history understates heavy tails.
    ceiling = _ceiling(residuals[normal, :-TOTALS], rate)
    return np.array([*limits, *_mewma_limit(clipped[normal], budget * _MEWMA_SHARE), ceiling])


def _ceiling(residuals: Floats, rate: float) -> float:
    """The most that one bin may bring to the MEWMA, from the overall limit under normal tails.

    Heavy tails raise the real limit so far that one bin under it could set off the MEWMA alone.
    """
    energy = (residuals**2).sum(axis=1)
    directions = residuals / np.sqrt(np.maximum(energy, 1e-9))[:, None]
    degrees = np.clip(1 / max(_overlap(directions), 1e-9), 1, residuals.shape[1])
    typical = max(float(np.median(energy)), 1.0)
    return float(_HEADROOM * typical * chdtri(degrees, rate) / chdtri(degrees, 0.5))


def _overlap(residuals: Floats) -> float:
    """The mean squared product of two bins, which is larger the fewer directions they vary in."""
    recent = residuals[-_GRAM_BINS:]
    return float(np.mean((recent @ recent.T)[np.triu_indices(len(recent), 1)] ** 2))


def _score_limit(energy: Floats, normal: Bools, rate: float) -> float:
    roots = np.cbrt(energy[normal])  # nearly normal, for a chi-square
    reach = -stdtrit(max(len(roots) - 1, 1), rate) * math.sqrt(1 + 1 / len(roots))
    return max(
        float(roots.mean() + reach * roots.std()) ** 3,
        peak_limit(np.sqrt(energy), math.sqrt(np.median(energy)), rate) ** 2,
    )


def _mewma_limit(residuals: Floats, rate: float) -> tuple[float, float]:
    """A history holds few of its slow peaks, so a chi-square with its moments is the floor."""
    bins, energy = len(residuals), (residuals**2).sum(axis=1)
    average, smoothed = np.zeros(residuals.shape[1]), np.empty(bins)
    for row, residual in enumerate(residuals):
        average = MEMORY * average + (1 - MEMORY) * residual
        smoothed[row] = STEADY * average @ average / (1 - MEMORY ** (2 * row + 2))
    variance = 2 * _overlap(residuals)
    variance += _PASSED_ON * max(float(energy.var()) - variance, 0)
    mean = max(float(energy.mean()), 1.0)
    degrees = float(np.clip(2 * mean**2 / max(variance, 1e-9), 1, residuals.shape[1]))
    # The mean is itself an estimate, and autocorrelation raises it.
    margin = 1 + math.sqrt(-math.log(rate) * energy.var() / bins) / mean
    mean = max(mean, float(smoothed.mean()))
    limit = max(
        mean / degrees * margin * _crossing_level(degrees, rate),
        peak_limit(np.sqrt(smoothed), math.sqrt(mean), rate) ** 2,
        _crossing_level(_FEWEST_DEGREES, rate),
    )
    return limit, mean


def peak_limit(distances: Floats, floor: float, rate: float) -> float:
    """The limit by the peaks above `floor`, or 0 if they are too few to show their tail."""
    peaks = excursion_peaks(distances, floor)
    if len(peaks) < _FEWEST_PEAKS:
        return 0.0
    low, high = np.quantile(distances, [0.25, 0.75])
    tail = Tail(shape_sd=_SHAPE_SD, scale=_TAIL_SCALE * float(high - low) or None)
    return max(tail_limit(peaks, len(distances), rate, tail), 0)


def _crossing_level(degrees: float, rate: float) -> float:
    """The level that a MEWMA of white noise crosses `rate` times a bin."""
    level = np.linspace(degrees + 1, chdtri(degrees, rate / 10) + 1, 200)
    decay, half = -2 * math.log(MEMORY), degrees / 2
    log_rate = math.log(decay) + half * np.log(level / 2) - level / 2 - gammaln(half)
    log_rate -= _OVERSHOOT * np.sqrt(decay * level)
    return float(np.interp(-math.log(rate), -log_rate, level))
