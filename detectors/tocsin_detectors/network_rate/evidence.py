"""The statistics that can raise an alarm, and their limits.

There are three, each for one bin and for the EWMA. The direct test sees any pattern. The furthest
total sees one node among thousands, which the direct test drowns. The volume sees a slight move
of everything, such as a holiday among small counts; its two tails differ, so each has a limit.
"""

import numpy as np
from scipy import special

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.policy.limits import Tail, excursion_peaks, tail_limit, without_incidents

TESTS = ("direct", "furthest total", "volume up", "volume down")
# Of the budget under the normal theory, for one bin and for the EWMA.
_SHARES = np.array([[0.2, 0.15, 0.075, 0.075], [0.2, 0.15, 0.075, 0.075]])
# The statistics are near normal deviates, whose peaks thin out faster than exponentially.
_TAIL = Tail(shape=0.0, shape_sd=0.1, event_share=0.1)
_PEAKS_ABOVE = 0.7  # the quantile that a statistic must fall under between two peaks
_YOUTH = 12.0  # bins: limits from this many are doubled, as the noise itself is a guess
# A total is bursty by what it does in three tenths of its history. Less may be real events.
_BLOCKS, _RECURRING, _SHORTEST_BLOCK = 10, 3, 10
_INCIDENT_GAP = 3.0  # a few peaks this many times the rest are incidents, however they recur
_BULK = 2.0  # scores up to this are normal enough on any total
_CHANCE = 0.4  # two standard errors of a normal total's recurring peak
_ROUNDING = 1e-5  # of the traffic: totals that were written with six digits still balance
_FEWEST_BALANCED = 10  # busy bins: fewer may balance by chance
_BINS_PER_LAPSE = 200  # a history this long may hold one real imbalance


def fit_burstiness(scores: Floats) -> Floats:
    """By speed and total, how much further than normal scores it reaches time and again."""
    speeds, bins, tracks = scores.shape
    burstiness = np.ones((speeds, tracks))
    if bins >= _BLOCKS * _SHORTEST_BLOCK:
        blocks = np.array_split(np.abs(scores[..., :-1]), _BLOCKS, axis=1)
        peaks = np.sort([np.fmax.reduce(block, axis=1, initial=0) for block in blocks], axis=0)
        recurring = np.apply_along_axis(_recurring_peak, 0, peaks)
        normal = -special.ndtri(_RECURRING / (2 * bins)) + _CHANCE
        burstiness[:, :-1] = np.maximum((recurring - _BULK) / (normal - _BULK), 1)
    return burstiness


def _recurring_peak(peaks: Floats) -> float:
    ordinary = without_incidents(np.maximum(peaks, _BULK), _INCIDENT_GAP)
    return float(min(peaks[-_RECURRING], ordinary[-1]))


def tamed(scores: Floats, burstiness: Floats) -> Floats:
    """Scores with the tails of bursty totals drawn in, lest those set the limits for all."""
    bulk = np.minimum(np.maximum(scores, -_BULK), _BULK)
    return bulk + (scores - bulk) / burstiness


def statistics(scores: Floats, distances: Floats) -> Floats:
    """The TESTS along the last axis, from scores with the volume last, and their Q."""
    sizes = np.abs(scores)
    present = np.maximum((~np.isnan(sizes[..., :-1])).sum(axis=-1), 1)
    spread = 2 / (9 * present)
    found = np.empty((*distances.shape, len(TESTS)))
    # Wilson and Hilferty's cube root makes chi-square normal, whatever number of totals a bin has.
    found[..., 0] = (np.cbrt(distances / present) - 1 + spread) / np.sqrt(spread)
    found[..., 1] = np.fmax.reduce(sizes[..., :-1], axis=-1, initial=0)
    found[..., 2], found[..., 3] = scores[..., -1], -scores[..., -1]
    return found


def fit_limits(history: Floats, totals: int, false_alarms: float) -> tuple[Floats, Floats]:
    """Each statistic's usual value, and how far above that it alarms.

    A limit is the wider of the normal theory's and the one that the history's peaks call for.
    """
    bins = history.shape[1]
    rates = false_alarms * _SHARES
    limits = -special.ndtri(rates / np.array([1, 2 * totals, 1, 1]))
    usual = np.maximum(np.median(history, axis=1), 0)
    # The bulk shows how much wider than normal a statistic is, long before its peaks do.
    high = np.quantile(history, special.ndtr(1), axis=1)
    widened = usual + limits * np.maximum(high - usual, 1)
    furthest = special.ndtri((1 + special.ndtr(1) ** (1 / totals)) / 2)
    widened[:, 1] = limits[:, 1] * np.maximum(high[:, 1] / furthest, 1)
    # Real disturbances move several statistics at once, so sharing out the budget would waste it.
    # Each gets all of it, and then they are widened together until their union keeps to it.
    alone = [[_peak_limit(values, false_alarms) for values in speed.T] for speed in history]
    limits = np.maximum(np.maximum(widened, alone) - usual, 1)
    union = ((history - usual[:, None]) / limits[:, None]).max(axis=(0, 2))
    widening = max(_peak_limit(union, false_alarms), 1) * (1 + (_YOUTH / bins) ** 1.5)
    return usual, limits * widening


def _peak_limit(values: Floats, rate: float) -> float:
    peaks = excursion_peaks(np.ascontiguousarray(values), float(np.quantile(values, _PEAKS_ABOVE)))
    return tail_limit(peaks, len(values), rate, _TAIL)


def unbalanced(imbalance: Floats, traffic: Floats) -> Bools:
    return np.abs(imbalance) > _ROUNDING * traffic


def balances(imbalance: Floats, traffic: Floats, false_alarms: float) -> bool:
    """Whether what is sent equals what is received so reliably that a lapse is worth an alarm."""
    lapsed = unbalanced(imbalance, traffic)[traffic > 0]
    lapses = np.count_nonzero(np.diff(lapsed, prepend=False) & lapsed)
    allowed = max(false_alarms * len(lapsed) / 2, len(lapsed) >= _BINS_PER_LAPSE)
    return bool(len(lapsed) >= _FEWEST_BALANCED and lapses <= allowed and lapsed.mean() < 0.5)
