"""Finds the lasting changes and long events in a history, so that they do not pass for noise."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.quantiles import median, quantile
from tocsin_detectors.seasons.week import column_medians

# The time that a change takes to settle is cut into about this many blocks.
_BLOCKS = 8
_SHORTEST_BLOCK = 3  # bins: the fewest whose median ignores a spike
# All blocks after a change clear all before it by this many ordinary moves between blocks.
_CLEARANCE = 2.0
# Spreads within this factor are the same, as far as a day of data can tell.
_SAME_SPREAD = 1.2
# A regime whose spread is off by more than this factor says nothing about the latest.
_COMPARABLE = 10.0
# The share at each end of a regime's values that may be events.
_TRIMMED = 0.02
# A long event has this share of its bins beyond this many median residuals (4 deviations).
_MOSTLY, _GROSS = 0.9, 6.0
# What happens more often than this in one history, or fills more of it, is not an event.
MOST_EVENTS, EVENT_SHARE = 3, 1 / 3


def find_changes(residuals: Floats, settle: int) -> list[slice]:
    """The stretches within which the level or the spread moved for at least `settle` bins."""
    size = max(settle // _BLOCKS, _SHORTEST_BLOCK)
    lasting, skipped = max(settle // size, _BLOCKS // 2), len(residuals) % size
    blocks = residuals[skipped:].reshape(-1, size).T
    levels, spreads = column_medians(blocks), column_medians(np.abs(np.diff(blocks, axis=0)))
    usable = np.flatnonzero(~np.isnan(levels))
    if len(usable) <= 2 * lasting:
        return []
    clearance = _clearance(levels[usable], lasting, 0.0)
    spreads = spreads[usable]
    if (spreads > 0).any():
        flat = np.mean(spreads[spreads > 0]) / _COMPARABLE**2
        logs = np.log(spreads + flat)
        clearance = np.fmax(clearance, _clearance(logs, lasting, np.log(_SAME_SPREAD)))
    changes = []
    while clearance.max() > 1:
        at = int(clearance.argmax())
        clearance[max(at - lasting, 0) : at + lasting] = 0
        first, last = usable[at + lasting - 1], usable[at + lasting + 1]
        changes.append(slice(skipped + int(first) * size, skipped + int(last + 1) * size))
    return sorted(changes, key=lambda change: change.start)


def find_early_changes(residuals: Floats, weekend: Bools, settle: int, day: int) -> list[slice]:
    """The same for a history too short to tell a weekend from a change. A `day` is in bins.

    A change as the weekend starts or ends counts only if it shows between the working days.
    """
    turns = np.flatnonzero(np.diff(weekend))
    changes = [
        change
        for change in find_changes(residuals, settle)
        if not ((turns > change.start - day / 2) & (turns < change.stop + day / 2)).any()
    ]
    for change in find_changes(np.where(weekend, np.nan, residuals), settle):
        if all(change.start > each.stop or change.stop < each.start for each in changes):
            changes.append(change)
    return sorted(changes, key=lambda change: change.start)


def _clearance(blocks: Floats, lasting: int, least: float) -> Floats:
    """The gap between the runs before and after each block, over the gap that is a change."""
    runs = sliding_window_view(blocks, lasting)
    lows, highs, apart = runs.min(axis=1), runs.max(axis=1), lasting + 1
    gaps = np.maximum(lows[apart:] - highs[:-apart], lows[:-apart] - highs[apart:])
    moves = np.abs(blocks[lasting // 2 :] - blocks[: -(lasting // 2)])
    ordinary = column_medians(moves[:, None])[0]
    needed = np.fmax(_CLEARANCE * ordinary, max(least, 1e-100))
    ratios: Floats = gaps / needed
    return ratios


def long_events(residuals: Floats, shortest: int) -> Bools:
    """The bins of gross departures that lasted over `shortest` bins, unless those recur."""
    seen, found = ~np.isnan(residuals), np.zeros(len(residuals), bool)
    sizes = np.abs(residuals[seen] - median(residuals[seen]))
    is_gross = sizes > _GROSS * median(sizes)
    runs, count = label(uniform_filter1d(is_gross * 1.0, shortest) > _MOSTLY)
    widened = maximum_filter1d(runs, 2 * shortest) > 0
    if count <= MOST_EVENTS and widened.mean() < EVENT_SHARE:
        found[seen] = widened & is_gross
    return found


def restate(values: Floats, shape: Floats, changes: list[slice]) -> Floats:
    """The values with the level, height of shape and spread that they had after the last change."""
    restated = np.full(len(values), np.nan)
    edges = [slice(0, 0), *changes, slice(len(values), len(values))]
    regimes = [slice(before.stop, after.start) for before, after in pairwise(edges)]
    level, gain, spread = measure(values[regimes[-1]], shape[regimes[-1]])
    for regime in regimes:
        if np.isnan(values[regime]).all():
            continue
        own_level, own_gain, own_spread = measure(values[regime], shape[regime])
        low, high = sorted((spread, own_spread))
        if high <= _COMPARABLE * low:
            noise = values[regime] - own_level - own_gain * shape[regime]
            stretch = 1 if high <= _SAME_SPREAD * low else spread / own_spread
            restated[regime] = level + gain * shape[regime] + stretch * noise
    restated[regimes[-1]] = values[regimes[-1]]
    return restated


def measure(values: Floats, shape: Floats) -> tuple[float, float, float]:
    """The level, gain and mean move of one regime."""
    seen = ~np.isnan(values)
    values, shape = winsorised(values[seen], _TRIMMED), shape[seen]
    centred = shape - shape.mean()
    varies = np.ptp(shape) > 0 and centred @ centred > 0  # A tiny shape underflows when squared.
    gain = max(float(centred @ values / (centred @ centred)), 0) if varies else 1.0
    residuals = values - gain * shape
    jumps = np.abs(np.diff(residuals, prepend=residuals[0]))
    return float(median(residuals)), gain, float(winsorised(jumps, _TRIMMED).mean())


def winsorised(values: Floats, share: float) -> Floats:
    """The values with the `share` at each end pulled in to the rest."""
    low, high = quantile(values, [share, 1 - share])
    pulled: Floats = np.clip(values, low, high)
    return pulled
