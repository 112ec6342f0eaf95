"""The hours of the week in which a stream reports, if it keeps to some."""

import numpy as np

from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.baseline.shift import aligned, find_shift
from tocsin_detectors.baseline.week import DAY_KIND, local_times
from tocsin_detectors.durations import DAY, HOUR, WEEK
from tocsin_detectors.grid import Grid

HOURS = 7 * 24
# A schedule is believed if the hours that it leaves out hold no more than this share of the data.
_STRAYS = 0.05


def hours_of(grid: Grid, index: Ints) -> Ints:
    """Each bin's hour of the week, from Monday 00:00."""
    return local_times(grid, index) % WEEK // HOUR


def find_schedule(first: int, seen: Bools, known: Bools, grid: Grid) -> tuple[Bools, Bools] | None:
    """The hours of the week without data, and the bins of the history that fell in those.

    Bins that are not `known`, such as holidays, say nothing.
    """
    if grid.width > DAY or seen[known].all():
        return None
    index = np.arange(first, first + len(seen))
    places = aligned(index, *find_shift(first, np.where(known, seen, np.nan), grid))
    hour = local_times(grid, places) // HOUR
    hour -= hour.min() // HOURS * HOURS
    size = (hour.max() // HOURS + 1) * HOURS
    chances, hits = (
        (np.bincount(hour[each], minlength=size) > 0).reshape(-1, 7, 24).sum(axis=0)
        for each in (known, known & seen)
    )
    # A weekday goes by the others of its kind, until it has differed from them twice.
    kind_chances, kind_hits = (
        np.array([each[kind == DAY_KIND].sum(axis=0) for kind in DAY_KIND])
        for each in (chances, hits)
    )
    is_off = (kind_chances >= 2) & (2 * kind_hits < kind_chances)
    # Before its first weekend, a stream is taken to keep its nights then too.
    is_off = np.where(kind_chances < 2, is_off[0] | is_off[-1], is_off)
    is_off = np.where((chances >= 2) & (hits % np.maximum(chances, 1) == 0), hits == 0, is_off)
    off = is_off.ravel()[hour % HOURS]
    if not off.any() or np.sum(seen & known & off) > _STRAYS * np.sum(seen & known):
        return None
    return is_off.ravel(), off
