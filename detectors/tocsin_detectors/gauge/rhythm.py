"""What repeats in a history: the weekly shapes of its value and of its noise."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Series, Setup
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.gauge.regimes import (
    find_changes,
    find_early_changes,
    long_events,
    restate,
    winsorised,
)
from tocsin_detectors.seasons.profile import (
    DAILY,
    EACH_WEEKDAY,
    Profile,
    fit_profile,
    fit_shape,
)
from tocsin_detectors.seasons.week import DAY_KIND, Week, slots_per_day

# Three of each weekday are the fewest that outvote a change on one of them.
_OUTVOTED = 3 * WEEK
# The share of the largest residuals that may be bursts, and so say little of an hour's noise.
_BURSTS = 0.05
# A kind of day is known after this many days' worth of it, as one day cannot be checked.
_KNOWN_DAYS = 1.5


@dataclass(frozen=True)
class Rhythm:
    values: Floats  # the history in its latest normal; NaN where it is not to be learned from
    shape: Profile  # about the level
    noise: Profile  # as a share above the mean noise
    unseen_days: Bools  # the weekdays of a kind that the history has hardly shown
    regime_began: int  # the first bin of the latest normal


def fit_rhythm(history: Series, places: Ints, setup: Setup, longest_kept: int) -> Rhythm:
    """An event of more than `longest_kept` bins is cut out, as it would pass for noise.

    `places` are bins with the same places in the week as those of the history.
    """
    grid, values, length = setup.grid, history.value, len(history.value) * setup.grid.width
    flat = Profile(np.zeros(7 * slots_per_day(grid)), np.zeros(len(values)), 0)
    week = Week(grid, places) if grid.width <= DAY < length else None
    is_short = length < _OUTVOTED
    shape = fit_shape(week, values, DAILY if is_short else EACH_WEEKDAY) if week else flat

    residuals, began = values - shape.held_out, history.first
    if week and is_short:
        changes = find_early_changes(residuals, week.kind == 1, setup.settle, grid.bins_in(DAY))
    else:
        changes = find_changes(residuals, setup.settle)
    if changes:
        if week:  # The first shape is a blend of the regimes, too rough to restate them by.
            rough = restate(values, shape.held_out, changes)
            shape = fit_shape(week, rough, DAILY if is_short else EACH_WEEKDAY)
        values, began = restate(values, shape.held_out, changes), began + changes[-1].stop
    if week and (changes or is_short):
        shape = fit_shape(week, values, EACH_WEEKDAY)
    values = np.where(long_events(values - shape.held_out, longest_kept), np.nan, values)
    if week is None:
        return Rhythm(values, flat, flat, np.zeros(7, bool), began)

    days_of_kind = np.bincount(week.kind, minlength=2) / week.slots / week.bins_per_slot
    unseen = (days_of_kind < _KNOWN_DAYS) & (shape.structure > 0)
    if unseen[week.kind[~np.isnan(values)]].mean() > 0.5:  # Too little else would be left.
        unseen &= days_of_kind == 0
    values = np.where(unseen[week.kind], np.nan, values)
    return Rhythm(values, shape, _fit_noise(week, values - shape.held_out), unseen[DAY_KIND], began)


def _fit_noise(week: Week, residuals: Floats) -> Profile:
    sizes, seen = np.abs(residuals - np.nanmedian(residuals)), ~np.isnan(residuals)
    sizes[seen] = winsorised(sizes[seen], _BURSTS)
    mean = sizes[seen].mean()
    return fit_profile(week, sizes / mean - 1 if mean > 0 else sizes, of_noise=True)
