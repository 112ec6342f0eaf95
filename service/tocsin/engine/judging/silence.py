"""When a stream is expected to have data, and how long it may go without."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin.domain.settings.streams import Settings
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.baseline.schedule import find_schedule, hours_of
from tocsin_detectors.contract import Series
from tocsin_detectors.grid import Grid

_SHORTEST_SILENCE = 5  # bins


@dataclass(frozen=True)
class Reporting:
    silence_limit: int
    schedule: bytes  # as in a model's version
    off: Bools  # the bins of the history that fell outside it


def learn_reporting(settings: Settings, series: Series, excluded: Bools) -> Reporting:
    seen, schedule, off = ~np.isnan(series.value), b"", np.zeros(len(excluded), bool)
    if found := find_schedule(series.first, seen, ~excluded, settings.grid):
        schedule, off = np.packbits(found[0]).tobytes(), found[1]
    limit = silence_limit(seen[~excluded & ~off], settings.setup.false_alarms)
    return Reporting(limit, schedule, off)


def keeps_to(limit: int, schedule: bytes, grid: Grid, series: Series) -> bool:
    """Whether a series has no data outside this schedule, and no `silent` gap within it."""
    seen, off = ~np.isnan(series.value), off_schedule(schedule, grid, series.index)
    gaps = np.diff(np.flatnonzero(seen | off), prepend=-1, append=len(seen)) - 1
    return bool(gaps.max() < limit and not (seen & off).any())


def hours_off(schedule: bytes) -> Bools:
    return np.unpackbits(np.frombuffer(schedule, np.uint8)).astype(bool)


def off_schedule(schedule: bytes, grid: Grid, index: Ints) -> Bools:
    return hours_off(schedule)[hours_of(grid, index)] if schedule else np.zeros(len(index), bool)


def silence_limit(seen: Bools, false_alarms: float) -> int:
    """How many missing bins in a row are unusual for a stream with this history.

    >>> silence_limit(np.arange(6000) % 60 == 0, false_alarms=1e-4)  # one bin an hour
    89
    """
    gaps = np.sort(np.diff(np.flatnonzero(seen)) - 1)
    # The two longest gaps may be outages. What recurs beyond those is usual for the sender.
    usual = gaps[gaps > 0][:-2]
    if not len(usual):
        return _SHORTEST_SILENCE
    # Gaps beyond the median are taken to thin out exponentially.
    median = float(np.median(usual))
    beyond = float(np.mean(usual[usual >= median])) - median
    rarity = math.log(max(len(usual) / len(seen) / false_alarms, 1))
    return max(_SHORTEST_SILENCE, math.ceil(max(1.5 * usual[-1], median + beyond * rarity)))
