"""Instants: microseconds since 1970 inside, RFC 3339 outside."""

import re
from datetime import UTC, datetime, timedelta

from tocsin_detectors.durations import EPOCH, SECOND

_MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime(1900, 1, 1, tzinfo=UTC) - EPOCH) // _MICROSECOND
LATEST = (datetime(2200, 1, 1, tzinfo=UTC) - EPOCH) // _MICROSECOND
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def format_time(time: int) -> str:
    """
    >>> format_time(1_767_607_200 * SECOND)
    '2026-01-05T10:00:00Z'
    """
    return (EPOCH + int(time) * _MICROSECOND).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """Read RFC 3339 or Unix seconds. A time with no offset is UTC."""
    try:
        if _NUMBER.fullmatch(text):
            time = round(float(text) * SECOND)
        else:
            moment = datetime.fromisoformat(text.upper())
            time = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // _MICROSECOND
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is neither an RFC 3339 time nor Unix seconds") from None
    if not EARLIEST <= time < LATEST:
        raise ValueError(f"{text!r} is not between the years 1900 and 2200")
    return time
