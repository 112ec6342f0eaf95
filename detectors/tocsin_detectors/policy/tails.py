"""Counts a statistic's peaks as they come, and turns the counts into a limit for every budget.

It is the estimate of `limits.tail_limit`, from a histogram with forgetting in place of the peaks.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Singles
from tocsin_detectors.compiled import kernel
from tocsin_detectors.policy import limits
from tocsin_detectors.policy.limits import (
    EXCESS_GAP,
    EXCESSES,
    FEW_INCIDENTS,
    FEWEST_PEAKS,
    INCIDENT_SHARE,
    Tail,
)

# Limits are kept for these logarithms of the false alarms in a bin.
LOG_RATES = -2.0 * np.arange(1, 13)
STEPS, _LOWEST, _GROWTH = 240, 0.25, 1.03
_EDGES = _LOWEST * _GROWTH ** np.arange(STEPS + 1)
# With few peaks the fitted law allows almost anything. So a limit is at most this many times its
# floor, or the record times a power of how much rarer it is. With none, it is the first of those.
_UNKNOWN, _BEYOND_RECORD, _FEWEST_BINS = 1.8, 0.2, 20
_FORGOTTEN = 0.05  # of a peak


class Tables(NamedTuple):
    """Of the candidate laws of one `Tail`."""

    scale: float
    log_prior: Singles
    log_density: Singles  # by excess
    survival: Singles  # by law, then by excess


@cache
def tables_of(tail: Tail) -> Tables:
    assert tail.scale
    log_density = np.log(limits.densities(tail, EXCESSES)).reshape(-1, len(EXCESSES)).T
    arrays = limits.LOG_PRIOR.ravel(), log_density, limits.candidates(tail)[2]
    return Tables(tail.scale, *(np.ascontiguousarray(each, np.float32) for each in arrays))


@kernel
def count_peak(counts: Singles, height: float) -> None:
    if height > _LOWEST:
        counts[int(min(math.log(height / _LOWEST) / math.log(_GROWTH), STEPS - 1))] += 1


@kernel
def forget(counts: Singles, kept: float) -> None:
    for step in range(STEPS):
        counts[step] *= kept * (counts[step] > _FORGOTTEN)


@kernel
def limit_at(ladder: Singles, rate: float) -> float:
    """The height that is passed `rate` times a bin, by a line through the nearest two."""
    place = max(math.log(rate) / LOG_RATES[0] - 1, 0.0)
    at = min(int(place), len(ladder) - 2)
    return float(ladder[at] + (place - at) * (ladder[at + 1] - ladder[at]))


@kernel
def _passed_by(counts: Singles, wanted: float) -> tuple[int, float]:
    """The highest step that so many peaks reach, and how many do."""
    step, above = STEPS, 0.0
    while step and above < wanted:
        step -= 1
        above += counts[step]
    return step, above


@kernel
def _below_incidents(counts: Singles, first: int, above: float) -> tuple[int, float]:
    """The step from which the few highest peaks stand far above the rest, and how many are left."""
    most = max(INCIDENT_SHARE * above, min(FEW_INCIDENTS, (above - 1) / 2))
    stop, left, higher, last = STEPS, above, 0.0, 0.0
    for step in range(STEPS - 1, first - 1, -1):
        if counts[step] and higher <= most:
            excess = _EDGES[step + 1] - _EDGES[first]
            if last > EXCESS_GAP * excess:
                stop, left = step + 1, above - higher
            higher, last = higher + counts[step], excess
    return stop, left


@kernel
def fill_limits(
    counts: Singles, bins: float, tables: Tables, floor: Floats, ladder: Singles
) -> None:
    """For each of `LOG_RATES`, from the peaks of so many bins. None is below the `floor`."""
    first, above = _passed_by(
        counts, min(2 * math.sqrt(bins), _passed_by(counts, math.inf)[1] / 1.5)
    )
    for at in range(len(ladder)):
        wanted = bins * math.exp(LOG_RATES[at])
        ladder[at] = max(floor[at], _EDGES[_passed_by(counts, wanted)[0]] * (wanted > above > 0))
        ladder[at] *= _UNKNOWN if bins < _FEWEST_BINS else 1
    if above < FEWEST_PEAKS:
        return
    record = _EDGES[_passed_by(counts, 0.5)[0]]
    stop, above = _below_incidents(counts, first, above)
    posterior, spacing = tables.log_prior.copy(), math.log(EXCESSES[1] / EXCESSES[0])
    for step in range(first, stop):
        if counts[step]:
            excess = ((_EDGES[step] + _EDGES[step + 1]) / 2 - _EDGES[first]) / tables.scale
            place = min(max(math.log(excess / EXCESSES[0]) / spacing + 0.5, 0), len(EXCESSES) - 1)
            count, density = counts[step], tables.log_density[int(place)]
            for law in range(len(posterior)):
                posterior[law] += count * density[law]
    best, total, passed = posterior.max(), 0.0, np.zeros(len(EXCESSES), np.float32)
    for law in range(len(posterior)):
        if posterior[law] > best - 10:
            weight, survival = np.exp(posterior[law] - best), tables.survival[law]
            total += weight
            for place in range(len(passed)):
                passed[place] += weight * survival[place]
    place = 0
    for at in range(len(ladder)):
        share = math.exp(LOG_RATES[at]) * bins / above * total
        while place < len(passed) - 2 and passed[place + 1] > share:
            place += 1
        if share < passed[0]:
            fall = math.log(passed[place] / max(passed[place + 1], 1e-37))
            further = min(math.log(passed[place] / share) / max(fall, 1e-9), 1.0)
            excess = EXCESSES[place] * math.exp(spacing * further) * tables.scale
            rarity = max(math.exp(-LOG_RATES[at]) / bins, math.e)
            most = max(_UNKNOWN * floor[at], record * rarity**_BEYOND_RECORD)
            ladder[at] = max(ladder[at], min(_EDGES[first] + excess, most))
