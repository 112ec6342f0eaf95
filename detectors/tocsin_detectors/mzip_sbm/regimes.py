"""Finds the events and the lasting changes in a history, so that neither is learned as noise."""

from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from tocsin_detectors.arrays import Bools, Floats, Ints

_FEWEST_BINS = 20  # in a shorter stretch, a step cannot be told from a trend
_MOST_STEPS = 3  # more than this is the stream's way, and is left to the drift
_CHANCE = 1e-5  # of calling noise a step, at each bin
_NEARBY = 4  # bins on either side that must show half of a step, or it is a trend
_MOST_EVENTS = 0.1  # the share of bins that may be set aside as events
_EVENT_ENERGY = 8.0  # times the median bin's


def find_regimes(scores: Floats, index: Ints, joined: int, settle: int) -> tuple[Ints, Bools]:
    """Each bin's regime, numbered in time order, and whether the bin is normal for it.

    One is known to begin at row `joined`.
    """
    bounds = sorted({0, joined, len(scores)})
    tamed = _without_spikes(scores)
    for _ in range(_MOST_STEPS):
        steps = [(*_best_step(tamed[low:high]), low) for low, high in pairwise(bounds)]
        strength, at, low = max(steps)
        if strength <= 1:
            break
        bounds = sorted([*bounds, low + at])
    lengths = np.diff(bounds)
    regime = np.repeat(np.arange(len(lengths)), lengths)
    spans = np.array([index[high - 1] - index[low] + 1 for low, high in pairwise(bounds)])
    lasted = ((spans >= settle) | (lengths > len(scores) / 3) | (lengths == lengths.max()))[regime]
    energy = np.zeros(len(scores))
    for low, high in pairwise(bounds):
        deviation = scores[low:high] - np.median(scores[low:high], axis=0)
        own = (deviation**2 / (np.quantile(deviation**2, 1 - _MOST_EVENTS, axis=0) + 1)).sum(axis=1)
        energy[low:high] = own / max(float(np.median(own)), 1)
    return regime, lasted & (energy <= max(_EVENT_ENERGY, np.quantile(energy, 1 - _MOST_EVENTS)))


def _without_spikes(scores: Floats) -> Floats:
    """A running median of three keeps steps where they are."""
    padded = np.vstack([scores[:1], scores, scores[-1:]])
    median = np.median([padded[:-2], scores, padded[2:]], axis=0)
    noise = np.quantile(np.abs(np.diff(scores, axis=0)), 1 - _MOST_EVENTS, axis=0) + 1
    return np.where(np.abs(scores - median) > _EVENT_ENERGY**0.5 * noise, median, scores)


def _best_step(scores: Floats) -> tuple[float, int]:
    """The clearest abrupt step: its statistic as a share of the limit, and its first bin."""
    bins = len(scores)
    if bins < _FEWEST_BINS:
        return 0.0, 0
    centred, before = scores - scores.mean(axis=0), np.arange(1, bins)[:, None]
    explained = np.cumsum(centred, axis=0)[:-1] ** 2 * bins / (before * (bins - before))
    # A variance of 1 is the law's own, and the least that is believed.
    total = (centred**2).sum(axis=0) + bins * 1e-3
    rest = np.maximum(total - explained, bins)
    statistic = (bins * np.log1p(explained / rest)).sum(axis=1)
    at = int(statistic.argmax()) + 1
    step = scores[at:].mean(axis=0) - scores[:at].mean(axis=0)
    near = scores[at : at + _NEARBY].mean(axis=0) - scores[max(at - _NEARBY, 0) : at].mean(axis=0)
    heading = step / rest[at - 1]
    if near @ heading < step @ heading / 2:
        return 0.0, 0
    varying = max(np.count_nonzero(scores.std(axis=0)), 1)
    return float(statistic[at - 1] / chdtri(varying, _CHANCE)), at
