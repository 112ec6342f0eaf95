"""What a baseline keeps of its bins, so that no fit needs to read them again.

Each array is a ring. A row is overwritten when its day, week or block comes round again, so after
a gap it still holds the last that was seen. NaN has not been seen.
"""

import math
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record, Records, Singles
from tocsin_detectors.baseline.profile import (
    ABOVE,
    BELOW,
    kind_of_day,
    part_of_day,
    place_among_cells,
)
from tocsin_detectors.baseline.tracking import UNSEEN
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.policy import episodes

# What is kept of the errors in a period, after their extremes on each side.
MEAN, SIZE = 2, 3
# And of a block's normal bins: the sums of their errors and moves, in size, their number, how
# many did not move, and the least move of the others.
NOISE, MOVE, BINS, STILL, LEAST = range(5)
# The shape is a sum of parts, each of which is tried at several weights.
DAILY, WEEKEND, WEEKDAY, DETAIL = range(4)
WEIGHTS = np.linspace(1, 0, 5)

ERROR_DAYS, _BLOCKS, _WEEKS = 14, 8, 107
_LARGEST_FACTOR = 1e11


class Memory(NamedTuple):
    values: Singles  # by day and cell: their mean
    weights: Singles  # likewise, of counts: the sum of the weights behind that
    # By day and slot: a value, less the line between the cells around it. A count is over the line.
    details: Singles
    errors: Singles  # by day and period
    weeks: Singles  # by week and side: the furthest error
    blocks: Singles
    losses: Singles  # by part and weight: how badly it has predicted lately


def blank_memory(profile: Record, count: int) -> Memory:
    """For so many series, stacked."""
    slots, cells, width, is_count = (
        int(profile[x]) for x in ("slots", "cells", "width", "is_count")
    )
    # Wide bins are few, and counts may be, so more weeks of those are kept.
    days, detail_days = 42 if is_count or cells <= 24 else 21, 7 if is_count else 5
    return Memory(
        values=np.full((count, days, cells), np.nan, "f4"),
        weights=np.zeros((count, days * is_count, cells), "f4"),
        details=np.full((count, detail_days * (slots > cells), slots), np.nan, "f4"),
        errors=np.full((count, ERROR_DAYS, int(profile["periods"]), 4), np.nan, "f4"),
        weeks=np.full((count, _WEEKS * (width >= DAY), 2), np.nan, "f4"),
        blocks=np.zeros((count, _BLOCKS, 5), "f4"),
        losses=np.zeros((count, 4, len(WEIGHTS)), "f4"),
    )


@kernel
def memory_of(stacked: Memory, row: int) -> Memory:
    values, weights, details, errors, weeks, blocks, losses = stacked
    return Memory(
        values[row], weights[row], details[row], errors[row], weeks[row], blocks[row], losses[row]
    )


@kernel
def transform(flat: Singles, factor: float, rise: float) -> None:
    """In place. NumPy's operators take Numba far longer to compile."""
    for at in range(len(flat)):
        flat[at] = flat[at] * factor + rise


@kernel
def rescale(memory: Memory, gain: float, stretch: float) -> None:
    """To the sizes of another normal."""
    for ring in (memory.values.ravel(), memory.details.ravel()):
        transform(ring, gain, 0.0)
    for ring in (memory.errors.ravel(), memory.weeks.ravel(), memory.losses.ravel()):
        transform(ring, stretch, 0.0)
    for block in memory.blocks:
        transform(block[:BINS], stretch, 0.0)
        transform(block[BINS:LEAST], 1.0 * (stretch > 0), 0.0)
        block[LEAST] = 0


@kernel
def forget_block(memory: Memory, profile: Record, time: int) -> None:
    """The errors of the block up to this time, which has turned out to be a new normal."""
    for earlier in range(time - profile.block * profile.width, time + 1, profile.width):
        row, period = earlier // DAY % len(memory.errors), part_of_day(earlier, profile.periods)
        transform(memory.errors[row, period], math.nan, 0.0)
        if profile.is_count and profile.width <= DAY:  # Its rates are over the wrong level.
            row, cell = earlier // DAY % len(memory.values), part_of_day(earlier, profile.cells)
            memory.values[row, cell], memory.weights[row, cell] = math.nan, 0.0


@kernel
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
    transform(memory.values.ravel(), 1.0, -rise)
    _keep_errors(memory, profile, seen, times)
    if profile.width <= DAY:
        _keep_values(memory, profile, values, seen, times)
        if profile.is_count:
            _hold_back(memory.weights, seen, times)


@kernel
def _hold_back(weights: Singles, seen: Records, times: Ints) -> None:
    """An open episode has a negative weight, or a young shape would learn it and so end it."""
    opened = len(seen)
    while opened and seen[opened - 1].action != episodes.NORMAL:
        opened -= 1
    for day in range(len(weights) if opened else 0):
        for cell in range(weights.shape[1]):
            weights[day, cell] = abs(weights[day, cell])
    for time in times[opened:]:
        day, cell = time // DAY % len(weights), part_of_day(time, weights.shape[1])
        weights[day, cell] = -abs(weights[day, cell])


@kernel
def _keep_values(
    memory: Memory, profile: Record, values: Floats, seen: Records, times: Ints
) -> None:
    cells, kept, details = profile.cells, memory.values, memory.details
    total, weight, last = 0.0, 0.0, -1
    for at in range(len(values)):
        if not math.isnan(values[at]):
            cell = times[at] // DAY % len(kept) * cells + part_of_day(times[at], cells)
            total = total * (cell == last) + seen[at].weight * values[at]
            weight = weight * (cell == last) + seen[at].weight
            kept[cell // cells, cell % cells], last = total / weight, cell
            if profile.is_count:
                memory.weights[cell // cells, cell % cells] = weight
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
        line = middle + (1 - weight if is_early else weight) * (beside - middle)
        detail = values[at] / line if profile.is_count else values[at] - line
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
        size = abs(error)
        if profile.is_count and seen[at].action != episodes.NORMAL:  # An event is no noise.
            size = profile.noise * profile.local_noise[kind_of_day(time), period]
        errors[row, period, SIZE] += (size - errors[row, period, SIZE]) / count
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


@kernel
def median_of(found: Singles | Floats, count: int) -> float:
    """Of the first `count`, which it sorts. It is 0 of none."""
    for at in range(1, count):
        value, place = found[at], at
        while place and found[place - 1] > value:
            found[place], place = found[place - 1], place - 1
        found[place] = value
    return float((found[(count - 1) // 2] + found[count // 2]) / 2) if count else 0.0
