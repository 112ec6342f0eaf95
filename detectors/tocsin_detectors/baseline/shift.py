"""Finds a day that has moved by an hour or so, as when the clocks change on a stream in UTC."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import Week
from tocsin_detectors.durations import DAY, HOUR
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import quantile

_SHIFTS = (HOUR, -HOUR, HOUR // 2, -HOUR // 2, 2 * HOUR, -2 * HOUR, 3 * HOUR, -3 * HOUR)
_REFERENCE_DAYS = 7
# The shift must leave no more than this share of the error: on one day, and on a week of them.
_LEFT_OF_A_DAY, _LEFT_OF_A_WEEK = 0.35, 0.7
# Where it raises the expected value, and where it lowers it, this share of the change must be seen.
_BORNE_OUT = 0.7
# A few bins fit any shift by chance, so they must hold this share of what it changes in a day.
_OF_A_DAY = 0.6
_EVENTS, _ALIKE = 0.002, 0.5
# Finer bins are averaged to this, which costs no precision that matters.
_FINEST = HOUR // 4


def aligned(index: Ints, shift: int, moved_at: int) -> Ints:
    """The bins that have the places in the day that these had before it moved."""
    return index + shift * (index < moved_at) if shift else index


def find_shift(first: int, values: Floats, grid: Grid) -> tuple[int, int]:
    """By how many bins the day has come later, and from which bin; or zeros."""
    if HOUR % grid.width or len(values) * grid.width < (_REFERENCE_DAYS + 1) * DAY:
        return 0, 0
    size = _FINEST // grid.width if _FINEST % grid.width == 0 else 1
    skipped, step = len(values) % size, size * grid.width
    blocks = values[skipped:].reshape(-1, size)
    known = (~np.isnan(blocks)).sum(axis=1)
    means = np.nansum(blocks, axis=1) / np.where(known > 0, known, np.nan)
    index, seen = first + skipped + size * np.arange(len(means)), known > 0
    means = np.clip(means, *quantile(means[seen], [_EVENTS, 1 - _EVENTS]))
    week, day = Week(grid, index), DAY // step
    usual = week.medians_by_kind(means, slice(_REFERENCE_DAYS + 1))[week.kind, week.slot]
    if not _has_a_day(week, means):
        return 0, 0

    def errors_of(expected: Floats) -> Floats:
        """Without each day's own level."""
        errors = means - expected
        known = ~np.isnan(errors)
        errors = np.where(known, errors, 0)
        share = np.maximum(uniform_filter1d(known * 1.0, day), 1 / day)
        return np.where(known, errors - uniform_filter1d(errors, day) / share, np.nan)

    plain, best, most = errors_of(usual), (0, 0), 0.0
    for shift in (each // step for each in _SHIFTS if each % step == 0):
        moved = errors_of(np.roll(usual, shift))
        gains = np.nan_to_num(plain**2 - moved**2)
        # The first days may be the odd ones, if the change came among them.
        later, earlier = gains[::-1].cumsum()[::-1], gains.cumsum()
        at = int(later.argmax()) if later.max() >= earlier.max() else int(earlier.argmax()) + 1
        is_later, gain = later.max() >= earlier.max(), max(later.max(), earlier.max())
        part = slice(at, None) if is_later else slice(at)
        changes = np.nan_to_num(plain - moved) ** 2
        is_enough = changes[part].sum() >= _OF_A_DAY * day * changes.mean() and 0 < at < len(index)
        if gain > most and is_enough and _is_borne_out(plain[part], moved[part], day):
            best, most = (shift * size * (1 if is_later else -1), int(index[at])), gain
    return best


def _has_a_day(week: Week, values: Floats) -> bool:
    """Whether odd and even working days agree on a shape. Otherwise there is nothing to move."""
    halves = [week.medians_by_kind(values, slice(odd, None, 2))[0] for odd in (0, 1)]
    one, other = (x - x.mean() if len(x := y[~np.isnan(sum(halves))]) else x for y in halves)
    return bool(2 * one @ other > _ALIKE * (one @ one + other @ other))


def _is_borne_out(plain: Floats, moved: Floats, day: int) -> bool:
    known = ~np.isnan(plain + moved)
    plain, moved, change = plain[known], moved[known], (plain - moved)[known]
    left = np.interp(len(plain) / day, [1, 7], [_LEFT_OF_A_DAY, _LEFT_OF_A_WEEK])
    if moved @ moved >= left * (plain @ plain):
        return False
    # An outage at opening time looks like a late start, but is not followed by a late end.
    sides = [change * (change > 0), change * (change < 0)]
    least = (change @ change) / 8
    return all(x @ x > least and x @ plain > _BORNE_OUT * (x @ x) for x in sides)
