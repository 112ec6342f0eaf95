"""Turns a false-alarm budget into a limit on a statistic, whatever incidents its history holds.

A budget is usually rarer than anything in the history, so a limit is extrapolated. `tail_limit`
is for a statistic whose law a model gives roughly, and `block_limit` for one with no model.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel
from tocsin_detectors.quantiles import median, quantile

FEWEST_PEAKS = 4
# Candidates, in standard deviations of their priors.
_SHAPES, _SCALES = np.linspace(-2.75, 4.25, 15), np.linspace(-4, 5, 46)
LOG_PRIOR = -(_SHAPES[:, None] ** 2 + _SCALES**2) / 2
EXCESSES = np.geomspace(1e-2, 1e5, 100)  # candidate limits, in units of the prior's scale
_GROUP_SHARE = 1 / 3  # of the peaks above it. In an exponential tail, that spans 0.3 of the scale.
_EVENT_SCALE = 8.0  # events stand this many times higher than ordinary peaks
# The highest peaks are incidents if there is a gap below them: of this factor among blocks' peaks,
# and of a wider one among excesses, which start from 0.
_PEAK_GAP, EXCESS_GAP = 3.0, 5.0
# More than this share of the peaks, or this many of a few, are the stream's own way.
INCIDENT_SHARE, FEW_INCIDENTS = 0.2, 4
# The tail index of peaks: of a normal law, and of Student's t with three degrees of freedom.
# A heavier tail than that is made of incidents.
_LIGHTEST, _HEAVIEST = 0.06, 0.33
_USUAL_INDEX, _USUAL_INDEX_BLOCKS = 0.2, 4  # the prior, and how many blocks it counts for
# What one block in twenty reaches is no news, and a limit clears it by a fifth.
_RECURRING, _CLEARANCE = 0.05, 1.2
# A limit is at most the record times the factor by which it is rarer, to this power.
_BEYOND_RECORD = 0.08


@dataclass(frozen=True)
class Tail:
    """What is believed about a statistic's peaks before they are seen.

    The Pareto shape (xi) has a normal prior: 0 is an exponential tail, 1/3 that of Student's t
    with 3 degrees of freedom. The scale (sigma) has a log-normal one, by default about the value
    that the peaks themselves suggest.
    """

    shape: float = 0.0
    shape_sd: float = 0.15
    scale: float | None = None
    scale_sd: float = 0.5
    event_share: float = 0.05


def tail_limit(peaks: Floats, bins: int, rate: float, tail: Tail) -> float:
    """The level that event-free peaks pass `rate` times a bin, given the peaks of `bins` bins.

    The highest peaks are taken to follow a generalised Pareto law, mixed with a share of real
    events. The limit is a quantile of the posterior predictive law, so it is wide while there are
    few peaks and tightens as they accumulate. It is -inf when the peaks say nothing, so
    callers combine it with a floor from theory.

    >>> peaks = np.random.default_rng(0).exponential(size=20_000)
    >>> round(tail_limit(peaks, 20_000, np.exp(-12), Tail(shape_sd=0.01)))
    12
    """
    ordered = np.sort(peaks[np.isfinite(peaks)])[::-1]
    used = min(int(max(2 * np.sqrt(bins), 4 * rate * bins)), len(ordered) * 2 // 3)
    if used < FEWEST_PEAKS:
        return -np.inf
    threshold = float(ordered[used])
    excess = ordered[:used] - threshold
    excess = excess[excess > 1e-9 * abs(threshold)]
    if len(excess) < FEWEST_PEAKS:
        return -np.inf
    excess = without_incidents(excess[::-1], EXCESS_GAP)
    unit = tail.scale or float(median(excess) / np.log(2))

    ranks, sizes = _groups_of(len(excess))
    density = densities(tail, np.add.reduceat(excess[::-1], ranks) / sizes / unit)
    log_posterior, survival = np.log(density) @ sizes + LOG_PRIOR, candidates(tail)[2]
    posterior = np.exp(log_posterior - log_posterior.max()).ravel()
    predicted = posterior @ survival / posterior.sum() * len(excess) / bins
    rarity = -np.log(np.maximum(predicted, 1e-300))
    return threshold + unit * float(np.exp(np.interp(-np.log(rate), rarity, np.log(EXCESSES))))


def densities(tail: Tail, excesses: Floats) -> Floats:
    """By shape, scale and excess, which is in units of the prior's scale."""
    shapes, scales, _ = candidates(tail)
    relative = excesses / scales
    ordinary = np.exp(-(1 / shapes + 1) * np.log1p(shapes * relative))
    event = 1 / (_EVENT_SCALE * (1 + relative / _EVENT_SCALE) ** 2)
    density: Floats = ((1 - tail.event_share) * ordinary + tail.event_share * event) / scales
    return density


