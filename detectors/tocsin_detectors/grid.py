"""The numbering of a stream's bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tocsin_detectors.arrays import Ints
from tocsin_detectors.durations import DAY, MILLISECOND, MONTH, WEEK, YEAR, parse_duration
from tocsin_detectors.zones import from_wall, load_zone, to_wall

# 1970 began on a Thursday.
FIRST_MONDAY = 4 * DAY
# The zone's offset in January 2020 aligns short bins, so that hours in India start at :00.
_ALIGNED_AT = 50 * YEAR


@dataclass(frozen=True)
class Grid:
    """Consecutive bins of one width. Times are microseconds since 1970, UTC.

    Bins under a day all have the same length. Days, weeks (from Monday) and months follow the
    zone's calendar.

    >>> days = Grid.of("1d", "Europe/Berlin")
    >>> days.start(np.array([20541, 20542])).astype("datetime64[us]").astype("datetime64[h]")
    array(['2026-03-28T23', '2026-03-29T22'], dtype='datetime64[h]')
    """

    width: int
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        load_zone(self.timezone)
        if not MILLISECOND <= self.width <= YEAR:
            raise ValueError("an interval is between 1ms and 1y")
        if self.width > DAY and self.width % DAY and self.width % MONTH:
            raise ValueError("an interval over a day is a whole number of days, weeks or months")

    @classmethod
    def of(cls, interval: str, timezone: str = "UTC") -> "Grid":
        return cls(parse_duration(interval), timezone)

    def index(self, times: Ints) -> Ints:
        """The number of the bin that holds each time."""
        if self.width < DAY:
            return (times - self._origin) // self.width
        walls = to_wall(times, self.timezone)
        if self.width % MONTH:
            return (walls - self._origin) // self.width
        months = walls.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
        return months // (self.width // MONTH)

    def start(self, index: Ints) -> Ints:
        """The time at which each bin begins."""
        if self.width < DAY:
            return index * self.width + self._origin
        if self.width % MONTH:
            return from_wall(index * self.width + self._origin, self.timezone)
        months = (index * (self.width // MONTH)).astype("datetime64[M]")
        return from_wall(months.astype("datetime64[us]").astype(np.int64), self.timezone)

    def bin_at(self, time: int) -> int:
        return int(self.index(np.array([time]))[0])

    def start_of(self, index: int) -> int:
        return int(self.start(np.array([index]))[0])

    def bins_in(self, length: int) -> int:
        """How many bins it takes to cover a length of time."""
        return -(-length // self.width)

    @cached_property
    def _origin(self) -> int:
        if self.width < DAY:
            wall = int(to_wall(np.array([_ALIGNED_AT]), self.timezone)[0])
            return (_ALIGNED_AT - wall) % self.width
        return 0 if self.width % WEEK else FIRST_MONDAY
