"""The statistics that can raise an alarm, and their limits.

There are three, each for one bin and for the EWMA. The direct test sees any pattern. The furthest
total sees one node among thousands, which the direct test drowns. The volume sees a slight move
of everything, such as a holiday among small counts.
"""

import numpy as np
from scipy import special

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.calibration import Tail, excursion_peaks, tail_limit

TESTS = ("direct", "furthest total", "volume")
# Of the budget, for one bin and for the EWMA.
_SHARES = np.array([[0.25, 0.1, 0.15], [0.25, 0.1, 0.15]])
# The statistics are near normal deviates, whose peaks thin out faster than exponentially.
_TAIL = Tail(shape=0.0, shape_doubt=0.1, event_share=0.1)
_YOUTH = 12.0  # bins: limits from this many are doubled, as the noise itself is a guess
_ROUNDING = 1e-5  # of the traffic: totals that were written with six digits still balance
_FEWEST_BALANCED = 10  # busy bins: fewer may balance by chance
_BINS_PER_LAPSE = 200  # a history this long may hold one real imbalance


def statistics(scores: Floats, distances: Floats) -> Floats:
    """The TESTS along the last axis, from scores with the volume last, and their Q."""
    sizes = np.abs(scores)
    present = np.maximum((~np.isnan(sizes[..., :-1])).sum(axis=-1), 1)
    spread = 2 / (9 * present)
    found = np.empty((*distances.shape, len(TESTS)))
    # Wilson and Hilferty's cube root makes chi-square normal, whatever number of totals a bin has.
    found[..., 0] = (np.cbrt(distances / present) - 1 + spread) / np.sqrt(spread)
    found[..., 1] = np.fmax.reduce(sizes[..., :-1], axis=-1, initial=0)
    found[..., 2] = sizes[..., -1]
    return found


def fit_limits(history: Floats, totals: int, false_alarms: float) -> tuple[Floats, Floats]:
    """Each statistic's usual value, and how far above that it alarms.

    A limit is the wider of the normal theory's and the one that the history's peaks call for.
    """
    bins = history.shape[1]
    rates = false_alarms * _SHARES
    limits = -special.ndtri(rates / np.array([1, 2 * totals, 2]))
    usual = np.maximum(np.median(history, axis=1), 0)
    limits[:, 0] += usual[:, 0]
    for speed, test in np.ndindex(limits.shape):
        values = np.ascontiguousarray(history[speed, :, test])
        peaks = excursion_peaks(values, float(np.quantile(values, 0.7)))
        limit = tail_limit(peaks, bins, float(rates[speed, test]), _TAIL)
        limits[speed, test] = max(limits[speed, test], limit)
    return usual, np.maximum(limits - usual, 1) * (1 + (_YOUTH / bins) ** 1.5)


def unbalanced(imbalance: Floats, traffic: Floats) -> Bools:
    return np.abs(imbalance) > _ROUNDING * traffic


def balances(imbalance: Floats, traffic: Floats, false_alarms: float) -> bool:
    """Whether what is sent equals what is received so reliably that a lapse is worth an alarm."""
    lapsed = unbalanced(imbalance, traffic)[traffic > 0]
    lapses = np.count_nonzero(np.diff(lapsed, prepend=False) & lapsed)
    allowed = max(false_alarms * len(lapsed) / 2, len(lapsed) >= _BINS_PER_LAPSE)
    return bool(len(lapsed) >= _FEWEST_BALANCED and lapses <= allowed and lapsed.mean() < 0.5)
