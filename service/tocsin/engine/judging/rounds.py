"""Closed bins to verdicts, as far as each stream may go without a new model."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.log.changes import Bins
from tocsin.domain.log.history import HISTORY, JUDGED_COLUMNS
from tocsin.engine.binning.bins import Groups
from tocsin.engine.judging.silence import off_schedule
from tocsin.engine.judging.steppers import Stepped
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.records import ACCEPTED, NEVER
from tocsin_detectors.arrays import Bools, Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, UP, Batch

# Why a stream stopped.
FINISHED, UNFINISHED, REFIT_DUE, AT_BARRIER = range(4)
# The most bins in one round, beyond a few for each stream. It bounds the memory of a long gap.
_ROUND = 2**16
_NO_SHARE = (
    "its count is far above its `of`, so it is no share: "
    "for a mean, give the detector gauge with combine: ratio"
)


@dataclass(frozen=True)
class Round:
    batch: Batch
    stepped: Stepped
    excluded: Bools  # per bin: the calendar rules it out
    off: Bools  # per bin: its stream does not report at that hour
    judged: Bools  # per stream: False while it warms up or loads history
    outcome: Ints  # per stream
    rest: Ints  # per stream: its first closed bin that is still to do


@kernel
def _in_history(clock: Record, index: int) -> bool:
    return bool(clock.history_from <= index < clock.history_until or index == clock.partial)


@kernel
def _expand(
    plans: Records,
    clocks: Records,
    episodes: Records,
    rows: Ints,
    rest: Ints,
    stops: Ints,
    closed: Records,
    empty: float,
    stride: int,
    warm_up: int,
    dormant_after: int,
    index: Ints,
    value: Floats,
    bounds: Ints,
    judged: Bools,
    outcome: Ints,
) -> None:
    """Write out each stream's next bins, the empty ones too."""
    size = 0
    for stream in range(len(rows)):
        plan, clock, episode = plans[rows[stream]], clocks[rows[stream]], episodes[rows[stream]]
        if not plan.started and rest[stream] < stops[stream]:
            plan.started = True
            plan.first_bin = plan.next_bin = closed[rest[stream]].index
        in_history = _in_history(clock, plan.next_bin)
        judged[stream] = plan.version > 0 and not in_history
        # A refit that an open event has put off need not be asked for until the next decision.
        is_put_off = plan.next_bin >= plan.due and episode.signal in (UP, DOWN, CHANGE)
        while plan.started and plan.next_bin < clock.open_from and plan.next_bin != plan.barrier:
            # An accepted change is stepped in another way, up to the decision that settles it.
            settling = episode.standing == ACCEPTED or (
                episode.accepted != 0 and plan.next_bin <= episode.excused_until
            )
            pause = (settling or is_put_off) and plan.next_bin % stride == 0
            pause = pause and size > bounds[stream]
            if size == len(index) or pause or in_history != _in_history(clock, plan.next_bin):
                outcome[stream] = UNFINISHED
                break
            upcoming = closed[rest[stream]].index if rest[stream] < stops[stream] else NEVER
            if upcoming == plan.next_bin:
                value[size], plan.empty_run = closed[rest[stream]].value, 0
                rest[stream] += 1
            elif clock.unknown_from <= plan.next_bin < clock.unknown_until:
                plan.next_bin = min(upcoming, clock.unknown_until, clock.open_from, plan.barrier)
                if not plan.version and clock.unknown_until - clock.unknown_from >= dormant_after:
                    plan.first_bin, plan.seen = plan.next_bin, 0  # No fit reaches back so far.
                continue
            elif plan.empty_run < dormant_after:
                value[size] = empty
                plan.empty_run += 1
            else:
                # A gap as long as the whole window has nothing more to say.
                clock.live = clock.live and clock.newest_bin >= plan.next_bin
                plan.next_bin = min(upcoming, clock.open_from, plan.barrier)
                continue
            index[size] = plan.next_bin
            plan.next_bin += 1
            size += 1
            if not math.isnan(value[size - 1]):
                plan.seen += 1
                ready = plan.seen >= warm_up and plan.next_bin >= plan.due
                ready = ready and not (is_put_off and plan.next_bin % stride)
                if ready and plan.barrier == NEVER and not in_history:
                    outcome[stream] = REFIT_DUE
                    break
        if plan.next_bin == plan.barrier:
            outcome[stream] = AT_BARRIER
        bounds[stream + 1] = size


