"""Baselines in the course of a fit, many at a time: where they start, and how they take in bins."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records, Singles
from tocsin_detectors.baseline.composing import compose, shape_parts, try_weights
from tocsin_detectors.baseline.memory import (
    DETAIL,
    WEIGHTS,
    Memory,
    blank_memory,
    forget_block,
    median_of,
    memorise,
    memory_of,
    rescale,
    scalable,
    transform,
)
from tocsin_detectors.baseline.profile import Details, blank_profile, swing_of
from tocsin_detectors.baseline.rates import rate_parts
from tocsin_detectors.baseline.tracking import least_noise, rebase
from tocsin_detectors.compiled import kernel
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy import episodes

Arrays = dict[str, NDArray[Any]]

# Consecutive bins of one series, within one block, that have just been stepped.
PART = np.dtype(
    [
        ("row", "i8"),
        *((name, "i8") for name in ("start", "stop")),  # among the bins of all parts
        ("block", "i8"),
        ("is_new", "?"),  # it is the block's first part
        ("is_first", "?"),  # and this fit's
        ("is_last", "?"),
        # These are filled in by learning it.
        ("change", "i8"),  # the last of its bins at which another normal took over, or -1
        ("stretch", "f8"),  # the noise of that normal over the former one's
    ],
    align=True,
)

# The level starts from this many bins. Counts use as many more as it takes to count so much.
_FIRST_BINS, _FIRST_COUNTS = 12, 20
_SETTLED_BLOCKS = 7  # After these, a day changes a shape of counts too little to make it anew.
_LARGEST_WHOLE = 32_000
# The weights of the shape's parts before they have been tried, and how many bins that is worth.
_PRIOR_WEIGHTS, _PRIOR_BINS = np.array([1, 1, 0.5, 0]), 4


def blank_arrays(grid: Grid, count: int, is_count: bool) -> Arrays:
    """Those of so many models, stacked."""
    profiles = blank_profile(grid, is_count).repeat(count)
    details = np.zeros((count, 1 + is_count, profiles["slots"][0]), np.int16)
    return {"profile": profiles, "detail": details, **blank_memory(profiles[0], count)._asdict()}


class Baselines:
    """It changes its stacked arrays and tracks in place."""

    def __init__(self, arrays: Arrays, tracks: Records) -> None:
        profiles, details = arrays["profile"], arrays["detail"]
        memory = Memory(*(arrays[name] for name in Memory._fields))
        # The parts of each shape, before their weights.
        parts = np.zeros((len(profiles), DETAIL, 7, profiles["cells"][0]), np.float32)
        self._arrays = profiles, details, memory, parts, np.zeros(details.shape, np.float32)
        self._tracks = tracks

    def start(self, row: int, values: Floats, exposures: Floats, slope: float) -> None:
        """Set a first level and noise. A total's values are its increments."""
        profiles, _, memory, _, _ = self._arrays
        _start(profiles[row], self._tracks[row], memory.losses[row], values, exposures, slope)

    def learn(self, parts: Records, seen: Records, times: Ints) -> None:
        """Take in a part of each series, and make its profile anew."""
        tracks = self._tracks.copy()  # Numba would compile anew for those that are not adjacent.
        _learn_parts(*self._arrays, tracks, parts, seen, times)
        self._tracks[:] = tracks


@kernel
def _start(
    profile: Record, track: Record, losses: Singles, values: Floats, exposures: Floats, slope: float
) -> None:
    first = np.empty(8 * _FIRST_BINS)
    count, moves, total, exposure, pooled = 0, 0.0, 0.0, 0.0, 0
    for at in range(len(values)):
        if count < len(first) and not math.isnan(values[at]):
            first[count] = values[at] - slope * (at + 1)
            moves += abs(first[count] - first[max(count - 1, 0)])
            if count < _FIRST_BINS or total < _FIRST_COUNTS:
                own = exposures[at] if len(exposures) else 1.0
                total, exposure, pooled = total + own * first[count], exposure + own, pooled + 1
            count += 1
    level = median_of(first, min(count, _FIRST_BINS))
    track.normal.level = (max(total, 0.0) + 0.5) / exposure if profile.is_count else level
    move = max(moves / max(count - 1, 1), least_noise(track))
    profile.noise = profile.move = track.normal.swing = track.normal.noise = move
    for part in range(0 if profile.is_count else DETAIL + 1):
        for trial in range(len(WEIGHTS)):
            doubt = abs(WEIGHTS[trial] - _PRIOR_WEIGHTS[part])
            losses[part, trial] = _PRIOR_BINS * move * doubt
    track.observed, track.bins, track.exposure = track.normal.level, _FIRST_BINS, exposure / pooled
    track.progress.slope = slope
    track.is_total, track.is_flipped = profile.is_total, profile.is_flipped


