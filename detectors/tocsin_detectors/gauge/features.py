"""Which bins are candidates, and the unit-free features by which those are scored."""

import numpy as np

from tocsin_detectors.arrays import Record, Singles
from tocsin_detectors.baseline.tracking import SIGHTS_TO_KNOW
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.records import (
    DRIFT,
    ERROR,
    FEATURES,
    HEIGHT,
    HIGH,
    JUMP,
    LOG,
    LONG,
    MEASURES,
    MEDIAN,
    PEAKS,
    POOLS,
    RARE,
    RATIOS,
    RECORD,
    SPREAD,
    STEP,
    USUAL,
    Z,
)

# Each statistic of the error is pooled with its like: single bins, three bins, means, or the drift.
_POOL_OF = np.array([0, 0, 0, 1, 2, 2, 3, -1, -1, 0, 0, 1, 2, 1])
_LEAST_FEATURE, _LARGEST_FEATURE = -0.25, 255.0


@kernel
def leader_of(found: Singles, typical: Record, out: Record, side: int, least: float) -> int:
    """The statistic that is furthest over its usual peak on one side, or -1 if none is.

    Those of single bins need only reach `least` of theirs. Slow ones, which stay near their peaks
    for hours, must pass the high ones.
    """
    inverses, sign, top, leader = typical.inverses, 1 - 2 * side, 0.0, -1
    per_unit = sign / out.stretch
    for at in range(SPREAD):
        height = found[at] * (per_unit if at < LOG else sign)
        ratio = height * inverses[side, USUAL, at]
        is_slow = at in (LONG, DRIFT) and height * inverses[side, HIGH, at] <= 1
        if (
            ratio > max(top, least if at in (ERROR, Z) else 1.0)
            and _POOL_OF[at] >= 0
            and not is_slow
        ):
            top, leader = ratio, at
    return leader


@kernel
def describe_bin(
    state: Record,
    profile: Record,
    typical: Record,
    out: Record,
    found: Singles,
    side: int,
    features: Singles,
) -> bool:
    """The features of a departure towards one side. Returns whether it is past a rare peak."""
    running, inverses, sign = state.running, typical.inverses, 1 - 2 * side
    per_unit, peak = sign / out.stretch, out.stretch / inverses[side, USUAL, ERROR]
    for at in range(SPREAD):
        height = found[at] * (per_unit if at < LOG else sign)
        for number in range(PEAKS):
            features[number * SPREAD + at] = height * inverses[side, number, at]
    error, noise = sign * found[ERROR], state.track.normal.noise
    features[RATIOS] = error / max(out.stretch * profile.envelope[out.period, side], peak / 4)
    features[RATIOS + 1] = sign * found[STEP] / noise / (1.1 + running.hour_noise) / 4
    features[RATIOS + 2] = 4 * error / out.everyday_range
    features[RATIOS + 3] = 4 * sign * found[MEDIAN] / out.everyday_range
    record = out.stretch / inverses[side, RECORD, HEIGHT]
    features[RATIOS + 4] = 2 * (sign * found[HEIGHT] - record) / peak

    for at in range(POOLS, MEASURES):
        features[at] = 0.0
    for at in range(SPREAD):  # The clearest of each kind of statistic.
        if _POOL_OF[at] >= 0:
            pool, rare = POOLS + 2 * _POOL_OF[at], features[RARE * SPREAD + at]
            features[pool] = max(features[pool], min(rare, features[HIGH * SPREAD + at]))
            features[pool + 1] = max(features[pool + 1], min(rare, features[RECORD * SPREAD + at]))

    is_rare = features[POOLS:MEASURES].max() > 1

    features[MEASURES] = 4 * peak / out.everyday_range
    features[MEASURES + 1] = inverses[side, USUAL, ERROR] / inverses[side, RECORD, ERROR] - 1
    features[MEASURES + 2] = inverses[side, USUAL, ERROR] / inverses[side, USUAL, JUMP]
    features[MEASURES + 3] = 4 * inverses[side, USUAL, ERROR] / inverses[side, USUAL, LONG]
    features[MEASURES + 4], features[MEASURES + 5] = 1 + running.hour_noise, 1 + running.day_noise
    features[MEASURES + 6] = out.noise / state.track.normal.noise
    features[MEASURES + 7] = 2 / max(typical.blocks, 0.05)
    features[MEASURES + 8] = out.sights < SIGHTS_TO_KNOW
    features[MEASURES + 9] = (out.below if side else out.above) / peak
    features[MEASURES + 10] = side
    for at in range(2):
        features[MEASURES + 11 + at] = 4 * typical.scatter[at]
        features[MEASURES + 13 + at] = typical.tails[at]
    for at in range(FEATURES):  # Much like log(1 + x), but it takes a tenth of the time.
        size = min(max(features[at], np.float32(_LEAST_FEATURE)), np.float32(_LARGEST_FEATURE))
        root = np.sqrt(np.sqrt(np.sqrt(np.float32(1) + size)))
        features[at] = np.float32(8) * (root - np.float32(1))
    return bool(is_rare)
