"""All that a stream's weekly profile cannot hold, as one record in its model."""

import math
import zlib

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
from tocsin_detectors.quantiles import quantile

# For counts, the cycle is a share of the level. All zeros has found nothing.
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

# Below this, the medians of counts are too coarse to show a trend.
_FEWEST_COUNTS = 10
_EVENTS = 0.002
_DEEPEST = -0.99  # of a cycle in counts


def fit_seasons(history: Series, setup: Setup, *, counts: bool) -> tuple[Records, Series]:
    """Each part is kept only if it predicts better. Also returns the window without its jobs."""
    record, grid = np.zeros((), SEASONS), setup.grid
    history = history.trimmed()
    window = setup.window or len(history.value)
    record["jobs"], values = find_jobs(history, grid, window, counts=counts)
    history = Series(history.first + max(len(values) - window, 0), values[-window:]).trimmed()
    values, index = history.value, history.index
    places = index - index[-1]

    effects = np.zeros(len(values))
    if not counts or np.nanmedian(values) >= _FEWEST_COUNTS:
        trend = find_trend(values, grid)
        record["slope"], record["earlier_slope"] = trend.slope, trend.before
        record["bend"], effects = index[-1] + trend.bend, trend.at(places)
    level = np.maximum(values - effects, 0) if counts else values - effects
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
        effects, mean = means - means.mean(), max(means.mean(), 1e-9)
        cycle["effects"][:slots] = np.maximum(effects / mean, _DEEPEST) if counts else effects
    return record, history


def _means_by_slot(values: Floats, slot: Ints, slots: int) -> Floats:
    seen = ~np.isnan(values)
    tamed = np.clip(values[seen], *quantile(values[seen], [_EVENTS, 1 - _EVENTS]))
    counts = np.bincount(slot[seen], minlength=slots)
    sums = np.bincount(slot[seen], tamed, slots)
    return np.where(counts > 0, sums / np.maximum(counts, 1), tamed.mean())


def scale_seasons(seasons: Records, factor: float) -> Records:
    """Those of counts, in another unit. It changes its argument."""
    for name in ("least", "height", "highest", "least_total", "total", "most_total"):
        seasons["jobs"][name] *= factor
    for name in ("slope", "earlier_slope"):
        seasons[name] *= factor
    return seasons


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
