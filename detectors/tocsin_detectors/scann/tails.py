"""How heavy a tail is, and a limit for each feature from its own tail.

The density has one limit, which the burstiest feature sets. These keep the others in view.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.compiled import kernel
from tocsin_detectors.policy.limits import (
    Tail,
    block_limit,
    excursion_peaks,
    tail_limit,
    without_incidents,
)

# Quantiles that events rarely reach tell how heavy the tail is, after Pickands (1975).
_SHOULDER, _SHAPES = np.array([0.8, 0.95, 0.9875]), (0.07, 0.6)
_HEAVIER = 0.15  # the far tail's shape exceeds the shoulder's by about this, for Student's t too
_SHAPE_SDS = (0.15, 0.35)  # of those shapes: a heavy shoulder says little of what lies beyond
_EVENT_SHARES = (0.03, 0.001)  # of the peaks: beyond a light shoulder, a far one is an incident
_OWN_BUDGET = 0.25  # the share of the budget that the features' own limits spend between them
_FEWEST_READINGS = 320  # of a feature, so that four lie beyond its shoulder
_ABOVE_RECURRING = 1.5  # times the largest jump that recurs
# A block is a day, or more where a day has too few bins for its peak to show the tail.
_FEWEST_BLOCKS, _SHORTEST_BLOCK, _HIGHEST_CHANCE = 5, 256, 0.25
_ABOVE_RECORD = 2.0  # each bin is judged alone, so a record is soon beaten
# One far spike may be an incident. Two are a tail that the shoulder does not show.
_SPIKES, _ABOVE_SPIKES = 2, 1.5
_LONE = 0.5  # the neighbours of a spike are under this share of its height
INCIDENT_GAP = 10.0  # no tail leaves a gap of this factor below its highest values


def tail_of(*statistics: Floats) -> Tail:
    """By the heaviest of their shoulders."""
    steps = np.maximum([np.diff(np.quantile(each, _SHOULDER)) for each in statistics], 1e-9)
    shape = np.clip(np.log(steps[:, 1] / steps[:, 0]).max() / np.log(4) + _HEAVIER, *_SHAPES)
    shape_sd = np.interp(shape, _SHAPES, _SHAPE_SDS)
    events = np.exp(np.interp(shape, _SHAPES, np.log(_EVENT_SHARES)))
    return Tail(shape=float(shape), shape_sd=float(shape_sd), event_share=float(events))


@kernel
def departures(residuals: Floats, points: Floats, precision: Floats) -> Floats:
    """How far each feature is from its level, and from what the others predict; NaN if absent.

    The `points` are the residuals in standard units, with their gaps filled.
    """
    found = np.full((2, len(points), points.shape[1]), np.nan)
    for at in range(len(points)):
        for column in range(points.shape[1]):
            if not math.isnan(residuals[at, column]):
                pull = 0.0
                for other in range(points.shape[1]):
                    pull += precision[column, other] * points[at, other]
                found[0, at, column], found[1, at, column] = abs(points[at, column]), abs(pull)
    return found


def peaks_of(statistics: Floats, ordinary: Bools) -> Floats:
    """One for each excursion. A run of wild bins is one, however it dips."""
    floor = float(np.quantile(statistics[ordinary], 0.75))
    return excursion_peaks(np.where(ordinary, statistics, np.nan), floor)


def limit_of(
    statistics: Floats, ordinary: Bools, rate: float, day: int, tail: Tail, margin: float
) -> float:
    """By the statistic's peaks, but no further out than its usual days allow. A `day` is in bins.

    A few bad days would make a fitted tail so heavy that the next incident passed.
    """
    bins, peaks = len(statistics), peaks_of(statistics, ordinary)
    fitted = tail_limit(peaks, bins, rate, tail)
    size = max(day, _SHORTEST_BLOCK)
    if bins < _FEWEST_BLOCKS * size or rate * size > _HIGHEST_CHANCE:
        return fitted
    highest = statistics[bins % size :].reshape(-1, size).max(axis=1)
    by_day = block_limit(np.maximum(highest, 1e-9), rate * size, _ABOVE_RECORD * highest.max())
    return min(fitted, margin * by_day)


def own_limits(found: Floats, counted: Bools, recurring: Bools, rate: float, day: int) -> Floats:
    """A limit for both `departures` of each feature, or infinity if too little is known."""
    limits = np.full((2, found.shape[2]), np.inf)
    for column, both in enumerate(found.transpose(2, 0, 1)):
        known = ~np.isnan(both[0])
        if (known & counted).sum() < _FEWEST_READINGS:
            continue
        # Bursts that a rhythm hides from one departure's shoulder show in the other's.
        tail, ordinary = tail_of(*both[:, known & counted]), counted[known] | recurring[known]
        for kind, each in enumerate(both[:, known]):
            limit = limit_of(each, ordinary, _OWN_BUDGET * rate / limits.size, day, tail, 1.0)
            if limit > 0:
                recurs = each[recurring[known]].max(initial=0)
                spike = _spike(each)
                limits[kind, column] = max(limit, _ABOVE_RECURRING * recurs, _ABOVE_SPIKES * spike)
    return limits


def _spike(heights: Floats) -> float:
    """The height that `_SPIKES` lone bins reach, if they are not far beyond any tail."""
    lone = np.maximum(heights[:-2], heights[2:]) < _LONE * heights[1:-1]
    spikes = np.sort(heights[1:-1][lone])
    spikes = without_incidents(spikes, INCIDENT_GAP) if len(spikes) > _SPIKES else spikes
    return float(spikes[-_SPIKES]) if len(spikes) >= _SPIKES else 0.0
