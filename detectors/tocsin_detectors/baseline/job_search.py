"""Finds the jobs in a history: bursts that keep to a schedule, but not to the bin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.baseline.jobs import (
    JOB,
    MOST_JOBS,
    ONSET,
    PERIODIC,
    WEEKLY,
)
from tocsin_detectors.baseline.months import find_month_day
from tocsin_detectors.baseline.runs import CLEAR, Runs, sized_job
from tocsin_detectors.baseline.week import DAY_KIND, column_medians, local_times
from tocsin_detectors.contract import Series
from tocsin_detectors.durations import DAY, HOUR, MINUTE, WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import median, quantile, running_median

# A run lasts up to half of this, and starts within a stretch of about as long.
_LONGEST, _FEWEST_BINS = 4 * HOUR, 7
_FEWEST_RUNS, _FEWEST_PERIODS = 3, 6
# The share of its days, or of its periods, on which a job must have run once.
_RELIABLE = 0.8
# The hours on either side may hold this share as many bursts. Any more is a busy time of day.
_STRAYS = 0.25
# A window reaches beyond the runs that were seen by half of their scatter, and at least this.
_LEAST_MARGIN = 10 * MINUTE
# A gap between runs is regular if it is within this share of their median.
_REGULAR = 0.3
# A bump under this share of the stream's range is no alarm by default, and so needs no model.
_OF_RANGE = 0.3
_BULK, _BULK_DEVIATIONS = 0.75, 1.15


@dataclass(frozen=True)
class _Found:
    job: Records
    runs: Runs
    step: int  # the bins from each of its bins back to one that no run covers


def find_jobs(history: Series, grid: Grid, window: int, *, counts: bool) -> tuple[Records, Floats]:
    """The jobs, and the history as it would have been without them.

    Only monthly ones are looked for beyond the latest `window` bins.
    """
    jobs, whole = np.zeros(MOST_JOBS, JOB), history.value.copy()
    if grid.width > DAY:
        return jobs, whole
    times, number = local_times(grid, history.index), 0
    while number < MOST_JOBS and (month := find_month_day(whole, times, grid, counts=counts)):
        jobs[number], whole[month[1]], number = month[0], np.nan, number + 1
    values, times = whole[-window:], times[-window:]
    if grid.width == DAY or (seen := ~np.isnan(values)).sum() < _FEWEST_BINS:
        return jobs, whole
    usual = np.full(len(values), np.nan)
    reach = max(min(_LONGEST // grid.width, int(seen.sum()) - 1), _FEWEST_BINS) | 1
    usual[seen] = running_median(values[seen], reach)
    spread = quantile(np.abs(values - usual)[seen], _BULK) / _BULK_DEVIATIONS
    noise = np.maximum(spread, np.sqrt(usual + 1)) if counts else np.full(len(values), spread)
    least = _OF_RANGE * float(np.ptp(quantile(usual[seen], [0.05, 0.95])))
    for sign in (1, -1):
        while number < MOST_JOBS:
            if not (found := _find(sign * (values - usual), noise, least, times, grid)):
                break
            jobs[number] = found.job
            jobs[number]["sign"], number = sign, number + 1
            # Blanks would leave the job's own time of day with nothing to learn from.
            bins = found.runs.bins
            borrowed = np.nan_to_num((values - usual)[np.maximum(bins - found.step, 0)])
            is_plain = np.abs(borrowed) < CLEAR * noise[bins] / 2
            values[bins] = usual[bins] + np.where(is_plain, borrowed, 0)
    return jobs, np.maximum(whole, 0) if counts else whole


def _find(excess: Floats, noise: Floats, least: float, times: Ints, grid: Grid) -> _Found | None:
    every, seen = Runs.among(excess, noise), ~np.isnan(excess)
    for runs in _by_size(every, times):
        found = _periodic(runs, seen, grid) or _daily(runs, every, seen, times, grid)
        if found and _missed_by_profile(found.runs, excess, times) >= max(
            least, found.job["height"] / 2
        ):
            return found
    return None


def _missed_by_profile(runs: Runs, excess: Floats, times: Ints) -> float:
    """The worst error in a run, on one day in four, if the day's usual shape had to predict it."""
    day, clock = np.divmod(times - times[runs.onset[0]] + DAY // 2, DAY)
    days, slots = np.unique(day[runs.start]), np.unique(clock[runs.bins])
    inside, table = np.isin(day, days) & np.isin(clock, slots), np.zeros((len(days), len(slots)))
    table[days.searchsorted(day[inside]), slots.searchsorted(clock[inside])] = excess[inside]
    errors = np.nan_to_num(np.abs(table - column_medians(table)))
    return float(quantile(errors.max(axis=1), 0.75))


def _by_size(every: Runs, times: Ints) -> Iterator[Runs]:
    """Those near the size of a week's highest, then of a day's, and then all."""
    tried = 0
    for span in (WEEK, DAY, 0):
        if len(every) < _FEWEST_RUNS:
            return
        least = 0.0
        if span:
            firsts = np.flatnonzero(np.diff(times[every.start] // span, prepend=-(2**62)))
            least = ONSET * float(median(np.maximum.reduceat(every.height, firsts)))
        if len(runs := every[every.height >= least]) > max(tried, _FEWEST_RUNS - 1):
            tried = len(runs)
            yield runs


def _periodic(runs: Runs, seen: Bools, grid: Grid) -> _Found | None:
    gaps = np.diff(runs.onset)
    if len(gaps) < _FEWEST_PERIODS:
        return None
    period = float(median(gaps))
    regular = np.abs(gaps - period) <= max(_REGULAR * period, 1)
    days = period * grid.width / DAY
    is_daily = round(days) in (1, 7) and abs(days - round(days)) * DAY < _LONGEST / 2
    has_stopped = seen[runs.stop[-1] :].sum() > max(3 * period, grid.bins_in(3 * DAY))
    if regular.mean() < _RELIABLE or is_daily or has_stopped:
        return None
    runs, steady = runs[np.append(regular, False) | np.append(False, regular)], gaps[regular]
    if not np.ptp(steady) and DAY % (int(period) * grid.width) == 0:
        return None  # The daily profile has it to the bin.
    job, margin = sized_job(runs, PERIODIC), max(np.ptp(steady) // 4, 1)
    job["near"], job["opens"] = period, steady.min() - margin
    job["closes"] = steady.max() + margin + 1
    if job["length"] >= job["opens"]:
        return None
    # A job that often pauses, as at night, cannot be missed.
    present = np.cumsum(seen)[runs.onset]
    job["required"] = np.sum(np.diff(present) >= job["closes"]) <= 2
    return _Found(job, runs, int(job["length"]))


def _daily(runs: Runs, every: Runs, seen: Bools, times: Ints, grid: Grid) -> _Found | None:
    clock, width = times[runs.start] % DAY, grid.width
    ordered = np.sort(clock)
    around = np.append(ordered, ordered + DAY)
    for _ in range(MOST_JOBS):  # The busiest stretch may hold a punctual job, or mere noise.
        held = around.searchsorted(ordered + _LONGEST) - np.arange(len(ordered))
        if len(ordered) < _FEWEST_RUNS or held.max() < _FEWEST_RUNS:
            break
        first = int(held.argmax())
        middle = int(around[first + held[first] // 2])
        apart = np.abs((clock - middle + DAY // 2) % DAY - DAY // 2)
        usual = median(apart[apart <= _LONGEST])
        inside = apart <= min(max(3 * usual + width, 3 * _LEAST_MARGIN), _LONGEST // 2 + width)
        if found := _in_window(runs[inside], every, seen, times, middle % DAY, grid):
            return found
        ordered = ordered[np.abs((ordered - middle + DAY // 2) % DAY - DAY // 2) > _LONGEST // 2]
        around = np.append(ordered, ordered + DAY)
        if not len(ordered):
            break
    return None


def _in_window(
    runs: Runs, every: Runs, seen: Bools, times: Ints, near: int, grid: Grid
) -> _Found | None:
    """The job, if these runs near one time of day are one."""
    width = grid.width
    day, clock = np.divmod(times - near + DAY // 2, DAY)
    clock += near - DAY // 2
    onsets = clock[runs.onset]
    if len(runs) < _FEWEST_RUNS or np.sum(onsets != median(onsets)) < 2:
        return None
    margin = -(-max(int(np.ptp(onsets)) // 2, _LEAST_MARGIN) // width) * width
    opens, closes = clock[runs.start].min() - margin, clock[runs.stop - 1].max() + width + margin
    beside = np.abs(clock[every.onset] - (opens + closes) / 2) / (closes - opens)
    is_large = every.height >= ONSET * median(runs.height)
    ran = np.unique(day[runs.start])
    if np.sum(is_large & (beside < 1.5)) > (1 + _STRAYS) * len(ran):
        return None

    # The days since its first run on which the whole window was seen.
    inside = (clock >= opens) & (clock < closes) & seen & (day >= ran[0])
    days, bins = np.unique(day[inside], return_counts=True)
    days = days[(bins * width >= closes - opens) | np.isin(days, ran)]
    has_run = np.isin(days, ran)
    chances, hits = np.bincount(days % 7, minlength=7), np.bincount(ran % 7, minlength=7)
    shares = hits / np.maximum(chances, 1)
    kinds = np.bincount(DAY_KIND, hits) >= _RELIABLE * np.bincount(DAY_KIND, chances)
    weekdays = np.where(chances >= _FEWEST_RUNS, shares > 0.6, kinds[DAY_KIND])
    due = has_run[weekdays[days % 7]]
    if due.sum() < _FEWEST_RUNS or due.mean() < _RELIABLE or not due[-_FEWEST_RUNS:].any():
        return None
    runs = runs[weekdays[day[runs.start] % 7]]
    job, bits = sized_job(runs, WEEKLY), 2 ** np.arange(7)
    job["opens"], job["closes"], job["near"] = opens, closes, median(onsets)
    job["days"] = weekdays @ bits
    if np.sum(~due) <= max(1, len(due) // 20):
        job["required"] = (weekdays & (hits > 0)) @ bits
    return _Found(job, runs, int(closes - opens) // width)
