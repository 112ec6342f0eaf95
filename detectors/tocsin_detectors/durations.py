"""Lengths of time, as whole microseconds and as text such as ``5m``."""

import re
from datetime import UTC, datetime
from fractions import Fraction

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = 1_000
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365 * DAY + 6 * HOUR
MONTH = YEAR // 12

_UNITS = {
    "y": YEAR,
    "mo": MONTH,
    "w": WEEK,
    "d": DAY,
    "h": HOUR,
    "m": MINUTE,
    "s": SECOND,
    "ms": MILLISECOND,
}
_DURATION = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,6})?) ?(ms|mo|[smhdwy])")
# Keeps sums of times and durations far inside 64 bits.
_LONGEST = 1000 * YEAR


def parse_duration(text: str) -> int:
    """The microseconds in a number followed by a unit.

    >>> parse_duration("1.5m")
    90000000
    """
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise ValueError(
            f"{text!r} is not a duration: write a number and one of "
            "ms, s, m, h, d, w, mo, y, such as 5m"
        )
    length = round(Fraction(match[1]) * _UNITS[match[2]])
    if length > _LONGEST:
        raise ValueError(f"{text!r} is longer than 1000 years")
    return length


def format_duration(length: int) -> str:
    """The text that `parse_duration` reads back, in the largest unit that fits exactly.

    >>> format_duration(90 * MINUTE), format_duration(12 * MONTH)
    ('90m', '1y')
    """
    if length == 0:
        return "0s"
    for unit, size in _UNITS.items():
        if length % size == 0:
            return f"{length // size}{unit}"
    return f"{length / MILLISECOND:.3f}ms"
