"""How far totals stray from their expected values."""

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.network_rate.tracking import NOISE

# Candidates for the mean at which both parts of the variance are equal, over the typical mean.
_KNEES = np.array([1e6, 30, 10, 3, 1, 0.3, 0.1, 0.03, 0.01])
_KNEE_EVIDENCE = 6.0  # in twice the log-likelihood: less does not displace Poisson-like noise
_SAMPLE = 20_000  # cells are plenty to choose a knee
# Residuals are clipped at this many standard deviations, so that up to a sixth may be events.
_CLIP, _KEPT = 2.5, 0.978  # the second is the share of a normal variance that is left
_FAR = 4.0  # standard deviations, beyond which a residual favours no knee
_PASSES = 5  # of clipping; each removes most of what is left of an outlier
# A total's scale starts from at most this many times the common one, and rises if most of its bins
# call for it. From its plain variance, a large incident would never be clipped.
_OWN_START = 10.0
_LEAST_RATIO = 1e-3  # of a total's scale to the common one, which keeps its log finite
_MOST_MARGIN = 0.5  # added to the log of a scale that is uncertain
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
    knee, common = _common_noise(squares[seen][::stride], means[seen][::stride], typical, whole)
    base = means * (1 + means / knee)
    own, evidence = _scales(squares, base, np.full(len(noise), common), _OWN_START * common)
    # The log of a variance from n bins has variance 2/n, and twice that allows for real tails.
    chance = 4 / np.maximum(evidence, 1e-3)
    logs = np.log(np.maximum(own / common, _LEAST_RATIO))
    between = max(float(np.average(logs**2 - chance, weights=1 / (1 + chance) ** 2)), 0.0)
    # A total that stands far from the others is unlike them, however alike they are.
    between_each = np.maximum(between, logs**2 - 4 * chance)
    trust = between_each / (between_each + chance)
    scale = common * np.exp(trust * logs + np.minimum(trust * chance / 2, _MOST_MARGIN))
    noise["unit"] = np.maximum(scale, least)
    noise["white"] = np.maximum(scale / knee, _LEAST_WHITE)
    return noise


def fit_swing(squares: Floats, means: Floats, unit: float) -> Records:
    """The volume's noise: beyond that of counting, the whole network swings in proportion."""
    counting = unit * (means + unit)
    weight = 1 / (means + means.mean() + unit) ** 2
    size = max(float((means**2 * weight).sum()), 1e-12)
    clipped, white = squares, 0.0
    for _ in range(2 * _PASSES):
        white = max(float(((clipped - unit * means) * weight).sum()) / size, _LEAST_WHITE)
        clipped = np.minimum(squares, _CLIP**2 * (counting + white * means**2)) / _KEPT
    return np.array([(unit, white)], NOISE)


def _scales(squares: Floats, base: Floats, start: Floats, most: float) -> tuple[Floats, Floats]:
    """By column, the clipped ratio of the squares to the base, and how many bins it is worth."""
    weight = 1 / (base + start)
    evidence = np.maximum((base * weight).sum(axis=0), 1e-12)
    scale = np.minimum((squares * weight).sum(axis=0) / evidence, most)
    for _ in range(_PASSES):
        clipped = np.minimum(squares, _CLIP**2 * scale * (base + scale))
        scale = (clipped * weight).sum(axis=0) / evidence / _KEPT
    return scale, evidence


def _common_noise(
    squares: Floats, means: Floats, typical: float, whole: bool
) -> tuple[float, float]:
    """The knee and the scale with the best normal likelihood."""
    knees, least = _KNEES * typical, 1 if whole else 1e-12 * typical
    base = means[:, None] * (1 + means[:, None] / knees)
    start = np.maximum(squares.sum() / np.maximum(base.sum(axis=0), typical), least)
    for _ in range(2):
        start = np.maximum(_scales(squares[:, None], base, start, np.inf)[0], least)
    variance = start * (base + np.minimum(start, typical) / 10)
    loss = (np.minimum(squares[:, None] / variance, _FAR**2) + np.log(variance)).sum(axis=0)
    loss[0] -= _KNEE_EVIDENCE
    best = int(loss.argmin())
    return float(knees[best]), float(start[best])
