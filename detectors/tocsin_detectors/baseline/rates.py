"""The shape of counts: a rate for each cell of the week, from pooled sums.

Medians are too coarse for small counts. So days far from the median are left out and the rest are
summed. Working days depart from a flat rate, weekends from working days, and single weekdays from
their kind, each only in windows where the counts demand it. Sharp edges survive and noise does not.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Singles
from tocsin_detectors.baseline.composing import is_known
from tocsin_detectors.baseline.memory import (
    DAILY,
    DETAIL,
    WEEKDAY,
    WEEKEND,
    Memory,
    latest_days,
    median_of,
)
from tocsin_detectors.baseline.profile import kind_of_day
from tocsin_detectors.baseline.tracking import SIGHTS_TO_KNOW
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY

_WORKING, _WEEKEND, _ALL = 0b0011111, 0b1100000, 0b1111111  # weekdays, Monday lowest
_OUTLIER, _ROUNDS = 2.8, 3  # standard deviations from the centre, which moves this often
_HOUR = 48  # and a day is compared over this part of it on each side of a cell
_NEAR = 8  # the scatter of a cell is the median over this part of the day on each side
# A correction must pass this many variances for each e-fold of the windows that were searched.
_SIGNIFICANT = 1.7
_CLEAR_DETAIL = 4.0  # standard errors
_MEDIAN_STEP = 0.954  # between two draws of a standard normal law


@kernel
def _score(rate: float, centre: float, weight: float) -> float:
    """In Poisson standard deviations, by Anscombe's (1948) root."""
    return 2 * (math.sqrt(rate * weight + 0.375) - math.sqrt(centre * weight + 0.375))


