"""A column of times. What one cell leaves open, the others may settle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from tocsin.domain.times import EARLIEST, LATEST
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.dates import (
    DateOrder,
    read_clock,
    read_date,
    settle_date_order,
    split_moment,
)
from tocsin.formats.quoting import quote
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY, MILLISECOND, MINUTE, SECOND

# A spreadsheet's 1.76761E+12 has lost the time of day, so an exponent needs all the digits.
UNIX_TIME = re.compile(r"-?[0-9]{1,19}(?:[.,][0-9]{1,30})?|[0-9]\.[0-9]{9,30}[eE]\+?[0-9]{1,2}")
COMPACT_DATE = re.compile(
    r"((?:19|20)[0-9]{2})(?:(0[1-9]|1[0-2])(?:(0[1-9]|[12][0-9]|3[01])"
    r"(?:[T _]?([01][0-9]|2[0-4])([0-5][0-9])?([0-5][0-9])?(Z|[+-][0-9]{4})?)?)?)?"
)
# Each unit is taken for the numbers that it puts between 1973 and the year 5000.
_UNITS = {"seconds": SECOND, "milliseconds": MILLISECOND, "microseconds": 1, "nanoseconds": 1e-3}
_RECENT = 10**8 * SECOND
# Spreadsheets count days from 1900: these are 1982 and 2064.
_SPREADSHEET_DAYS, _SPREADSHEET_1970 = (30_000, 60_000), 25_569

# A time and whether it is local, or why there is none.
Parsed = tuple[int, bool] | str


@dataclass(frozen=True)
class Times:
    time: Ints
    local: Bools
    causes: dict[int, str]  # by position
    form: str = ""  # how they were read, where that took a decision


def spread_times(cells: Sequence[object], parsed: dict[object, Parsed], form: str = "") -> Times:
    """Give every cell the result for its value, which was worked out only once."""
    results = [(0, False) if isinstance(each, str) else each for each in parsed.values()]
    if len(parsed) == 1:
        index = np.zeros(len(cells), dtype=np.int64)
    else:
        position = {cell: at for at, cell in enumerate(parsed)}
        index = np.fromiter(map(position.__getitem__, cells), np.int64, len(cells))
    bad = {cell: cause for cell, cause in parsed.items() if isinstance(cause, str)}
    return Times(
        time=np.array([time for time, _ in results], dtype=np.int64)[index],
        local=np.array([local for _, local in results], dtype=np.bool_)[index],
        causes={at: bad[cell] for at, cell in enumerate(cells) if cell in bad} if bad else {},
        form=form,
    )


def outside_range(cell: object) -> str:
    return f"the time {quote(cell)} is not between the years 1900 and 2200"


def read_times(cells: Sequence[str], order: DateOrder | None, unit: str | None = None) -> Times:
    """Read dates, dates with times, and Unix times. `unit` is for times since some start."""
    if cells and all(map(UNIX_TIME.fullmatch, cells)) and not _are_compact_dates(cells):
        # Traces hold millions of different numbers, and seldom anything else.
        found = _read_unix_times(cells, 0, unit, mostly=True)
        if not found.causes:
            return found
    positions: dict[str, int] = {}
    for at, cell in enumerate(cells):
        positions.setdefault(cell, at)
    parsed: dict[object, Parsed] = {}
    if positions.pop("", None) is not None:
        parsed[""] = "the time is missing"

    numbers = [cell for cell in positions if UNIX_TIME.fullmatch(cell)]
    form = ""
    if numbers and not _are_compact_dates(numbers):
        mostly = len(numbers) > len(positions) / 2
        found = _read_unix_times(numbers, positions[numbers[0]], unit, mostly=mostly)
        for at, (cell, time) in enumerate(zip(numbers, found.time.tolist(), strict=True)):
            parsed[cell] = found.causes.get(at, (time, False))
        form = found.form
    moments = {cell: _split(cell) for cell in positions if cell not in parsed}
    dates: dict[str, int] = {}
    for cell, (date, _) in moments.items():
        dates.setdefault(date, positions[cell])
    if order is None and (order := settle_date_order(dates)):
        form = "day first" if order == "dmy" else "month first"

    midnights = {date: read_date(date, order or "dmy") for date in dates}
    read_clock_once = cache(read_clock)
    for cell, (date, clock) in moments.items():
        midnight, time_of_day = midnights[date], read_clock_once(clock)
        if midnight is None:
            parsed[cell] = f"the time {quote(cell)} has no valid date, such as 2026-01-31"
        elif time_of_day is None:
            parsed[cell] = f"the time {quote(cell)} does not end like 14:30 or 14:30:00+01:00"
        elif EARLIEST <= (time := midnight + time_of_day[0]) < LATEST:
            parsed[cell] = (time, time_of_day[1])
        else:
            parsed[cell] = outside_range(cell)
    return spread_times(cells, parsed, form)


def read_day_numbers(cells: Sequence[str]) -> Times | None:
    """If most of these are a spreadsheet's days since 1900, as a date with no format is saved."""
    days = {x: float(x.replace(",", ".")) for x in set(cells) if UNIX_TIME.fullmatch(x)}
    low, high = _SPREADSHEET_DAYS
    if 2 * len(days) <= len(set(cells)) or not all(low < each < high for each in days.values()):
        return None
    # They are seldom saved to a second's precision.
    digits = max(len(each) - len("46000.") for each in days)
    minutes = np.array(list(days.values())) * (DAY / MINUTE)
    is_round = np.abs(minutes - minutes.round()).max() <= max(DAY / MINUTE / 10**digits, 1e-3)
    step = MINUTE if is_round else SECOND
    parsed: dict[object, Parsed] = {x: f"the time {quote(x)} is not a day's number" for x in cells}
    for cell, day in days.items():
        parsed[cell] = round((day - _SPREADSHEET_1970) * DAY / step) * step, True
    return spread_times(cells, parsed, "a spreadsheet's day numbers")


