"""Makes a profile from a baseline's memory.

The shape is a sum of medians: of the last seven working days, of what weekends and single weekdays
add, and of each slot's detail. Each part has the weight that would have predicted best lately.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Ints, Record, Records, Singles
from tocsin_detectors.baseline import allowances
from tocsin_detectors.baseline.memory import (
    BINS,
    DAILY,
    DETAIL,
    LEAST,
    MOVE,
    NOISE,
    SIZE,
    STILL,
    WEEKDAY,
    WEEKEND,
    WEIGHTS,
    Memory,
    latest_days,
    median_of,
)
from tocsin_detectors.baseline.profile import (
    kind_of_day,
    part_of_day,
    place_among_cells,
)
from tocsin_detectors.baseline.tracking import SIGHTS_TO_KNOW, UNSEEN
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY, WEEK

_DAYS = 7  # in a median
_OF_LARGEST = 1e-3
_OF_RESOLUTION = 0.4  # is the least noise, so that a step of one is never clear
_MOST_OF_A_DAY = 0.95
_FORGETTING = 0.85  # of a part's losses, over a block in which it mattered
# A period's noise counts for half with this many bins behind it, and is never below this share.
_HALF_TRUST, _QUIETEST = 12, 0.03


@kernel
def _median_of_all(values: Singles) -> float:
    """Of many, by Hoare's selection, without NaN. It is 0 of none."""
    known, count = np.zeros(len(values) + 1, np.float32), 0
    for value in values:
        known[count] = value
        count += not math.isnan(value)
    total = 0.0
    for rank in range(max(count - 1, 0) // 2, count // 2 + (count > 0)):
        low, high = 0, count - 1
        while low < high:
            pivot, left, right = known[rank], low, high
            while left <= right:
                while known[left] < pivot:
                    left += 1
                while known[right] > pivot:
                    right -= 1
                if left <= right:
                    known[left], known[right] = known[right], known[left]
                    left, right = left + 1, right - 1
            low, high = left if right < rank else low, right if rank < left else high
        total += known[rank]
    return total / (2 - count % 2)


@kernel
def _agreed(found: Singles, count: int, otherwise: float) -> float:
    """What the days add to `otherwise`. One alone shows nothing, and of two the nearer counts."""
    if count == SIGHTS_TO_KNOW:
        found[count], count = otherwise, count + 1
    return median_of(found, count) - otherwise if count > SIGHTS_TO_KNOW else 0.0


@kernel
def is_known(values: Singles, kind: int) -> bool:
    """Whether days of this kind, or of any if it is -1, have shown all their cells twice.

    A shape for only a part of the day would jump at its ends.
    """
    days, own = np.zeros(values.shape[1], np.int32), np.zeros(values.shape[1], np.int32)
    for day in range(len(values)):
        counts = kind in (-1, kind_of_day(day * DAY))
        for cell in range(len(days)):
            is_seen = not math.isnan(values[day, cell])
            days[cell] += is_seen
            own[cell] += is_seen & counts
    ever = twice = 0
    for cell in range(len(days)):
        ever, twice = ever + (days[cell] > 0), twice + (own[cell] >= SIGHTS_TO_KNOW)
    return twice >= _MOST_OF_A_DAY * ever


@kernel
def shape_parts(
    memory: Memory, profile: Record, time: int, parts: Singles, details: Singles
) -> float:
    """Fill in blank `parts`, by weekday and cell, from the usual value, and return that."""
    cells, today, values = profile.cells, time // DAY, memory.values
    usual = _median_of_all(values.ravel())
    # A day of one bin has no shape to keep up with, so weekends are compared over all the weeks.
    found = np.empty(_DAYS if cells > 1 else len(values), np.float32)
    kind, has_weekend = 0 if is_known(values, 0) else -1, is_known(values, 1)
    for cell in range(cells * is_known(values, -1)):
        day = today - (cell > part_of_day(time, cells))
        daily = _agreed(found, latest_days(values, cell, day, kind, 1, found), usual)
        weekend = _agreed(
            found, has_weekend * latest_days(values, cell, day, 1, 1, found), usual + daily
        )
        for earlier in range(day - 6, day + 1):
            weekday, known = earlier % 7, latest_days(values, cell, earlier, -1, 7, found)
            parts[DAILY, weekday, cell], parts[WEEKEND, weekday, cell] = (
                daily,
                weekend * (weekday > 4),
            )
            of_its_kind = usual + daily + parts[WEEKEND, weekday, cell]
            parts[WEEKDAY, weekday, cell] = _agreed(found, known, of_its_kind)
    for slot in range(profile.slots if len(memory.details) else 0):
        known = latest_days(memory.details, slot, today, -1, 1, found)
        details[0, slot] = _agreed(found, known, 0.0)
    return usual


@kernel
def try_weights(
    memory: Memory, profile: Record, parts: Singles, details: Singles, seen: Records, times: Ints
) -> None:
    """Add to each part's losses on these bins, which the parts have not seen."""
    cells, size = profile.cells, 0
    terms, left = np.empty((DETAIL + 1, len(seen)), np.float32), np.empty(len(seen), np.float32)
    for at in range(len(seen)):
        sights = profile.sights[kind_of_day(times[at]), part_of_day(times[at], profile.periods)]
        if (
            seen[at].action != UNSEEN
            and not math.isnan(seen[at].value)
            and sights >= SIGHTS_TO_KNOW
        ):
            cell, weight = place_among_cells(profile, times[at])
            ahead = (cell + 1) % (7 * cells)
            for part in range(DETAIL):
                here = parts[part, cell // cells, cell % cells]
                terms[part, size] = here + weight * (
                    parts[part, ahead // cells, ahead % cells] - here
                )
            terms[DETAIL, size] = details[0, part_of_day(times[at], profile.slots)]
            left[size], size = seen[at].value, size + 1
    for part in range(DETAIL + 1):
        weight = WEIGHTS[memory.losses[part].argmin()]
        for at in range(size):
            left[at] -= weight * terms[part, at]
    for part in range(DETAIL + 1):
        losses, best, is_used = memory.losses[part], WEIGHTS[memory.losses[part].argmin()], False
        for at in range(size):
            is_used |= terms[part, at] != 0
        for trial in range(len(WEIGHTS) if is_used else 0):
            # A day's own level is no part of its shape, but it is of the week's.
            change, loss, mean = best - WEIGHTS[trial], 0.0, 0.0
            for at in range(size if part in (DAILY, DETAIL) else 0):
                mean += (left[at] + change * terms[part, at]) / size
            for at in range(size):
                loss += abs(left[at] + change * terms[part, at] - mean)
            losses[trial] = losses[trial] * _FORGETTING ** (size / profile.block) + loss


@kernel
def compose(
    memory: Memory, profile: Record, parts: Singles, time: int, least: float, gain: float
) -> float:
    """Fill in the profile, whose noise is at `least` that. `gain` gives the shape its units.

    Returns the mean that was taken out of the shape.
    """
    cells, week, mean = profile.cells, profile.week, 0.0
    week[:] = 0
    for part in range(DETAIL):
        weight = WEIGHTS[memory.losses[part].argmin()]
        for cell in range(7 * cells):
            week[cell] += weight * parts[part, cell // cells, cell % cells]
    for cell in range(cells):
        mean += WEIGHTS[memory.losses[DAILY].argmin()] * parts[DAILY, 0, cell] / cells
    profile.trough = profile.crest = 0.0
    for cell in range(7 * cells):
        week[cell] -= mean
        profile.trough, profile.crest = (
            min(profile.trough, week[cell]),
            max(profile.crest, week[cell]),
        )
    profile.trough += profile.seasons.cycle.effects.min()
    profile.crest += profile.seasons.cycle.effects.max()
    rounding = 0.0 if profile.is_count else _OF_RESOLUTION * _resolution(memory.blocks[:, LEAST])
    profile.noise = max(_usual_of_blocks(memory.blocks, NOISE, profile.noise), rounding, least)
    if profile.noise == least:  # A constant stream takes its scale from what it has ever done.
        for error in memory.errors.ravel():
            profile.noise = (
                _OF_LARGEST * error if _OF_LARGEST * error > profile.noise else profile.noise
            )
    profile.move = max(_usual_of_blocks(memory.blocks, MOVE, profile.move), least)
    profile.is_still = False
    for block in memory.blocks:
        profile.is_still |= 2 * block[STILL] > block[BINS]
    if profile.width <= DAY:
        _find_local_noise(memory, profile, time, max(rounding / profile.noise, _QUIETEST))
        allowances.find_daily(memory.errors, profile, time, gain)
    else:
        profile.sights[:] = _DAYS
    if len(memory.weeks):
        allowances.find_yearly(memory.weeks, profile, time // WEEK)
    return mean


@kernel
def _resolution(moves: Singles) -> float:
    """Of values such as small counts: the least of the blocks' moves, if it has come in two."""
    least, count = math.inf, 0
    for move in moves:
        least = min(least, move or math.inf)
    for move in moves:
        count += 0 < move < 1.01 * least
    return least if count > 1 else 0.0


@kernel
def _usual_of_blocks(blocks: Singles, column: int, otherwise: float) -> float:
    found, count, fullest = np.empty(len(blocks), np.float32), 0, blocks[:, BINS].max()
    for block in blocks:
        if block[BINS] > fullest / 4:
            found[count], count = block[column] / block[BINS], count + 1
    return median_of(found, count) if count else otherwise


@kernel
def _find_local_noise(memory: Memory, profile: Record, time: int, quietest: float) -> None:
    periods, sizes, found = profile.periods, memory.errors[:, :, SIZE], np.empty(_DAYS, np.float32)
    medians, days = np.empty(periods), np.empty(periods)
    reach = int(periods > 8)
    for kind in range(2):
        is_whole = is_known(memory.values, kind)
        for period in range(periods):
            day = time // DAY - (period > part_of_day(time, periods))
            known = latest_days(sizes, period, day, kind, 1, found)
            profile.sights[kind, period] = known * is_whole
            if known <= SIGHTS_TO_KNOW:
                known = latest_days(sizes, period, day, -1, 1, found)
            medians[period], days[period] = median_of(found, known) * known, known
        for period in range(periods):
            total = count = 0.0
            for near in range(period - reach, period + reach + 1):
                total, count = total + medians[near % periods], count + days[near % periods]
            bins = count * DAY / periods / profile.width
            share = max(total / max(count, 1) / profile.noise, quietest)
            is_seen = days[period] >= SIGHTS_TO_KNOW
            profile.local_noise[kind, period] = share ** (is_seen * bins / (bins + _HALF_TRUST))
