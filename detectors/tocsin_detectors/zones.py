"""Conversions between UTC and a zone's wall clock, for whole arrays of microseconds."""

from datetime import timedelta
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from tocsin_detectors.arrays import Ints
from tocsin_detectors.durations import DAY, EPOCH, SECOND, YEAR

# Clock changes are looked for from 1900 to 2100, and are assumed to be over 3 days apart.
_PROBES = range(-70 * YEAR, 130 * YEAR, 3 * DAY)


def load_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone: use an IANA name such as Europe/Berlin"
        ) from None


@cache
def _clock_changes(name: str) -> tuple[Ints, Ints]:
    """The instants at which the offset changes, and the offsets before, between and after."""
    zone = load_zone(name)

    def offset_at(instant: int) -> int:
        offset = (EPOCH + timedelta(microseconds=instant)).astimezone(zone).utcoffset()
        return (offset or timedelta()) // timedelta(microseconds=1)

    changes, offsets = [], [offset_at(_PROBES[0])]
    for before, after in pairwise(() if name == "UTC" else _PROBES):
        if offset_at(after) == offsets[-1]:
            continue
        while after - before > SECOND:
            middle = (before + after) // (2 * SECOND) * SECOND
            before, after = (
                (middle, after) if offset_at(middle) == offsets[-1] else (before, middle)
            )
        changes.append(after)
        offsets.append(offset_at(after))
    return np.array(changes, dtype=np.int64), np.array(offsets, dtype=np.int64)


def to_wall(times: Ints, zone: str) -> Ints:
    """What the zone's clocks show at these instants."""
    changes, offsets = _clock_changes(zone)
    return times + offsets[changes.searchsorted(times, side="right")]


def from_wall(walls: Ints, zone: str, *, second_pass: bool = False) -> Ints:
    """The instants at which the zone's clocks show these times.

    A time that the clocks show twice is its first pass unless `second_pass` is set. A time that
    they skip does not survive the trip back through `to_wall`.
    """
    changes, offsets = _clock_changes(zone)
    pick = np.minimum if second_pass else np.maximum
    wall_changes = changes + pick(offsets[:-1], offsets[1:])
    return walls - offsets[wall_changes.searchsorted(walls, side="right")]