def join_date_and_clock(dates: Sequence[str], clocks: Sequence[str]) -> list[str]:
    """One column from two. The second holds times of day, hours, or numbers such as 0930."""
    spelled = {clock: clock for clock in clocks}
    digits = [clock for clock in spelled if clock.isdigit()]
    longest = max(map(len, digits), default=0)
    for clock in digits:
        padded = clock.zfill(longest + longest % 2).ljust(6, "0")
        spelled[clock] = f"{padded[:2]}:{padded[2:4]}:{padded[4:]}"
    # Spreadsheets add midnight to a bare date.
    days = {date: _without_midnight(date) for date in set(dates)}
    return [
        f"{days[date]} {spelled[clock]}" if date and clock else ""
        for date, clock in zip(dates, clocks, strict=True)
    ]


def _without_midnight(cell: str) -> str:
    date, clock = _split(cell)
    return date if read_clock(clock) == (0, True) else cell


def _split(cell: str) -> tuple[str, str]:
    if found := COMPACT_DATE.fullmatch(cell):
        year, month, day, hour, minute, second, zone = found.groups("")
        clock = f"{hour}:{minute or '00'}:{second or '00'}{zone}" if hour else ""
        return f"{year}-{month or 1}-{day or 1}", clock
    return split_moment(cell)


def _are_compact_dates(numbers: Sequence[str]) -> bool:
    """2026010510 is also a Unix time, but many of those in a row would not all look like dates."""
    matching = [cell for cell in numbers if COMPACT_DATE.fullmatch(cell)]
    if len(matching) < 0.9 * len(numbers):
        return False
    return len(matching[0]) != 10 or len(set(matching)) > 24


def _read_unix_times(
    numbers: Sequence[str], first: int, stated: str | None, *, mostly: bool
) -> Times:
    """`first` is the position of the first, and `mostly` whether most of the column is numbers."""
    amounts = np.array([float(cell.replace(",", ".")) for cell in numbers])
    if not stated and _SPREADSHEET_DAYS[0] < amounts.min() <= amounts.max() < _SPREADSHEET_DAYS[1]:
        cause = f"{quote(numbers[0])} looks like a spreadsheet's day number"
        raise AmbiguityError(first, cause, None, "format the column as dates")
    typical = np.quantile(amounts, 0.5, method="lower")
    unit = next((name for name, size in _UNITS.items() if typical * size < 1e17), "seconds")
    if stated and typical * _UNITS[stated] < _RECENT:
        unit = stated
    time = np.rint(amounts * _UNITS[unit])
    outside = (time < EARLIEST) | (time >= LATEST)
    # Small numbers are times since some start, unless they stand among dates or recent times.
    small = (time < _RECENT) & (not mostly or typical * _UNITS[unit] >= _RECENT)
    causes = {
        at: f"{outside_range(numbers[at])} as Unix {unit}"
        if outside[at]
        else f"the time {quote(numbers[at])} is too small for Unix {unit}"
        for at in np.flatnonzero(outside | small).tolist()
    }
    time[outside] = 0
    return Times(time.astype(np.int64), np.zeros(len(time), np.bool_), causes, f"Unix {unit}")
