"""What a baseline keeps of its bins, so that no fit needs to read them again.

Each array is a ring. A row is overwritten when its day, week or block comes round again, so after
a gap it still holds the last that was seen. NaN has not been seen.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.baseline.profile import (
    ABOVE,
    BELOW,
    part_of_day,
    place_among_cells,
)
from tocsin_detectors.baseline.tracking import UNSEEN
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.policy import episodes

Singles = NDArray[np.float32]

# What is kept of the errors in a period, after their extremes on each side.
MEAN, SIZE = 2, 3
# And of a block's normal bins: the sums of their errors and moves, in size, their number, how
# many did not move, and the least move of the others.
NOISE, MOVE, BINS, STILL, LEAST = range(5)
# The shape is a sum of parts, each of which is tried at several weights.
DAILY, WEEKEND, WEEKDAY, DETAIL = range(4)
WEIGHTS = np.linspace(1, 0, 5)

ERROR_DAYS, _DETAIL_DAYS, _BLOCKS, _WEEKS = 14, 5, 8, 107
_LARGEST_FACTOR = 1e11


class Memory(NamedTuple):
    values: Singles  # by day and cell: their mean
    details: Singles  # by day and slot: a value, less the line between the cells around it
    errors: Singles  # by day and period
    weeks: Singles  # by week and side: the furthest error
    blocks: Singles
    losses: Singles  # by part and weight: how badly it has predicted lately


def blank_memory(profile: Record) -> Memory:
    slots, cells, width = (int(profile[x]) for x in ("slots", "cells", "width"))
    days = 21 if cells > 24 else 42  # Wide bins are few, so more weeks of them are kept.
    return Memory(
        values=np.full((days, cells), np.nan, "f4"),
        details=np.full((_DETAIL_DAYS * (slots > cells), slots), np.nan, "f4"),
        errors=np.full((ERROR_DAYS, int(profile["periods"]), 4), np.nan, "f4"),
        weeks=np.full((_WEEKS * (width >= DAY), 2), np.nan, "f4"),
        blocks=np.zeros((_BLOCKS, 5), "f4"),
        losses=np.zeros((4, len(WEIGHTS)), "f4"),
    )


def rescale(memory: Memory, gain: float, stretch: float) -> None:
    """To the sizes of another normal."""
    for ring in (memory.values, memory.details):
        ring *= scalable(gain)
    for ring in (memory.errors, memory.weeks, memory.losses):
        ring *= scalable(stretch)
    memory.blocks[:, :BINS] *= scalable(stretch)
    memory.blocks[:, BINS:LEAST] *= bool(scalable(stretch))
    memory.blocks[:, LEAST] = 0


def forget_errors(memory: Memory, profile: Record, times: Ints) -> None:
    """Of bins that have turned out to be a new normal."""
    periods = times % DAY * profile["periods"] // DAY
    memory.errors[times // DAY % len(memory.errors), periods] = np.nan


def scalable(factor: float) -> float:
    """A constant stream has no size, so what it has shown says nothing of the next normal."""
    return factor if factor < _LARGEST_FACTOR else 0.0


@kernel
def memorise(memory: Memory, profile: Record, seen: Records, times: Ints, block: int) -> None:
    """Add consecutive bins of one block. Values are kept from the level that those leave."""
    values = np.empty(len(seen))
    rise, sums = 0.0, memory.blocks[block % len(memory.blocks)]
    for at in range(len(seen) - 1, -1, -1):
        rise += seen[at].rise
        values[at] = math.nan if seen[at].action == UNSEEN else seen[at].value - rise
        if seen[at].action == episodes.NORMAL:
            sums[NOISE] += abs(seen[at].error)
            sums[MOVE] += seen[at].move
            sums[BINS] += 1
            sums[STILL] += seen[at].move == 0
            if 0 < seen[at].move < (sums[LEAST] or math.inf):
                sums[LEAST] = seen[at].move
    memory.values[:] -= rise
    _keep_errors(memory, profile, seen, times)
    if profile.width <= DAY:
        _keep_values(memory, profile, values, times)


@kernel
def _keep_values(memory: Memory, profile: Record, values: NDArray[np.float64], times: Ints) -> None:
    cells, kept, details = profile.cells, memory.values, memory.details
    total, count, last = 0.0, 0, -1
    for at in range(len(values)):
        if not math.isnan(values[at]):
            cell = times[at] // DAY % len(kept) * cells + part_of_day(times[at], cells)
            total, count = (total + values[at], count + 1) if cell == last else (values[at], 1)
            kept[cell // cells, cell % cells], last = total / count, cell
    total, count, previous = 0.0, 0, -1
    for at in range(len(values) if len(details) else 0):
        day, own = times[at] // DAY, part_of_day(times[at], cells)
        cell, weight = place_among_cells(profile, times[at])
        is_early = cell % cells != own  # It lies before the middle of its cell.
        place = day % len(kept) * cells + own
        other = (place - 1 if is_early else place + 1) % kept.size
        middle, beside = kept[day % len(kept), own], kept[other // cells, other % cells]
        if (place == last and not is_early) or math.isnan(beside):
            beside = middle  # The next cell is still to come.
        detail = values[at] - middle - (1 - weight if is_early else weight) * (beside - middle)
        if not math.isnan(detail):
            slot = part_of_day(times[at], profile.slots)
            total, count = (total + detail, count + 1) if slot == previous else (detail, 1)
            details[day % len(details), slot], previous = total / count, slot


@kernel
def _keep_errors(memory: Memory, profile: Record, seen: Records, times: Ints) -> None:
    errors, weeks, count, last = memory.errors, memory.weeks, 0, -1
    for at in range(len(seen)):
        error, time = seen[at].error, times[at]
        if seen[at].action == UNSEEN:
            continue
        row, period = time // DAY % len(errors), part_of_day(time, profile.periods)
        place = row * profile.periods + period
        count, last = count + 1 if place == last else 1, place
        if count == 1:
            errors[row, period, ABOVE] = errors[row, period, BELOW] = -math.inf
            errors[row, period, MEAN] = errors[row, period, SIZE] = 0.0
        errors[row, period, ABOVE] = max(errors[row, period, ABOVE], error)
        errors[row, period, BELOW] = max(errors[row, period, BELOW], -error)
        errors[row, period, MEAN] += (error - errors[row, period, MEAN]) / count
        errors[row, period, SIZE] += (abs(error) - errors[row, period, SIZE]) / count
        if len(weeks):  # A bin of a month fills all of its weeks.
            is_new = time % WEEK < profile.width
            for week in range(time // WEEK, (time + profile.width - 1) // WEEK + 1):
                for side, far in ((ABOVE, error), (BELOW, -error)):
                    earlier = weeks[week % len(weeks), side]
                    weeks[week % len(weeks), side] = (
                        earlier if earlier > far and not is_new else far
                    )


@kernel
def latest_days(ring: Singles, column: int, day: int, kind: int, step: int, found: Singles) -> int:
    """Fill `found` from a column, backwards from a day. Returns how many that is.

    With a `step` of one day, only days of this `kind` count, unless it is -1.
    """
    count, row, weekday = 0, day % len(ring), day % 7
    for _ in range(0, len(ring), step):
        if not math.isnan(ring[row, column]) and (kind < 0 or kind == (weekday >= 5)):
            found[count], count = ring[row, column], count + 1
            if count == len(found):
                break
        row, weekday = row - step + len(ring) * (row < step), weekday - 1 + 7 * (weekday == 0)
    return count