@lru_cache(maxsize=1024)
def _groups_of(count: int) -> tuple[Ints, Floats]:
    """The first ranks and the sizes of groups of peaks, so close that their mean does for them.

    >>> _groups_of(12)[1].tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 2.0, 2.0]
    """
    ranks = [0]
    while (following := ranks[-1] + max(int(_GROUP_SHARE * ranks[-1]), 1)) < count:
        ranks.append(following)
    return np.array(ranks), np.diff([*ranks, count]).astype(float)


@lru_cache(maxsize=32)
def candidates(tail: Tail) -> tuple[Floats, Floats, Floats]:
    """The shapes and scales, and for each pair of them the chance of passing each excess."""
    # A bounded tail would promise that a record can never be beaten.
    shapes = np.maximum(tail.shape + tail.shape_sd * _SHAPES, 1e-6)[:, None, None]
    scales = np.exp(tail.scale_sd * _SCALES)[None, :, None]
    survival = np.exp(-np.log1p(shapes * EXCESSES / scales) / shapes)
    return shapes, scales, survival.reshape(-1, len(EXCESSES))


def block_limit(peaks: Floats, chance: float, record: float) -> float:
    """The level that a block passes with this chance, given the peak of each past block.

    A block is usually a day. The peaks, which are positive, are taken to follow Frechet's law.
    That is fitted to their quartiles, so a few bad days do not move it.

    >>> days = np.random.default_rng(0).normal(size=(40, 288)).max(axis=1)
    >>> before = block_limit(days, 0.005, days.max())
    >>> days[:5] = 100
    >>> round(before, 1), round(block_limit(days, 0.005, 100), 1)
    (4.5, 5.3)
    """
    ordered, count = np.sort(peaks), len(peaks)
    low, middle, high = quantile(ordered, [0.25, 0.5, 0.75])
    measured = np.log(high / low) / (_gumbel(0.25) - _gumbel(0.75))
    index = (count * measured + _USUAL_INDEX_BLOCKS * _USUAL_INDEX) / (count + _USUAL_INDEX_BLOCKS)
    limit = middle * np.exp(np.clip(index, _LIGHTEST, _HEAVIEST) * (_gumbel(chance) - _gumbel(0.5)))
    ordinary = without_incidents(ordered, _PEAK_GAP)
    recurring = ordinary[min(int((1 - _RECURRING - chance) * (count - 1)), len(ordinary) - 1)]
    ceiling = record * max(1 / (chance * count), np.e) ** _BEYOND_RECORD
    return float(min(max(limit, _CLEARANCE * recurring), ceiling))


def _gumbel(chance: float) -> float:
    return float(-np.log(-np.log1p(-chance)))


def without_incidents(ordered: Floats, gap: float) -> Floats:
    """Rising peaks, less the few highest if they stand `gap` times above the rest.

    >>> without_incidents(np.array([1, 1, 2, 2, 3, 4, 50, 60]), 3.0).tolist()
    [1, 1, 2, 2, 3, 4]
    """
    count = len(ordered)
    first = count - max(int(INCIDENT_SHARE * count), min(FEW_INCIDENTS, (count - 1) // 2))
    gaps = np.flatnonzero(ordered[first:] > gap * ordered[first - 1 : -1])
    return ordered[: first + gaps[0]] if len(gaps) else ordered


@kernel
def excursion_peaks(statistic: Floats, floor: float) -> Floats:
    """The highest value of each stretch that stays above `floor`. NaN does not end a stretch."""
    peaks = np.empty(len(statistic))
    found, inside = 0, False
    for value in statistic:
        if value > floor:
            if inside:
                peaks[found - 1] = max(peaks[found - 1], value)
            else:
                peaks[found] = value
                found, inside = found + 1, True
        elif value <= floor:
            inside = False
    return peaks[:found]
