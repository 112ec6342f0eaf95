"""The daily and weekly pattern of the bins' vectors."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import DAY_KIND, days_and_slots, slots_per_day
from tocsin_detectors.contract import Model
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm.law import sums_by

DAY_GROUPS = {"alike": np.zeros(7, np.int64), "weekday/weekend": DAY_KIND, "each day": np.arange(7)}
_PARTS = (1, 8, 24, 96)  # the ways to cut a day
_WORTHWHILE = 0.97  # a richer profile must cut the error to this share
_POOLED_BINS = 4  # a season's noise starts as this many bins of everyone's


@dataclass(frozen=True)
class Seasons:
    """A way to sort bins by their group of days and their part of the day."""

    days: str = "alike"
    parts: int = 1

    @property
    def count(self) -> int:
        return (int(DAY_GROUPS[self.days].max()) + 1) * self.parts

    def of(self, grid: Grid, index: Ints) -> Ints:
        if self.count == 1:
            return np.zeros(len(index), np.int64)
        day, slot = days_and_slots(grid, index)
        season: Ints = DAY_GROUPS[self.days][day % 7] * self.parts
        return season + slot * self.parts // slots_per_day(grid)


def seasons_of(model: Model) -> Seasons:
    return Seasons(str(model["season_days"]), int(model["season_parts"]))


def choose_seasons(scores: Floats, grid: Grid, index: Ints) -> Seasons:
    """The seasons that best predict each day from the other days."""
    chosen = Seasons()
    if grid.width > DAY:
        return chosen
    day, least = days_and_slots(grid, index)[0], np.inf
    cuts = sorted({min(parts, slots_per_day(grid)) for parts in _PARTS})
    candidates = [Seasons(days, parts) for days in DAY_GROUPS for parts in cuts]
    for seasons in sorted(candidates, key=lambda each: each.count):
        predicted, others = from_other_days(scores, seasons.of(grid, index), day)
        # Each score counts by its own scale, and those that barely vary do not count.
        error = float(np.mean(((scores - predicted) ** 2).mean(axis=0) / (scores.var(axis=0) + 1)))
        if seasons.count == 1 or (error < _WORTHWHILE * least and np.mean(others > 0) > 0.9):
            chosen, least = seasons, error
    return chosen


def from_other_days(vectors: Floats, season: Ints, day: Ints) -> tuple[Floats, Ints]:
    """For each bin, the mean of its season on other days, and how many bins that is from."""
    count = int(season.max()) + 1
    kept, visit = np.unique(day * count + season, return_inverse=True)
    centred = vectors - vectors.mean(axis=0)
    sums = sums_by(season, centred, count)[season] - sums_by(visit, centred, len(kept))[visit]
    others = np.bincount(season)[season] - np.bincount(visit)[visit]
    return vectors.mean(axis=0) + sums / np.maximum(others, 1)[:, None], others


def season_means(vectors: Floats, season: Ints, seasons: Seasons) -> Floats:
    """Each season's difference from the overall mean."""
    bins = np.bincount(season, minlength=seasons.count)
    sums = sums_by(season, vectors - vectors.mean(axis=0), seasons.count)
    return sums / np.maximum(bins, 1)[:, None]


def season_noise(energy: Floats, season: Ints, seasons: Seasons) -> tuple[Floats, Floats]:
    """Each season's relative standard deviation, and each bin's as the others would give it."""
    if seasons.count == 1 or not energy.any():
        return np.ones(seasons.count), np.ones(len(season))
    energy = energy / energy.mean()
    sums = np.bincount(season, energy, seasons.count) + _POOLED_BINS
    bins = np.bincount(season, minlength=seasons.count) + _POOLED_BINS
    return np.sqrt(sums / bins), np.sqrt((sums[season] - energy) / (bins[season] - 1))
