"""A shape over the week, kept only as far as it predicts days that it was not fitted on."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import DAY_KIND, Week, column_medians, smoothing_reaches
from tocsin_detectors.quantiles import median, running_median

DAILY, EACH_WEEKDAY = 1, 3
# Which weekdays share a shape, in each structure after the first.
_GROUPS = (np.zeros(7, np.int64), DAY_KIND, np.arange(7))
# A finer structure may be taken in part, when it has few days to go on.
_SHARES = (0.5, 1.0)
# It must raise the log-likelihood by this much a cell and in all, or chance would often pick it.
_GAIN_PER_CELL, _GAIN = 0.015, 8.0
# A cell is pulled to within this many median gaps (3 standard deviations) of its peers.
_OUTLYING = 4.5
# Those gaps are averaged over this part of the day, as a few days tell them poorly.
_GAP_PARTS = 24
# Two days share their difference as a residual, so the noise of few cells predicts itself.
_NOISE_CELLS = 10
# No hour counts as quieter than this share of the mean noise.
QUIETEST = 0.25
# A trend is the median of a week of days, which ignores events and keeps steps.
_TREND_DAYS = 7


@dataclass(frozen=True)
class Profile:
    by_slot: Floats  # for each slot of the week
    held_out: Floats  # for each bin of the history, from the other days alone
    structure: int


def fit_shape(week: Week, values: Floats, finest: int = EACH_WEEKDAY) -> Profile:
    """The shape of `values` about their level, which may drift from week to week."""
    table = np.full((week.days, week.slots), np.nan)
    table[week.day, week.slot] = values
    daily = column_medians(table.T)
    known = np.flatnonzero(~np.isnan(daily))
    if len(known) > 2:  # What only one day reached is no season.
        lows, highs = np.nanmin(table[known], axis=1), np.nanmax(table[known], axis=1)
        values = np.clip(values, np.sort(lows)[1], np.sort(highs)[-2])
    if len(known) >= 2 * _TREND_DAYS:
        values = values - np.interp(
            week.day, known, _trend(daily[known], week.weekday_of_day[known])
        )
    shape = fit_profile(week, values - np.nanmedian(values), finest=finest)
    centre = shape.by_slot.mean()
    return Profile(shape.by_slot - centre, shape.held_out - centre, shape.structure)


def _trend(daily: Floats, weekdays: Ints) -> Floats:
    """A running median of days. Each weekday's own offset goes first, or weekends would sway it."""
    gaps = daily - running_median(daily, _TREND_DAYS)
    offsets = np.array([median(gaps[weekdays == weekday]) for weekday in weekdays])
    return running_median(daily - offsets, _TREND_DAYS)


def fit_profile(
    week: Week, values: Floats, *, finest: int = EACH_WEEKDAY, of_noise: bool = False
) -> Profile:
    """The shape of `values`, which lie about 0. NaN is a missing bin.

    For a profile `of_noise` they are the sizes of residuals over their mean, less 1.
    """
    seen = ~np.isnan(values)
    counts = week.by_day(seen.astype(np.float64))
    cells = week.by_day(np.where(seen, values, 0)) / np.where(counts > 0, counts, np.nan)
    # The prediction for a further week with no data is the profile itself.
    cells = np.vstack([cells, np.full((7, week.slots), np.nan)])
    weekdays = np.concatenate([week.weekday_of_day, np.arange(7)])
    known = ~np.isnan(cells)
    filled, weight = np.where(known, cells, 0), known.astype(np.float64)

    def error(prediction: Floats) -> float:
        if not of_noise:
            return float(np.vdot(np.abs(filled - prediction), weight))
        # Laplace's likelihood, as a size so that it compares with the absolute error.
        size = np.maximum(1 + prediction, QUIETEST)
        return float(np.exp(np.vdot(np.log(size) + (1 + filled) / size, weight) / weight.sum()))

    improvement = np.exp(-max(_GAIN_PER_CELL, _GAIN / weight.sum()))
    fewest = _NOISE_CELLS if of_noise else 1
    best, structure = np.zeros_like(cells), 0
    for finer, groups in enumerate(_GROUPS[:finest], 1):
        sums, peers = _peers(cells, groups[weekdays], None if of_noise else best)
        if finer > DAILY:  # One such day may have had an incident.
            unconfirmed = peers[-7:] < 2
            sums[-7:][unconfirmed] = peers[-7:][unconfirmed] = 0
        coarser, to_beat = best, improvement * error(best)
        for reach in smoothing_reaches(week.slots):
            support = _smooth(peers, reach)
            is_supported = support * (2 * reach + 1) > fewest - 0.5
            correction = _smooth(sums - peers * coarser, reach) * is_supported
            correction /= np.where(is_supported, support, 1)
            for share in _SHARES:
                candidate = coarser + share * correction
                if (found := error(candidate)) < to_beat:
                    best, to_beat, structure = candidate, found, finer
    return Profile(best[-7:].ravel(), best[week.day, week.slot], structure)


def _peers(cells: Floats, group_of_day: Ints, coarser: Floats | None) -> tuple[Floats, Floats]:
    """For each cell, the sum and number of that slot's cells on the other days of its group.

    Given the `coarser` profile, the sums are robust to events.
    """
    sums, peers = np.zeros_like(cells), np.zeros_like(cells)
    for group in np.unique(group_of_day):
        days = group_of_day == group
        own = cells[days]
        known = ~np.isnan(own)
        peers[days] = others = known.sum(axis=0) - known
        if coarser is None:
            sums[days] = np.nansum(own, axis=0) - np.where(known, own, 0)
        else:
            sums[days] = np.where(others > 0, others * _robust_means(own, others, coarser[days]), 0)
    return sums, peers


def _robust_means(cells: Floats, others: Ints, coarser: Floats) -> Floats:
    """For each cell, the mean of the `others` in its column, with the outlying ones pulled in."""
    ordered, columns = np.sort(cells, axis=0), np.arange(cells.shape[1])

    def among_others(rank: Ints) -> Floats:
        below = ordered[rank, columns]
        return np.where(
            below >= cells, ordered[np.minimum(rank + 1, len(cells) - 1), columns], below
        )

    # The coarser profile breaks ties, so that an event on one of two days is no season.
    medians = np.clip(coarser, among_others((others - 1) // 2), among_others(others // 2))
    centre = medians[-1]  # The last day has no data, so this is the median of all.
    gaps = np.nan_to_num(column_medians(np.abs(cells - medians)))
    reach = _OUTLYING * _smooth(gaps, len(gaps) // _GAP_PARTS // 2)
    tamed = np.nan_to_num(np.clip(cells, centre - reach, centre + reach))
    means = (tamed.sum(axis=0) - tamed) / np.maximum(others, 1)
    # A cell had a say in the centre, so it must not be able to predict itself through that.
    held_out: Floats = np.clip(means, medians - reach, medians + reach)
    return held_out


def _smooth(table: Floats, reach: int) -> Floats:
    smoothed: Floats = uniform_filter1d(table, 2 * reach + 1, mode="wrap") if reach else table
    return smoothed
