"""Steady growth: as a history shows it, and as an event shows it while it lasts."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record
from tocsin_detectors.baseline.week import column_medians
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import median

# A step may show in two changes from day to day, so a trend needs three.
_FEWEST_DAYS = 3
# A slope halves the error of predicting each day from the last if it is this many times the median
# error that remains. With under a week of days, every one of them must agree as well.
_TELLING, _WEEK = 2.0, 7
_SHORT_HISTORY_PARTS = 8


@dataclass(frozen=True)
class Trend:
    """A line that bends once, and is 0 at the end of the history. Places are in bins."""

    before: float = 0.0
    slope: float = 0.0
    bend: int = 0  # from the end, so never positive

    def at(self, places: Ints) -> Floats:
        bent: Floats = self.slope * np.maximum(places, self.bend)
        return bent + self.before * np.minimum(places - self.bend, 0)


def find_trend(values: Floats, grid: Grid) -> Trend:
    """From the change of each day on the one before. For longer bins, read weeks for days."""
    day = grid.bins_in(DAY) if grid.width < DAY else _WEEK if grid.width == DAY else 3
    if grid.width < DAY / 2**15:  # Such a history never holds enough days.
        day = max(len(values) // _SHORT_HISTORY_PARTS, 1)
    table = values[len(values) % day :].reshape(-1, day).T
    if table.shape[1] <= _FEWEST_DAYS:
        return Trend()
    changes = column_medians(np.diff(table))
    known = np.flatnonzero(~np.isnan(changes))
    if len(known) < _FEWEST_DAYS:
        return Trend()
    changes, split = changes[known], _split(changes[known])
    sides = changes[:split], changes[split:]
    before, slope = _slope(*sides) / day, _slope(*sides[::-1]) / day
    if not split or abs(slope - before) <= max(abs(slope), abs(before)) / 10:
        slope = _slope(changes, changes[:0]) / day
        return Trend(slope, slope, -len(values))

    # The lines through the days on either side cross at the bend, unless it came with a step.
    places = np.arange(-table.size, 0).reshape(-1, day).T
    early, late = known[split - 1], known[split] + 1
    gap = np.nanmedian(table[:, late] - slope * places[:, late]) - np.nanmedian(
        table[:, early] - before * places[:, early]
    )
    return Trend(before, slope, int(np.clip(gap / (before - slope), *places[0, [early, late]])))


def _split(changes: Floats) -> int:
    """Where the later changes begin to be of another size, or 0."""
    count = len(changes)
    splits = np.arange(_FEWEST_DAYS, count - _FEWEST_DAYS + 1)
    if not len(splits):
        return 0
    is_early = np.arange(count)[:, None] < splits
    sides = [np.where(each, changes[:, None], np.nan) for each in (is_early, ~is_early)]
    errors = sum(np.nansum(np.abs(each - column_medians(each)), axis=0) for each in sides)
    whole = np.abs(changes - median(changes)).sum()
    return int(splits[np.argmin(errors)]) if np.min(errors) < 0.8 * whole else 0


def _slope(changes: Floats, others: Floats) -> float:
    """A few changes may agree by chance, so they must stand out among the `others` too."""
    if not len(changes):
        return 0.0
    middle = float(median(changes))
    errors = np.abs(changes - middle)
    usual = median(errors)
    scatter = 2 * median(np.abs(others - median(others))) if len(others) else 0.0
    doubt = usual if len(changes) >= _WEEK else max(errors.max(), scatter)
    if _TELLING * doubt >= abs(middle):
        return 0.0
    if len(changes) >= _WEEK and np.sum(changes * middle < 0) > 1:
        # Most days of a week may each be busier than the last, and the week go nowhere.
        weeks = np.convolve(changes, np.ones(_WEEK) / _WEEK, "valid")
        if _TELLING * median(weeks) / middle < 1:
            return 0.0
    # The errors of neighbouring changes cancel, so their mean is far better than their median.
    return float(changes[errors <= max(5 * usual, abs(middle) / 10)].mean())


# A regression of an event's departures on time. All zeros has seen none.
RAMP = np.dtype(
    [
        *((name, "<f4") for name in ("bins", "age", "mean", "last")),  # the age is their mean
        *((name, "<f4") for name in ("age_variance", "variance", "covariance", "jitter")),
    ]
)
_LARGEST = 1e15  # so that squares fit in single precision
# A ramp's slope is this many standard errors, after at least so many bins.
_SURE, _FEWEST_BINS = 5.0, 6
# It is straight if it leaves little of the variance, or little more than the bins' own noise.
_BENT, _NOISE = 0.05, 1.5


@kernel
def forget(ramp: Record) -> None:
    ramp.bins = ramp.age = ramp.mean = ramp.last = ramp.jitter = 0.0
    ramp.age_variance = ramp.variance = ramp.covariance = 0.0


@kernel
def extend(ramp: Record, departure: float, elapsed: int) -> None:
    """Add a bin that comes `elapsed` bins after the last."""
    departure = min(max(departure, -_LARGEST), _LARGEST)
    move = departure - ramp.last if ramp.bins else 0.0
    ramp.bins += 1
    share, age, gap = 1 / ramp.bins, ramp.age + elapsed, departure - ramp.mean
    ramp.age, ramp.mean, ramp.last = (1 - share) * age, ramp.mean + share * gap, departure
    ramp.age_variance = (1 - share) * (ramp.age_variance + share * age**2)
    ramp.variance = (1 - share) * (ramp.variance + share * gap**2)
    ramp.covariance = (1 - share) * (ramp.covariance + share * age * gap)
    ramp.jitter += share * (move**2 / 2 - ramp.jitter)


@kernel
def slope_of(ramp: Record, episode: Record) -> float:
    """By how much an episode grows in each bin, if that is most of it. Else 0."""
    if ramp.bins < _FEWEST_BINS or not ramp.covariance:
        return 0.0
    slope = float(ramp.covariance) / ramp.age_variance
    explained = slope * ramp.covariance
    left = ramp.variance - explained
    is_straight = left < max(_BENT * ramp.variance, _NOISE * ramp.jitter)
    is_sure = ramp.bins * explained > _SURE**2 * left
    length = episode.latest + 1 - episode.began
    is_most = slope * length / (ramp.mean + slope * ramp.age) > 0.5
    is_its_way = slope * episode.excess > 0
    return slope if is_straight and is_sure and is_most and is_its_way else 0.0


@kernel
def certainty(ramp: Record) -> float:
    """Its slope in standard errors. Bins count for less as their errors are more alike."""
    if ramp.bins < _FEWEST_BINS or not ramp.covariance:
        return 0.0
    slope = np.float64(ramp.covariance) / ramp.age_variance
    left = max(ramp.variance - slope * ramp.covariance, 1e-6 * ramp.variance)
    return float(
        slope * math.sqrt(ramp.age_variance * ramp.bins * min(ramp.jitter / left, 1) / left)
    )


@kernel
def combined(usual: float, added: float) -> float:
    """A slope and what an event has added to it. Growth that has all but stopped has stopped."""
    return 0.0 if abs(usual + added) < abs(usual) / 10 else usual + added
