"""All that a stream's weekly profile cannot hold, as one record in its model."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.baseline.cycle import CYCLE, find_period, slots_of
from tocsin_detectors.baseline.job_search import find_jobs
from tocsin_detectors.baseline.jobs import JOB, MOST_JOBS
from tocsin_detectors.baseline.shift import aligned, find_shift
from tocsin_detectors.baseline.trend import find_trend
from tocsin_detectors.baseline.week import Week
from tocsin_detectors.contract import Series, Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import quantile

# For counts, the cycle and the slopes are of the logarithm. All zeros has found nothing.
SEASONS = np.dtype(
    [
        ("jobs", JOB, MOST_JOBS),
        ("cycle", CYCLE),
        ("slope", "f8"),  # for each bin, from `bend` on
        ("earlier_slope", "f8"),
        ("bend", "i8"),
        ("shift", "i8"),  # the bins by which the day has come later, from `moved_at` on
        ("moved_at", "i8"),
    ]
)

# Below this, the logarithms of counts are too coarse to show a trend.
_FEWEST_COUNTS = 10
_EVENTS = 0.002


@dataclass(frozen=True)
class Seasons:
    record: Records
    history: Series  # without the jobs
    effects: Floats  # of the cycle and the trend on each bin of it
    places: Ints  # for each bin, one with the place in the week that it would have today


def no_seasons(history: Series) -> Seasons:
    return Seasons(np.zeros((), SEASONS), history, np.zeros(len(history.value)), history.index)


def fit_seasons(history: Series, setup: Setup, *, counts: bool) -> Seasons:
    """Each part is kept only if it predicts better."""
    record, grid = np.zeros((), SEASONS), setup.grid
    history = history.trimmed()
    window = setup.window or len(history.value)
    record["jobs"], values = find_jobs(history, grid, window, counts=counts)
    history = Series(history.first + max(len(values) - window, 0), values[-window:]).trimmed()
    values, index = history.value, history.index
    places = index - index[-1]

    effects = np.zeros(len(values))
    if not counts or np.nanmedian(values) >= _FEWEST_COUNTS:
        trend = find_trend(np.log(values + 0.5) if counts else values, grid)
        record["slope"], record["earlier_slope"] = trend.slope, trend.before
        record["bend"], effects = index[-1] + trend.bend, trend.at(places)
    level = values * np.exp(-effects) if counts else values - effects
    even = np.sqrt(level) if counts else level  # The root evens out the noise of counts.
    record["shift"], record["moved_at"] = shift = find_shift(history.first, even, grid)
    moved = aligned(index, *shift)

    residuals = even
    if grid.width <= DAY and len(values) * grid.width > 5 * DAY:
        week = Week(grid, moved)
        residuals = even - week.medians_by_kind(even)[week.kind, week.slot]
    period, slots = find_period(residuals, grid)
    if period:
        cycle, slot = record["cycle"], slots_of(places, period, slots)
        cycle["period"], cycle["origin"], cycle["slots"] = period, index[-1], slots
        means = _means_by_slot(level, slot, slots)
        floor = max(means.mean(), 1e-9) / 100
        means = np.log(np.maximum(means, floor) / (100 * floor)) if counts else means - means.mean()
        cycle["effects"][:slots] = means
        effects += cycle["effects"][slot]
    return Seasons(record, history, effects, moved)


def _means_by_slot(values: Floats, slot: Ints, slots: int) -> Floats:
    seen = ~np.isnan(values)
    tamed = np.clip(values[seen], *quantile(values[seen], [_EVENTS, 1 - _EVENTS]))
    counts = np.bincount(slot[seen], minlength=slots)
    sums = np.bincount(slot[seen], tamed, slots)
    return np.where(counts > 0, sums / np.maximum(counts, 1), tamed.mean())


def range_of(seasons: Records, grid: Grid) -> float:
    """How far its cycle, or half a day of its trend, moves a stream."""
    growth = abs(seasons["slope"]) * max(DAY / 2 / grid.width, 1)
    return float(max(np.ptp(seasons["cycle"]["effects"]), growth))


def outline_of(seasons: Records) -> int:
    """A digest that changes when a part comes, goes or moves, and not with every new estimate."""
    slope = float(seasons["slope"])
    parts = (
        sorted(seasons["jobs"][["kind", "sign", "days", "opens", "closes"]].tolist()),
        round(float(seasons["cycle"]["period"])),
        slope and (slope > 0, round(math.log2(abs(slope)))),
        int(seasons["shift"]),
    )
    return zlib.crc32(repr(parts).encode())


def slope_at(seasons: Records, index: int) -> float:
    return float(seasons["slope" if index >= seasons["bend"] else "earlier_slope"])


def effects_ahead(seasons: Records, index: Ints, last: int) -> Floats:
    """Of the cycle and the trend on bins after the `last` of the history."""
    effects: Floats = seasons["slope"] * (index - last)
    if period := float((cycle := seasons["cycle"])["period"]):
        effects += cycle["effects"][slots_of(index - cycle["origin"], period, int(cycle["slots"]))]
    return effects