@kernel
def _find_parts(memory: Memory, profile: Record, time: int, parts: Singles, raw: Singles) -> float:
    for blank in (parts.ravel(), raw.ravel()):
        transform(blank, 0.0, 0.0)
    if profile.is_count:
        return rate_parts(memory, parts, raw)
    return shape_parts(memory, profile, time, parts, raw)


@kernel
def _quantise(sizes: Singles, whole: Details) -> float:
    """Returns the unit."""
    unit = 0.0
    for size in sizes:
        unit = max(unit, abs(float(size)) / _LARGEST_WHOLE)
    for at, size in enumerate(sizes):
        whole[at] = int(size / unit) if unit else 0
    return unit


@kernel
def _change_normal(memory: Memory, profile: Record, track: Record, time: int) -> float:
    """Returns how many times as noisy the new one is."""
    normal = track.normal
    gain = 1.0 if profile.is_count else scalable(normal.swing / swing_of(profile))
    stretch = normal.noise / profile.noise
    forget_block(memory, profile, time)
    rescale(memory, gain, scalable(stretch))
    profile.move, profile.noise = profile.move * stretch, normal.noise
    transform(profile.seasons.cycle.effects, gain, 0.0)
    return scalable(stretch)


@kernel
def _learn_parts(
    profiles: Records,
    details: Details,
    memories: Memory,
    shapes: Singles,
    raw_details: Singles,
    tracks: Records,
    parts: Records,
    seen: Records,
    times: Ints,
) -> None:
    for part in parts:
        profile, track, memory = profiles[part.row], tracks[part.row], memory_of(memories, part.row)
        shape, raw, now = shapes[part.row], raw_details[part.row], times[part.stop - 1]
        until, part.change = part.stop, -1
        for at in range(part.start, part.stop):
            if seen[at].action >= episodes.SETTLE:
                until, part.change = min(until, at), at
        if part.is_new:
            transform(memory.blocks[part.block % len(memory.blocks)], 0.0, 0.0)
        own = slice(part.start, until)
        if not profile.is_count:
            if part.is_first:
                _find_parts(memory, profile, times[part.start], shape, raw)
            try_weights(memory, profile, shape, raw, seen[own], times[own])
        memorise(memory, profile, seen[own], times[own], part.block)
        if part.change >= 0:
            part.stretch = _change_normal(memory, profile, track, times[until])
            own = slice(part.change + 1, part.stop)
            memorise(memory, profile, seen[own], times[own], part.block)
        is_steady = part.block > _SETTLED_BLOCKS and part.change < 0 and not track.is_young
        if profile.is_count and is_steady and part.block % _SETTLED_BLOCKS and not part.is_last:
            continue

        usual, rise = _find_parts(memory, profile, now, shape, raw), 0.0
        gain = track.normal.level * usual if profile.is_count else 1.0
        mean = compose(memory, profile, shape, now, least_noise(track), gain)
        unit = _quantise(raw.ravel(), details[part.row].ravel())
        profile.detail_unit = unit * WEIGHTS[memory.losses[DETAIL].argmin()]
        track.normal.swing, track.normal.noise = swing_of(profile), profile.noise
        if track.is_young:  # While the offset follows the day, the level cannot follow the offset.
            rise = track.normal.level * (usual - 1) if profile.is_count else usual + mean
            factor = usual if profile.is_count else 1.0
            transform(memory.values.ravel(), 1 / factor, 0.0 if profile.is_count else -rise)
            transform(memory.weights.ravel(), factor, 0.0)
            track.bins += part.stop - part.start
        rebase(track, profile, details[part.row], now, rise)
