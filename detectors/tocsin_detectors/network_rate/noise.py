"""How far totals stray from their expected values."""

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.network_rate.tracking import CLIP, NOISE

# Candidates for the mean at which both parts of the variance are equal, over the typical mean.
_KNEES = np.array([1e6, 30, 10, 3, 1, 0.3, 0.1, 0.03, 0.01])
_KNEE_EVIDENCE = 6.0  # in twice the log-likelihood: less does not displace Poisson-like noise
_SAMPLE = 20_000  # cells are plenty to choose a knee
_PASSES = 4  # of clipping; each removes most of what is left of an outlier
_LEAST_WHITE = 1e-9  # keeps the deviance within floating-point precision
_LEAST_UNIT = 1e-4  # of the mean of a volume: a constant one may move by a few per cent


def fit_noise(squares: Floats, means: Floats, whole: bool) -> Records:
    """The noise of each column, from squared residuals (NaN if missing) and expected values.

    The columns share the shape of the variance function. Each has its own scale, shrunk towards
    the common one as far as chance explains their differences.
    """
    seen = ~np.isnan(squares)
    noise = np.zeros(squares.shape[1], NOISE)
    typical = float(means[seen].mean()) if seen.any() else 0.0
    if typical <= 0:
        noise["unit"], noise["white"] = 1, _LEAST_WHITE
        return noise
    squares, means = np.where(seen, squares, 0), np.where(seen, means, 0)
    count = np.maximum(seen.sum(axis=0), 1)
    own_mean = means.sum(axis=0) / count
    least = np.ones(len(noise)) if whole else _LEAST_UNIT * np.maximum(own_mean, 1e-3 * typical)

    stride = -(-int(seen.sum()) // _SAMPLE)
    knee, common = _common_noise(squares[seen][::stride], means[seen][::stride], typical)
    common = max(common, float(least.min()) * 1e-6)
    base = means * (1 + means / knee)
    own, evidence = _scales(squares, base, np.full(len(noise), common))
    # The log of a variance from n bins has variance 2/n, and twice that allows for real tails.
    chance = 4 / np.maximum(evidence, 1e-3)
    logs = np.log(np.maximum(own / common, 1e-6))
    between = max(float(np.average(logs**2 - chance, weights=1 / (1 + chance) ** 2)), 0.0)
    # A total that stands far from the others is unlike them, however alike they are.
    between_each = np.maximum(between, logs**2 - 4 * chance)
    trust = between_each / (between_each + chance)
    scale = common * np.exp(trust * logs + trust * chance / 2)
    noise["unit"] = np.maximum(scale, least)
    noise["white"] = np.maximum(scale / knee, _LEAST_WHITE)
    return noise


def _scales(squares: Floats, base: Floats, start: Floats) -> tuple[Floats, Floats]:
    """By column, the clipped ratio of the squares to the base, and how many bins it is worth."""
    weight = 1 / (base + start)
    evidence = np.maximum((base * weight).sum(axis=0), 1e-12)
    scale = (squares * weight).sum(axis=0) / evidence
    for _ in range(_PASSES):
        clipped = np.minimum(squares, CLIP**2 * scale * (base + scale))
        scale = (clipped * weight).sum(axis=0) / evidence
    return scale, evidence


def _common_noise(squares: Floats, means: Floats, typical: float) -> tuple[float, float]:
    """The knee and the scale with the best normal likelihood."""
    knees = _KNEES * typical
    base = means[:, None] * (1 + means[:, None] / knees)
    start = np.maximum(squares.sum() / np.maximum(base.sum(axis=0), typical), 1e-12 * typical)
    for _ in range(2):
        start = np.maximum(_scales(squares[:, None], base, start)[0], 1e-12 * typical)
    variance = start * (base + np.minimum(start, typical) / 10)
    loss = (np.minimum(squares[:, None] / variance, CLIP**2) + np.log(variance)).sum(axis=0)
    loss[0] -= _KNEE_EVIDENCE
    best = int(loss.argmin())
    return float(knees[best]), float(start[best])
