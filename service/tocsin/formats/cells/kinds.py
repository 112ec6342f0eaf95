"""What a cell or a column appears to hold, for finding one's way in an unknown table."""

import re
from collections import Counter
from collections.abc import Sequence
from string import ascii_letters
from typing import Literal, TypeVar

from tocsin.formats.cells.dates import read_clock, read_date, split_moment
from tocsin.formats.cells.numbers import FORMULA_ERROR, NO_READING, looks_like_number
from tocsin.formats.cells.times import COMPACT_DATE

# A moment is a date with a time of day; a stamp is a number that could well be a time.
Kind = Literal["empty", "moment", "date", "clock", "stamp", "number", "text"]
TIME_KINDS = ("moment", "date", "stamp")

_SAMPLE = 60
_ZONE_NAME = ascii_letters + " /_()[]"
# Unix seconds, or thousandths of them and so on, from 2001 to 2039.
_STAMP = re.compile(r"(1[0-9]|2[01])[0-9]{8}([0-9]{3}){0,3}([.,][0-9]+)?|1\.[0-9]{9,}e\+09")
_TIME_WORDS = frozenset(
    {"time", "timestamp", "date", "datetime", "ts", "t", "ds", "dt", "epoch", "when", "at"}
    | {"zeit", "datum", "fecha"}
)
_PERIODS = ("day", "week", "month", "year", "period")
_UNIT_WORDS = {
    "seconds": ("s", "sec", "secs"),
    "milliseconds": ("ms", "msec", "millis"),
    "microseconds": ("us", "usec", "micros"),
    "nanoseconds": ("ns", "nsec", "nanos"),
}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_Item = TypeVar("_Item")


def cell_kind(cell: str) -> Kind:
    if cell.lower() in NO_READING or FORMULA_ERROR.fullmatch(cell):
        return "empty"
    if _STAMP.fullmatch(cell) or (len(cell) >= 8 and COMPACT_DATE.fullmatch(cell)):
        return "stamp"
    if looks_like_number(cell):
        return "clock" if cell.lower().endswith(("am", "pm")) else "number"
    date, clock = split_moment(cell)
    if not date:
        return "clock" if read_clock(clock) else "text"
    if read_date(date, "dmy") is None and read_date(date, "mdy") is None:
        return "text"
    # A zone's name is not understood, but it is better reported by row than as a lack of times.
    if read_clock(clock) is None and read_clock(clock.rstrip(_ZONE_NAME)) is None:
        return "text"
    return "moment" if clock else "date"


def column_kind(cells: Sequence[str]) -> Kind:
    kinds = Counter(map(cell_kind, sample([cell for cell in cells if cell])))
    del kinds["empty"]
    # Some programs leave the time of day out at midnight.
    if kinds["moment"]:
        kinds["moment"] += kinds.pop("date", 0)
    # Even a few numbers make it a column of numbers: its other cells are then reported.
    kinds["number"] *= 3
    return kinds.most_common(1)[0][0] if kinds.total() else "empty"


def sample(items: Sequence[_Item]) -> Sequence[_Item]:
    """A few items from all over."""
    return items[:: len(items) // _SAMPLE + 1]


def words_of(heading: str) -> list[str]:
    """
    >>> words_of("createdAt (UTC)")
    ['created', 'at', 'utc']
    """
    return [word.lower() for word in _WORD.findall(heading)]


def unit_in(heading: str) -> str | None:
    """
    >>> unit_in("t (µs)"), unit_in("time_ms"), unit_in("time")
    ('microseconds', 'milliseconds', None)
    """
    last = "".join(words_of(heading.replace("\u00b5", "u").replace("\u03bc", "u"))[-1:])
    return next((unit for unit, words in _UNIT_WORDS.items() if last in (unit, *words)), None)


def names_time(heading: str) -> bool:
    return heading.lower() in _PERIODS or not _TIME_WORDS.isdisjoint(words_of(heading))
