"""Where a bin falls in the local day and week, and the smoothing of a shape over the day."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import DAY, MINUTE, WEEK
from tocsin_detectors.grid import FIRST_MONDAY, Grid
from tocsin_detectors.zones import to_wall

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The kind of each weekday: 0 for Monday to Friday, 1 for the weekend.
DAY_KIND = np.array([0, 0, 0, 0, 0, 1, 1])


def slots_per_day(grid: Grid) -> int:
    """A day is cut into one slot per bin, but none shorter than a minute."""
    return max(DAY // max(grid.width, MINUTE), 1)


def local_times(grid: Grid, index: Ints) -> Ints:
    """Each bin's start on the wall clock, counted from the midnight before a Monday."""
    return to_wall(grid.start(index), grid.timezone) - FIRST_MONDAY


def days_and_slots(grid: Grid, index: Ints) -> tuple[Ints, Ints]:
    """Each bin's local day, counted from a Monday, and its slot in that day."""
    day, time_of_day = np.divmod(local_times(grid, index), DAY)
    return day, time_of_day * slots_per_day(grid) // DAY


def week_slots(grid: Grid, index: Ints) -> Ints:
    """Each bin's slot in the week, from Monday 00:00."""
    return slots_at(grid, local_times(grid, index))


def slots_at(grid: Grid, times: Ints) -> Ints:
    """The slots in the week of these local times."""
    return times % WEEK * slots_per_day(grid) // DAY


class Week:
    """A history laid out by day and slot."""

    def __init__(self, grid: Grid, index: Ints) -> None:
        day, self.slot = days_and_slots(grid, index)
        self.slots = slots_per_day(grid)
        self.week_slot = day % 7 * self.slots + self.slot
        self.kind = DAY_KIND[day % 7]
        self.day = day - day.min()
        self.days = int(self.day.max()) + 1
        self.weekday_of_day = (day.min() + np.arange(self.days)) % 7
        self.bins_per_slot = max(DAY / grid.width / self.slots, 1)

    def by_day(self, values: Floats) -> Floats:
        """Sums with one row per day and one column per slot."""
        cells = np.bincount(self.day * self.slots + self.slot, values, self.days * self.slots)
        return cells.reshape(self.days, self.slots).astype(np.float64)

    def medians_by_kind(self, values: Floats, days: slice = slice(None)) -> Floats:
        """For each kind of day and slot, the median over those days. NaN is left out."""
        table = np.full((self.days, self.slots), np.nan)
        table[self.day, self.slot] = values
        table, kinds = table[days], DAY_KIND[self.weekday_of_day[days]]
        padded = [np.vstack([table[kinds == x], np.full(self.slots, np.nan)]) for x in (0, 1)]
        return np.array([column_medians(each) for each in padded])


def column_medians(table: Floats) -> Floats:
    """Medians that skip NaN, and are NaN for an empty column.

    >>> column_medians(np.array([[1, np.nan], [np.nan, np.nan], [4, np.nan]])).tolist()
    [2.5, nan]
    """
    ordered, counts = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    columns = np.arange(table.shape[1])
    middle: Floats = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return middle


def smoothing_reaches(slots: int) -> Ints:
    """Half-widths in slots, from a quarter of the day down to the slot alone."""
    return np.array([slots >> halvings for halvings in range(3, slots.bit_length())] + [0])