def judge_round(cohort: Cohort, closed: Groups) -> Round:
    settings, rows = cohort.settings, closed.rows
    plans, clocks = cohort.plans, cohort.clocks
    behind = clocks["open_from"][rows] - plans["next_bin"][rows]
    wanted = np.where(plans["started"][rows], behind, closed.stops - closed.starts)
    room = min(int(wanted.sum()), _ROUND + 4 * len(rows)) + 1
    index, value = np.empty(room, np.int64), np.empty(room)
    bounds, rest = np.zeros(len(rows) + 1, np.int64), closed.starts.copy()
    judged, outcome = np.zeros(len(rows), bool), np.full(len(rows), FINISHED)
    _expand(
        plans,
        clocks,
        cohort.parts["alarm"],
        rows,
        rest,
        closed.stops,
        closed.records,
        0.0 if settings.gaps == "zero" else math.nan,
        settings.stride,
        settings.warm_up,
        settings.window,
        index,
        value,
        bounds,
        judged,
        outcome,
    )
    batch = Batch(rows, bounds[:-1], bounds[1:], index[: bounds[-1]], value[: bounds[-1]])
    batch = cohort.binner.complete(cohort.networks, batch, partial(_doubt_share, cohort))
    excluded = settings.calendar.excludes(settings.grid, batch.index)
    usable = replace(batch, value=np.where(excluded, np.nan, batch.value))
    stepped = cohort.stepper.step(usable, judged)
    if cohort.faults:
        judged &= ~np.isin(rows, list(cohort.faults))
    return Round(batch, stepped, excluded, _off_schedule(cohort, batch), judged, outcome, rest)


def _doubt_share(cohort: Cohort, row: int) -> bool:
    """Once a stream is known to be a share, such a bin is one in which everything counted."""
    plan = cohort.plans[row]
    if not (plan["version"] or plan["failed"]):
        cohort.faults[row] = InputError(_NO_SHARE)
    return not plan["version"]


def _off_schedule(cohort: Cohort, batch: Batch) -> Bools:
    off = np.zeros(len(batch.index), bool)
    if cohort.schedules:
        for at in np.unique(
            batch.stops.searchsorted(np.flatnonzero(np.isnan(batch.value)), "right")
        ):
            own, schedule = (
                slice(batch.starts[at], batch.stops[at]),
                cohort.schedules.get(batch.rows[at], b""),
            )
            off[own] = off_schedule(schedule, cohort.settings.grid, batch.index[own])
    return off


def history_of(cohort: Cohort, done: Round) -> Bins:
    batch, verdicts = done.batch, done.stepped.verdicts
    sizes, fields = batch.stops - batch.starts, verdicts.dtype.names or ()
    records, slots = np.empty(len(batch.index), HISTORY), cohort.slots[batch.rows].repeat(sizes)
    records["index"], records["observed"] = batch.index, batch.value
    records["of"] = np.nan if batch.denominators is None else batch.denominators
    for name in JUDGED_COLUMNS:
        records[name] = verdicts[name] if name in fields else np.nan
    if done.judged.all():
        return Bins(slots, records)
    judged = done.judged.repeat(sizes)
    for name in JUDGED_COLUMNS:
        records[name][~judged] = np.nan
    kept = judged | ~np.isnan(batch.value)
    return Bins(slots[kept], records.compress(kept))
