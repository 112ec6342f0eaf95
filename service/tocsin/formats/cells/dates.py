"""Dates and times of day as people write them, and whether 01/02/2026 is in January or February."""

import re
from datetime import date
from typing import Literal

from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.quoting import quote
from tocsin_detectors.durations import DAY, HOUR, MINUTE, SECOND

DateOrder = Literal["dmy", "mdy"]

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_CLOCK_START = re.compile(r"(?<![0-9])[0-9]{1,2}(?::[0-9]|\s?[AaPp]\.?[Mm]\b)")
_CLOCK = re.compile(
    r"([0-9]{1,2})(?::([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]+))?)?)?\s*+(?:([ap])\.?\s?m\.?)?"
    r"\s*(z|utc|gmt)?(?:([+-])([0-9]{1,2})(?::?([0-5][0-9]))?(?: utc)?)?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDINAL = re.compile(r"(?<=[0-9])(st|nd|rd|th)\b")
_DATE = re.compile(
    r"([0-9]{1,4}|[a-z]+)[-/.,\s]+([0-9]{1,4}|[a-z]+)(?:[-/.,\s]+([0-9]{1,4})\.?)?",
)
# Commas and spaces belong in "Jan 5, 2026", but "2026,1,5" is three cells.
_ONLY_NUMBERS = re.compile(r"[0-9,\s]+")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
# As in POSIX, 69 is 1969 and 68 is 2068.
_CENTURY_PIVOT = 69


def split_moment(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty.

    >>> split_moment("5 Jan 2026, 9:30 PM")
    ('5 Jan 2026', '9:30 PM')
    """
    if found := _CLOCK_START.search(text):
        return text[: found.start()].rstrip(" \u00a0Tt,:_@-"), text[found.start() :]
    return text, ""


def read_date(text: str, order: DateOrder | Literal["ymd"]) -> int | None:
    """The wall clock at the date's midnight. `order` counts only where the text leaves it open."""
    found = _DATE.fullmatch(_ORDINAL.sub("", _WEEKDAY.sub("", text.lower())))
    if not found or _ONLY_NUMBERS.fullmatch(text):
        return None
    first, second, third = found.groups()
    year_first = len(first) == 4 and first.isdigit()
    if third is None:
        year, month, day = (first, second, "1") if year_first else (second, first, "1")
        # Without these, 1.2026 would be a month and "Jan 26" a month of 2026.
        if len(year) != 4 or (month.isdigit() and "." in text):
            return None
    elif year_first or order == "ymd":
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        return None
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
        moment = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return (moment.toordinal() - _EPOCH_DAY) * DAY


def read_clock(text: str) -> tuple[int, bool] | None:
    """The microseconds since midnight, less any offset, and whether there was no offset.

    >>> read_clock("12:00:01 AM"), read_clock("01:00+01:00")
    ((1000000, True), (0, False))
    """
    if not text:
        return 0, True
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hours, minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups("")
    hour, minute, second = int(hours), int(minutes or 0), int(seconds or 0)
    if minute > 59 or second > 60 or (half and hour > 12) or int(zone_hours or 0) > 23:
        return None
    # In "10:00 -2", the number is the next cell.
    if sign and not zone_minutes and f" {sign}" in text:
        return None
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    # A leap second stays in its own minute.
    time = hour * HOUR + minute * MINUTE + min(second, 59) * SECOND
    time += int(fraction[:6].ljust(6, "0"))
    if time > DAY:
        return None
    offset = int(zone_hours or 0) * HOUR + int(zone_minutes or 0) * MINUTE
    return time + (offset if sign == "-" else -offset), not (utc or sign)


_FLAG = "--date-order dmy or --date-order mdy"
_REWRITE = "write dates like 2026-01-31"


def settle_date_order(dates: dict[str, int]) -> DateOrder | None:
    """None when it makes no difference. `dates` gives a position at which each is found."""
    readings = {text: (read_date(text, "dmy"), read_date(text, "mdy")) for text in dates}
    open_dates = [text for text, (dmy, mdy) in readings.items() if dmy != mdy]
    if not open_dates:
        return None
    day_first = [text for text in open_dates if readings[text][1] is None]
    month_first = [text for text in open_dates if readings[text][0] is None]
    if day_first and month_first:
        fewer, more = sorted((day_first, month_first), key=len)
        cause = f"{quote(fewer[0])} and {quote(more[0])} put day and month in different orders"
        raise AmbiguityError(dates[fewer[0]], cause, _FLAG, _REWRITE)
    # No country that writes dates with dots puts the month first.
    if not (day_first or month_first or all("." in text for text in open_dates)):
        cause = f"{quote(open_dates[0])} could have the day or the month first"
        raise AmbiguityError(dates[open_dates[0]], cause, _FLAG, _REWRITE)
    order: DateOrder = "mdy" if month_first else "dmy"
    if _closer_with_year_first(open_dates, order):
        cause = f"{quote(open_dates[0])} could have the year first (if so, give it four digits)"
        raise AmbiguityError(dates[open_dates[0]], cause, _FLAG, _REWRITE)
    return order


def _closer_with_year_first(dates: list[str], order: DateOrder) -> bool:
    """26-01-05 and 26-01-06 are more likely a day apart than a year."""
    year_first = [day for text in dates if (day := read_date(text, "ymd")) is not None]
    year_last = [day for text in dates if (day := read_date(text, order)) is not None]
    if not year_last or len(year_first) < len(year_last):
        return False
    return max(year_first) - min(year_first) < max(year_last) - min(year_last)
