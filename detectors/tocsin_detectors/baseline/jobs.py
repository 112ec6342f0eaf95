"""Follows the jobs of a stream: bursts that come on schedule, but not always in the same bin.

Within a job's window, a run of its usual size is expected whenever it comes. If the window closes
with no run, one is expected in its last bin, which the detector then finds too low.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid

NO_JOB, WEEKLY, MONTHLY, MONTHLY_WORKING, PERIODIC = range(5)
MOST_JOBS = 3

JOB = np.dtype(
    [
        ("kind", "i1"),
        ("sign", "i1"),  # -1 for a dip
        # WEEKLY: its weekdays, one bit each, Monday lowest. Both MONTHLY kinds: its day or working
        # day of the month, from 1, or from -1 for the last.
        ("days", "i1"),
        ("required", "i1"),  # the weekdays on which its absence is news
        # Its window, in microseconds after local midnight. PERIODIC: in bins after its last start.
        ("opens", "i8"),
        ("closes", "i8"),
        ("near", "i8"),  # its usual start, in the same terms
        ("length", "i8"),  # the bins that a run may take
        # Departures in one bin: the least that is not noise, a run's usual peak, and the most.
        ("least", "f8"),
        ("height", "f8"),
        ("highest", "f8"),
        # Their sum over a run.
        ("least_total", "f8"),
        ("total", "f8"),
        ("most_total", "f8"),
    ]
)

RUN = np.dtype(
    [
        ("number", "<i8"),  # the day of the latest window, or for PERIODIC the latest start
        ("total", "<f4"),
        ("misses", "<i1"),  # runs in a row that did not come
        ("kind", "<i1"),
        ("is_blind", "?"),  # the run may have come while there was no data
        ("is_overdue", "?"),  # in the latest bin
    ]
)

# A job that has missed this many runs has stopped, which needs no saying again.
_MOST_MISSES = 2
# A periodic job starts with this share of its usual peak.
ONSET = 1 / 3
# Days in 400 years, and from 1 March of the year 0 to the Monday from which days are counted.
_ERA, _FROM_MARCH = 146_097, 719_472


@kernel
def _day_of_month(day: int) -> int:
    """By the Gregorian calendar, with the year begun in March so that it ends in the leap day."""
    of_era = (day + _FROM_MARCH) % _ERA
    year = (of_era - of_era // 1460 + of_era // 36524 - of_era // (_ERA - 1)) // 365
    of_year = of_era - (365 * year + year // 4 - year // 100)
    return of_year - (153 * ((5 * of_year + 2) // 153) + 2) // 5 + 1


@kernel
def falls_on(kind: int, days: int, day: int) -> bool:
    """Whether a job runs on this day, which is counted from a Monday."""
    if kind == WEEKLY:
        return bool(days >> day % 7 & 1)
    if kind == MONTHLY:
        return _day_of_month(day) == days if days > 0 else _day_of_month(day - days) == 1
    # The first or last working day: the next one outwards is in another month.
    step = 3 if day % 7 == (0 if days > 0 else 4) else 1
    return day % 7 < 5 and _day_of_month(day if days > 0 else day + step) <= step


@kernel
def _explained(job: Record, run: Record, excess: float) -> float:
    if not excess >= job.least:
        return 0.0
    room = max(job.most_total - run.total, 0.0)
    run.total += excess
    return float(min(excess, job.highest, room))


@kernel
def _by_calendar(job: Record, run: Record, time: int, width: int, excess: float) -> float:
    day, into = divmod(time - job.opens, DAY)
    if into >= job.closes - job.opens or not falls_on(job.kind, job.days, day):
        return math.nan
    if run.number != day:
        run.number, run.total, run.is_blind = day, 0.0, into >= width
    run.is_blind |= math.isnan(excess)
    explained = _explained(job, run, excess)
    if run.total >= job.least_total:
        run.misses = 0
    elif into + width >= job.closes - job.opens and job.required >> day % 7 & 1:
        run.is_overdue = run.misses < _MOST_MISSES and not run.is_blind
    return explained


@kernel
def _by_period(job: Record, run: Record, index: int, excess: float) -> float:
    since = index - run.number if run.number else -1
    if 0 <= since < job.length:
        return _explained(job, run, excess)
    # One that is late, or has not been seen yet, may start again at any time.
    is_due = job.opens <= since < job.closes
    if (is_due or not 0 <= since < job.closes) and excess >= ONSET * job.height:
        run.number, run.total, run.is_blind = index, 0.0, False
        return _explained(job, run, excess)
    if not is_due:
        return math.nan
    run.is_blind |= math.isnan(excess)
    run.is_overdue = since + 1 == job.closes and job.required != 0 and not run.is_blind
    return float(excess if excess >= job.least else 0.0)


@kernel
def follow(
    jobs: Records, runs: Records, index: int, time: int, width: int, departure: float
) -> tuple[float, float, float]:
    """What the jobs add to a bin's expected value, and how far they widen its band each way.

    `time` is local, and `departure` is from what is expected without them, or NaN with no data.
    """
    added = below = above = 0.0
    for number in range(MOST_JOBS):
        job, run = jobs[number], runs[number]
        if run.kind != job.kind:
            run.number, run.total, run.misses, run.kind = 0, 0.0, 0, job.kind
        run.is_overdue = False
        if job.kind == NO_JOB:
            continue
        excess = job.sign * (departure - added)
        if job.kind == PERIODIC:
            part, bins = _by_period(job, run, index, excess), job.closes - job.opens + job.length
        else:
            part = _by_calendar(job, run, time, width, excess)
            bins = max((job.closes - job.opens) // width, 1)
        if math.isnan(part):
            continue
        if run.is_overdue:
            run.misses = min(run.misses + 1, _MOST_MISSES)
            added += job.sign * max(job.height, part)
            continue
        if math.isnan(departure):
            part = job.total / bins
        added += job.sign * part
        below = max(below, part if job.sign > 0 else job.highest - part)
        above = max(above, job.highest - part if job.sign > 0 else part)
    return added, below, above


def punctual_runs(jobs: Records, index: Ints, grid: Grid) -> Floats:
    """What the jobs would add to these bins if each run took its usual time and size."""
    added, times = np.zeros(len(index)), local_times(grid, index)
    for job in jobs[jobs["kind"] != NO_JOB]:
        length = max(round(job["total"] / job["height"]), 1)
        if job["kind"] == PERIODIC:
            is_running = index % job["near"] < length
        else:
            day, into = np.divmod(times - job["near"], DAY)
            is_running = into < length * grid.width
            is_running[is_running] = [
                falls_on(int(job["kind"]), int(job["days"]), each) for each in day[is_running]
            ]
        added[is_running] += job["sign"] * job["total"] / length
    return added
