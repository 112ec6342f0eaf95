"""Follows the features' usual levels. The density describes what is left: the residuals."""

import math
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.scann.density import regress

# One for each feature. All share one `count`, as different gains would loosen their relations.
TRACK = np.dtype([("level", "<f8"), ("count", "<f8"), ("heard", "<i8"), ("wild_run", "<i8")])

_AGES = 2**61  # older than any level
_WILD_RUN = 4  # wild readings in a row that are a new level
_NOTABLE_WIDENING = 1.15
_PLAUSIBLE = 6.0  # widened units that a level may have drifted


class Drift(NamedTuple):
    """How the levels move. Row k of a widening is for a level that is 2**k bins old."""

    memory: Floats  # of length 1
    unit: Floats  # the size of a residual
    wild: Floats  # a residual beyond this teaches nothing
    usual_gap: Floats  # bins between readings
    step_precision: Floats  # the inverse covariance of the moves from bin to bin, in units
    to_components: Floats  # from units to combinations that drift independently
    from_components: Floats
    component_widening: Floats
    own_widening: Floats


@kernel
def _widening(table: Floats, age: int, column: int) -> float:
    place = min(math.log(max(age, 1)) / math.log(2), len(table) - 1.001)
    row = int(place)
    return float(table[row, column] + (place - row) * (table[row + 1, column] - table[row, column]))


@kernel
def _plausible(offset: float, age: int, column: int, drift: Drift) -> float:
    """As much of an offset as could be drift. More would drag the other features' levels along."""
    reach = _PLAUSIBLE * _widening(drift.own_widening, age, column)
    return math.copysign(reach, offset) if abs(offset) > reach else offset


@kernel
def _catch_up(tracks: Records, offsets: Floats, age: int, drift: Drift) -> None:
    """After a pause, put down to drift the part of the offsets that drift would explain."""
    size, widest = len(tracks), 1.0
    explained, plausible = np.zeros(size), np.empty(size)
    for at in range(size):
        plausible[at] = _plausible(offsets[at], age, at, drift)
    for component in range(size):
        widening, along = _widening(drift.component_widening, age, component), 0.0
        widest = max(widest, widening)
        for at in range(size):
            along += plausible[at] * drift.to_components[at, component]
        for at in range(size):
            explained[at] += along * (1 - 1 / widening) * drift.from_components[component, at]
    for at in range(size):
        offsets[at] -= explained[at]
        tracks[at].level += explained[at] * drift.unit[at]
        tracks[at].count = min(tracks[at].count, 1 / (1 - widest**-2))


@kernel
def implied(tracks: Records, index: int, values: Floats, drift: Drift) -> Floats:
    """For each gap in one bin's values, its level plus the drift that the others show."""
    size, age = len(tracks), int(_AGES)
    offsets, precision = np.empty(size), np.zeros((size, size))
    for at in range(size):
        age = min(age, index - tracks[at].heard)
    for at in range(size):
        offsets[at] = _plausible((values[at] - tracks[at].level) / drift.unit[at], age, at, drift)
    for component in range(size):
        weight = _widening(drift.component_widening, age, component) ** -2
        for row in range(size):
            along = weight * drift.to_components[row, component]
            for column in range(size):
                precision[row, column] += along * drift.to_components[column, component]
    regress(offsets, np.zeros(size), precision)
    for at in range(size):
        offsets[at] = tracks[at].level + offsets[at] * drift.unit[at]
    return offsets


def restarted(tracks: Records, index: int, values: Floats) -> Records:
    """Tracks that start again from this bin's values."""
    fresh, present = tracks.copy(), ~np.isnan(values)
    fresh["level"][present], fresh["heard"][present] = values[present], index
    fresh["count"], fresh["wild_run"] = 1, 0
    return fresh


@kernel
def follow(tracks: Records, index: Ints, values: Floats, drift: Drift, jointly: bool) -> Floats:
    """Each bin's residuals, from earlier bins only. It updates `tracks` in place.

    Unless `jointly`, which is slower, gaps are simply skipped.
    """
    size = len(tracks)
    residuals, offsets = np.empty(values.shape), np.empty(size)
    nothing, returning = np.zeros(size), np.empty(size, np.bool_)
    for row in range(len(index)):
        age, whole = int(_AGES), True
        for at in range(size):
            residuals[row, at] = math.nan
            offsets[at] = (values[row, at] - tracks[at].level) / drift.unit[at]
            if not math.isnan(offsets[at]):
                age = min(age, index[row] - tracks[at].heard)
        if age == _AGES:
            continue
        for at in range(size):
            returning[at], own_age = False, index[row] - tracks[at].heard
            if jointly and own_age - age > drift.usual_gap[at]:
                # Its level may have drifted while it was away, so this reading only resets it.
                widening = _widening(drift.own_widening, own_age, at)
                if widening > _NOTABLE_WIDENING and abs(offsets[at]) < _PLAUSIBLE * widening:
                    returning[at], offsets[at] = True, np.nan
            whole &= not math.isnan(offsets[at])
        if jointly and not whole:
            regress(offsets, nothing, drift.step_precision)
        if jointly and age > 1:
            _catch_up(tracks, offsets, age, drift)
        calm = True
        for at in range(size):
            if not math.isnan(values[row, at]):
                calm &= abs(offsets[at] * drift.unit[at]) <= drift.wild[at]
        for at in range(size):
            track, offset = tracks[at], offsets[at] * drift.unit[at]
            track.count = min(track.count + 1, drift.memory[0])
            present = not math.isnan(values[row, at])
            if present:
                track.heard = index[row]
                track.wild_run = track.wild_run + 1 if abs(offset) > drift.wild[at] else 0
                if returning[at]:
                    track.level = values[row, at] - offset
                else:
                    residuals[row, at] = offset
            if track.wild_run == _WILD_RUN:
                track.level, track.wild_run = values[row, at], 0
            elif abs(offset) <= drift.wild[at] and (present or calm):
                track.level += offset / track.count
    return residuals
