"""The times of a JSON request. They are RFC 3339 or Unix seconds, and nothing is guessed."""

import re
from datetime import datetime, timedelta

import numpy as np

from tocsin.domain.times import EARLIEST, LATEST
from tocsin.formats.cells.times import Parsed, Times, outside_range, spread_times
from tocsin.formats.quoting import quote
from tocsin_detectors.durations import EPOCH, MILLISECOND, SECOND

# Narrower than `fromisoformat`, which would take 10:30.5 for half a second past 10:30.
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d(?:[Tt ]\d\d:\d\d(?::(\d\d)(?:\.\d+)?)?(?:[Zz]|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)
_SECONDS = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?")
_MICROSECOND = timedelta(microseconds=1)
_WALL_EPOCH = EPOCH.replace(tzinfo=None)


def read_json_times(cells: list[str | float | None], now: int) -> Times:
    distinct = set(cells)
    if len(distinct) > 1 and set(map(type, distinct)) <= {int, float}:
        seconds = np.array(cells, dtype=np.float64)
        if seconds.min() >= EARLIEST / SECOND and seconds.max() < LATEST / SECOND:
            time = np.rint(seconds * SECOND).astype(np.int64)
            return Times(time, np.zeros(len(cells), dtype=np.bool_), {})
    return spread_times(cells, {cell: _read(cell, now) for cell in distinct})


def _read(cell: str | float | None, now: int) -> Parsed:
    if cell is None:
        return now, False
    if not isinstance(cell, str):
        return _read_seconds(cell)
    if found := _RFC_3339.fullmatch(cell):
        # A leap second stays in its own minute.
        text = f"{cell[:17]}59{cell[19:]}" if found[1] == "60" else cell
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError as error:
            return f"the time {quote(cell)} does not exist: {error}"
        local = moment.tzinfo is None
        time = (moment - (_WALL_EPOCH if local else EPOCH)) // _MICROSECOND
        return (time, local) if EARLIEST <= time < LATEST else outside_range(cell)
    if _SECONDS.fullmatch(cell):
        return _read_seconds(float(cell))
    return f"time must be RFC 3339 or Unix seconds, not {quote(cell)}"


def _read_seconds(seconds: float) -> Parsed:
    if EARLIEST <= seconds * SECOND < LATEST:
        return round(seconds * SECOND), False
    if 0 < seconds * MILLISECOND < LATEST:
        return f"the time {quote(seconds)} looks like milliseconds: send Unix seconds"
    return outside_range(seconds)
