"""Draws of the hidden variables: the path of the chain (z) and the normal counts (N0)."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel
from tocsin_detectors.mmpp import chain, laws

NORMAL, MORE, FEWER = range(3)
# A normal count is drawn from this many values, which for small counts is all of them.
_CANDIDATES = 64
_REACH = 6.0  # standard deviations


@kernel
def event_ratios(
    counts: Floats, means: Floats, sizes: Floats, units: Floats, spreads: Floats
) -> tuple[Floats, Floats]:
    more, fewer = np.ones(len(counts)), np.ones(len(counts))
    for at, count in enumerate(counts):
        if not math.isnan(count):
            mean = means[at]
            _, up, down = laws.weigh(count, mean, mean, mean, sizes[at], units[at], spreads[at])
            more[at], fewer[at] = chain.robust_ratio(up), chain.robust_ratio(down)
    return more, fewer


@kernel
def draw_path(
    more: Floats, fewer: Floats, enter_more: float, enter_fewer: float, stay: float, chance: Floats
) -> Ints:
    """Filter forwards, and sample backwards with one uniform `chance` for each bin."""
    ups, downs = chain.forward_odds(more, fewer, enter_more, enter_fewer, stay)
    path = np.empty(len(more), np.int64)
    normal = up = down = 1.0  # the probability of moving from each state to the next bin's
    for at in range(len(path) - 1, -1, -1):
        up, down = up * ups[at], down * downs[at]
        point = chance[at] * (normal + up + down)
        if point < up:
            path[at], normal, up, down = MORE, enter_more, stay, 0.0
        elif point < up + down:
            path[at], normal, up, down = FEWER, enter_fewer, 0.0, stay
        else:
            path[at], normal, up, down = NORMAL, 1 - enter_more - enter_fewer, 1 - stay, 1 - stay
    return path


@kernel
def draw_normal_count(
    count: float, state: int, mean: float, size: float, unit: float, spread: float, chance: float
) -> float:
    """The part of an event's count that is normal: the rest was added, or removed."""
    reach = _REACH * math.sqrt(mean * (unit + spread * mean)) + 1
    low, high = max(np.floor(mean - reach), 0.0), np.ceil(mean + reach)
    low, high = (low, min(high, count)) if state == MORE else (max(low, count), high)
    if low >= high:
        return count
    step = np.ceil((high - low + 1) / _CANDIDATES)
    # Events far larger than is typical would otherwise be put down partly to the normal count.
    size = max(size, abs(count - mean))
    weights = np.empty(int((high - low) / step) + 1)
    best = -math.inf
    for at in range(len(weights)):
        normal = low + at * step
        weights[at] = laws.log_probability(normal, mean, unit, spread)
        weights[at] += laws.log_probability(abs(count - normal), size, unit, 1 / laws.EVENT_SHAPE)
        best = max(best, weights[at])
    total = 0.0
    for at in range(len(weights)):
        total += math.exp(weights[at] - best)
        weights[at] = total
    chosen = 0
    while weights[chosen] < chance * total:
        chosen += 1
    return float(low + chosen * step)


@kernel
def draw_normal_counts(
    counts: Floats,
    path: Ints,
    means: Floats,
    sizes: Floats,
    units: Floats,
    spreads: Floats,
    chance: Floats,
) -> Floats:
    normal = counts.copy()
    for at, count in enumerate(counts):
        if path[at] != NORMAL and not math.isnan(count):
            normal[at] = draw_normal_count(
                count, path[at], means[at], sizes[at], units[at], spreads[at], chance[at]
            )
    return normal