@kernel
def _dispersions(memory: Memory) -> Floats:
    """By cell: the variance from one day to the next of its kind, over Poisson's."""
    values, weights = memory.values, memory.weights
    days, cells = values.shape
    found, own = np.empty(max(days, cells), np.float32), np.empty(cells, np.float32)
    for cell in range(cells):
        count = 0
        for day in range(1, days):
            weight = min(weights[day, cell], weights[day - 1, cell])
            if weight > 0 and kind_of_day(day * DAY) == kind_of_day((day - 1) * DAY):
                found[count] = abs(_score(values[day, cell], values[day - 1, cell], weight))
                count += 1
        own[cell] = median_of(found, count) if count else math.nan
    dispersions = np.empty(cells)
    for cell in range(cells):
        count = 0
        for near in range(cell - cells // _NEAR, cell + cells // _NEAR + 1):
            found[count] = own[near % cells]
            count += not math.isnan(found[count])
        dispersions[cell] = max((median_of(found, count) / _MEDIAN_STEP) ** 2, 1.0)
    return dispersions


@kernel
def _centres(memory: Memory, weekdays: int, parent: Floats, is_kind: bool) -> Floats:
    """By cell: the middle of a kind of day. A weekday departs only as far as nearly all do.

    It is NaN where one day alone would have to show it.
    """
    days, cells = memory.values.shape
    centres, found = np.full(cells, np.nan), np.empty(days, np.float32)
    for cell in range(cells):
        count = 0
        for day in range(days):
            found[count] = memory.values[day, cell]
            count += weekdays >> day % 7 & 1 and memory.weights[day, cell] > 0
        if count >= SIGHTS_TO_KNOW:
            median_of(found, count)
            low, high = count // 7, count - 1 - (count + 1) // 6
            if is_kind:  # Most events add counts, so the middle of many days is taken low.
                low, high = (
                    ((count - 1) // 2, count // 2) if count < 10 else (count // 3, count // 3)
                )
            centres[cell] = min(max(parent[cell], found[low]), found[high])
    return centres


@kernel
def _pool(memory: Memory, weekdays: int, centres: Floats, dispersions: Floats) -> Floats:
    """By cell: the counts and the weight of the days that are near the centre, by mean shift.

    A day is judged on the cell, and on the hour or so around it.
    """
    days, cells = memory.values.shape
    sums, scores, reach = np.zeros((2, cells)), np.empty(cells), cells // _HOUR
    for _ in range(_ROUNDS):
        sums[:] = 0
        for day in range(days):
            values, weights = memory.values[day], memory.weights[day]
            for cell in range(cells * (weekdays >> day % 7 & 1)):
                score = _score(values[cell], centres[cell], weights[cell])
                scores[cell] = 0.0 if math.isnan(score) else score / math.sqrt(dispersions[cell])
            for cell in range(cells * (weekdays >> day % 7 & 1)):
                around = 0.0
                for near in range(max(cell - reach, 0), min(cell + reach + 1, cells)):
                    around += min(max(scores[near], -_OUTLIER), _OUTLIER)
                is_near = max(scores[cell] ** 2, around**2 / (2 * reach + 1)) < _OUTLIER**2
                if is_near and weights[cell] > 0 and not math.isnan(centres[cell]):
                    sums[0, cell] += weights[cell] * values[cell]
                    sums[1, cell] += weights[cell]
        for cell in range(cells):
            centres[cell] = sums[0, cell] / sums[1, cell] if sums[1, cell] else centres[cell]
    return sums


@kernel
def _refined(memory: Memory, weekdays: int, parent: Floats, dispersions: Floats) -> Floats:
    """Correct a shape by these days' counts, in windows from the whole day down to one cell."""
    is_kind = weekdays in (_WORKING, _WEEKEND, _ALL)
    centres = _centres(memory, weekdays, parent, is_kind)
    sums, shape, cells = _pool(memory, weekdays, centres, dispersions), parent.copy(), len(parent)
    reach, due = cells, np.empty(cells)
    while reach >= 0:
        width = min(2 * reach + 1, cells)
        needed = _SIGNIFICANT * math.log(max(cells / width, 16) * (1 if is_kind else 7))
        for cell in range(cells):
            due[cell] = sums[1, cell] * shape[cell]
        seen = expected = variance = 0.0
        for cell in range(cells):
            if not cell or width < cells:
                seen = expected = variance = 0.0
                for near in range(cell - width // 2, cell - width // 2 + width):
                    at = near - cells * (near >= cells)
                    seen, expected = seen + sums[0, at], expected + due[at]
                    variance += dispersions[at] * due[at]
            if (seen - expected) ** 2 * 2 > needed * variance:
                ratio = (seen + 0.5) / (expected + 0.5)
                surprise = (2 * expected * (math.sqrt(ratio) - 1)) ** 2 / variance
                shape[cell] *= max(1 + max(1 - (needed / surprise) ** 2, 0.0) * (ratio - 1), 1e-9)
        reach = cells // 8 if reach == cells else reach // 2 if reach else -1
    return shape


@kernel
def _find_details(memory: Memory, shapes: Floats, dispersions: Floats, details: Singles) -> None:
    """By kind of day and slot: the median of what it adds to its cells, where that is clear."""
    (days, cells), slots, found = memory.values.shape, details.shape[1], np.empty(6, np.float32)
    weights = np.zeros(cells)
    for cell in range(cells):
        count = 0
        for day in range(days):
            weights[cell] += max(memory.weights[day, cell], 0.0)
            count += memory.weights[day, cell] > 0
        weights[cell] *= cells / slots / max(count, 1) / dispersions[cell]
    for slot in range(slots):
        usual, cell = 1.0, slot * cells // slots
        for kind in range(2):
            count = latest_days(memory.details, slot, 6, kind, 1, found)
            if count >= SIGHTS_TO_KNOW:
                found[count], weight = usual, shapes[kind, cell] * weights[cell]
                middle = median_of(found, count + 1 - count % 2)
                is_clear = abs(_score(middle, 1.0, weight)) > _CLEAR_DETAIL / math.sqrt(count / 1.5)
                usual = (middle * weight + 0.5) / (weight + 0.5) if is_clear else 1.0
            details[kind, slot] = usual - 1


@kernel
def rate_parts(memory: Memory, parts: Singles, details: Singles) -> float:
    """Fill in what `shape_parts` does, as shares of a working day's mean rate, and return that."""
    days, cells = memory.values.shape
    total = weight = 0.0
    for day in range(days):
        for cell in range(cells):
            if memory.weights[day, cell] > 0:
                weight += memory.weights[day, cell]
                total += memory.weights[day, cell] * memory.values[day, cell]
    flat = (total + 0.5) / (weight + 0.5)
    if not is_known(memory.values, -1):
        return flat
    dispersions, shapes = _dispersions(memory), np.full((2, cells), flat)
    has_weekend = is_known(memory.values, 1)
    first = _WORKING if is_known(memory.values, 0) else _WEEKEND if has_weekend else _ALL
    working = _refined(memory, first, shapes[0], dispersions)
    weekend = _refined(memory, _WEEKEND * has_weekend, working, dispersions)
    mean = 0.0
    for cell in range(cells):
        shapes[0, cell], shapes[1, cell] = working[cell], weekend[cell]
        mean += working[cell] / cells
    for weekday in range(7):
        parent = shapes[kind_of_day(weekday * DAY)]
        own = _refined(memory, 1 << weekday, parent, dispersions)
        for cell in range(cells):
            parts[DAILY, weekday, cell] = working[cell] / mean - 1
            parts[WEEKEND, weekday, cell] = (parent[cell] - working[cell]) / mean
            parts[WEEKDAY, weekday, cell] = (own[cell] - parent[cell]) / mean
    if len(memory.details):
        _find_details(memory, shapes, dispersions, details)
    for part in range(DETAIL + 1):  # Each has its whole weight, and without it would miss by this.
        sizes = details.ravel() if part == DETAIL else parts[part].ravel()
        memory.losses[part], lost = 1.0, 0.0
        for size in sizes:
            lost += abs(float(size)) / len(sizes)
        memory.losses[part, -1] += lost
    return mean
