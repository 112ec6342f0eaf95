"""The patterns that a fit has learned, and how to look up a bin in them."""

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline.cycle import effect_at
from tocsin_detectors.baseline.seasons import SEASONS
from tocsin_detectors.baseline.week import slots_per_day
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.grid import Grid

# The most parts of a day: cells hold its shape, and periods its noise.
CELLS, PERIODS = 96, 48
ABOVE, BELOW = 0, 1
WEEKS_AHEAD = 64

Details = NDArray[np.int16]

# Sizes are in the stream's units, as they were at the fit. The shape of counts is in proportion to
# their level, so it is a share of that.
PROFILE = np.dtype(
    [
        *((name, "<i8") for name in ("width", "block", "slots", "cells", "periods")),
        ("noise", "<f8"),  # the mean size of an error
        ("move", "<f8"),  # and of the change from one bin to the next
        ("trough", "<f8"),  # the extremes of the shape
        ("crest", "<f8"),
        ("detail_unit", "<f8"),  # of the details, which are whole numbers to halve their room
        ("week", "<f4", 7 * CELLS),  # the shape, whose mean on a working day is 0
        # By kind of day and period: its noise over the stream's, and the days that have shown it.
        ("local_noise", "<f4", (2, PERIODS)),
        ("sights", "u1", (2, PERIODS)),
        # By period and side: the furthest error near that time of day in the last week.
        ("envelope", "<f4", (PERIODS, 2)),
        # The departures that have recurred, by weekday, period and side, and by week and side.
        ("allowance", "<f4", (7, PERIODS, 2)),
        ("yearly", "<f4", (WEEKS_AHEAD, 2)),
        ("seasons", SEASONS),
        ("is_still", "?"),  # in some recent block, most bins were the same as the last
        ("is_count", "?"),
        ("is_total", "?"),  # it only rises or resets, so all of this is about its increments
        ("is_flipped", "?"),  # it is a share above a half, so all of this is about the rest
    ]
)

# A block is a day, unless that is too few bins to have a peak, or so many that few days are kept.
_FEWEST_BINS, _MOST_BINS, _FINE_BLOCK = 24, 20_000, 2000
_LEAST_SHARE = 1e-6  # of the level, that is expected of counts


def block_of(grid: Grid) -> int:
    """The bins from which the baseline learns at a time, and over which a peak is taken.

    >>> [block_of(Grid.of(each)) for each in ("1s", "1m", "1h", "6h", "1d", "1mo")]
    [2000, 1440, 24, 28, 28, 24]
    """
    day, week = grid.bins_in(DAY), grid.bins_in(WEEK)
    if day >= _FEWEST_BINS:
        return day if day <= _MOST_BINS else _FINE_BLOCK
    return -(-_FEWEST_BINS // week) * week


def blank_profile(grid: Grid, is_count: bool) -> Records:
    """An array of length 1."""
    profile, slots = np.zeros(1, PROFILE), slots_per_day(grid)
    profile["width"], profile["block"], profile["slots"] = grid.width, block_of(grid), slots
    profile["cells"], profile["periods"] = min(slots, CELLS), min(slots, PERIODS)
    profile["local_noise"], profile["is_count"] = 1, is_count
    return profile


@kernel
def swing_of(profile: Record) -> float:
    """The size of the shape. It is never 0, so that other sizes can be multiples of it."""
    return float(profile.crest - profile.trough + profile.noise)


@kernel
def part_of_day(time: int, parts: int) -> int:
    return time % DAY * parts // DAY


@kernel
def kind_of_day(time: int) -> int:
    return int(time // DAY % 7 >= 5)


@kernel
def place_among_cells(profile: Record, time: int) -> tuple[int, float]:
    """The last cell of the week whose middle is before this bin's, and the next one's weight."""
    cells = profile.cells
    if profile.slots == cells:
        return time % WEEK * cells // DAY, 0.0
    place = (time % WEEK + profile.width / 2) * (cells / DAY) + 0.5
    return int(place) - 1 if place >= 1 else 7 * cells - 1, place - int(place)


@kernel
def shape_at(profile: Record, details: Details, index: int, time: int) -> float:
    """`time` is local. `details` are what each slot adds to the cells around it, by kind of day."""
    cell, weight = place_among_cells(profile, time)
    here, ahead = profile.week[cell], profile.week[cell + 1 if cell + 1 < 7 * profile.cells else 0]
    week, cycle = here + weight * (ahead - here), effect_at(profile.seasons.cycle, index)
    kind = profile.is_count * kind_of_day(time)
    detail = profile.detail_unit * details[kind, part_of_day(time, profile.slots)]
    if profile.is_count:
        return float(max((1.0 + week) * (1.0 + detail) * (1 + cycle), _LEAST_SHARE) - 1)
    return float(week + detail + cycle)


@kernel
def shapes_of(profile: Record, details: Details, index: Ints, times: Ints) -> Floats:
    shapes = np.empty(len(index))
    for at in range(len(index)):
        shapes[at] = shape_at(profile, details, index[at], times[at])
    return shapes
