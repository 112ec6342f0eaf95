"""Follows the normal rate from bin to bin: a Kalman filter on its log."""

import math

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel

# The variance of a level that is known only roughly: to about 50%.
ROUGH_VARIANCE = 0.25
# Keeps the rate of a stream that has long been zero within reach of a recovery.
LOWEST_LEVEL = math.log(1e-6)
# Hours quieter than this share of the average wander no further.
QUIETEST_SHAPE = 0.05
# An error in the rate misleads about this many bins in a row before an alarm is decided.
_SHARED_BY = 4.0


@kernel
def restart(baseline: Record, level: float, level_variance: float, wander_variance: float) -> None:
    baseline.level, baseline.level_variance = max(level, LOWEST_LEVEL), level_variance
    baseline.wander, baseline.wander_variance, baseline.covariance = 0.0, wander_variance, 0.0


@kernel
def advance(baseline: Record, parameters: Record, index: int, weekday: int, shape: float) -> None:
    """Move to a later bin, growing less sure of the rate."""
    elapsed = max(index + 1 - baseline.next_bin, 1)
    memory = parameters.memory if elapsed == 1 else parameters.memory ** float(elapsed)
    baseline.wander *= memory
    baseline.covariance *= memory
    baseline.wander_variance += (1 - memory**2) * (parameters.wander - baseline.wander_variance)
    growth = parameters.drift * elapsed
    blind = parameters.blind_days >> weekday & 1
    if blind:
        # Held back during an event, which would otherwise soon pass for the daily cycle.
        growth += parameters.blind_drift / (1 + baseline.more_odds + baseline.fewer_odds) ** 2
    if blind != parameters.blind_days >> baseline.weekday & 1:
        growth += parameters.blind_jump
    baseline.level_variance = min(baseline.level_variance + growth, 4 * ROUGH_VARIANCE)
    bound = math.sqrt(baseline.level_variance * baseline.wander_variance)
    baseline.covariance = max(baseline.covariance, -bound)
    taper = parameters.taper
    baseline.reach = math.exp(-taper * math.log(max(shape, QUIETEST_SHAPE))) if taper else 1.0
    baseline.next_bin, baseline.weekday = index + 1, weekday


@kernel
def rate_variance(baseline: Record) -> float:
    """The variance of the log of the rate."""
    reach: float = baseline.reach
    total: float = baseline.level_variance + reach * (
        reach * baseline.wander_variance + 2 * baseline.covariance
    )
    return max(total, 0.0)


@kernel
def fresh_share(baseline: Record, parameters: Record, noise: float) -> float:
    """How much of a bin's surprise is its own, and not an error in the rate that others share."""
    step = parameters.drift + baseline.reach**2 * parameters.wander * (1 - parameters.memory**2)
    if parameters.blind_days >> baseline.weekday & 1:
        step += parameters.blind_drift
    tracking: float = step / 2 + math.sqrt(step**2 / 4 + step * noise)
    shared: float = _SHARED_BY * max(rate_variance(baseline) - tracking, 0.0)
    return 1 - shared / (noise + tracking + shared)


@kernel
def learn(baseline: Record, relative_error: float, noise: float, weight: float) -> None:
    """Take in a count that is normal with probability `weight`."""
    total = rate_variance(baseline) + noise
    level_part = baseline.level_variance + baseline.reach * baseline.covariance
    wander_part = baseline.reach * baseline.wander_variance + baseline.covariance
    gain = weight * rate_variance(baseline) / total
    # The gamma-Poisson update, which unlike a linear one holds for sparse counts.
    change = gain * relative_error
    error = relative_error if abs(change) < 1e-9 else math.log1p(max(change, -0.99)) / gain
    baseline.level = max(baseline.level + weight * level_part / total * error, LOWEST_LEVEL)
    baseline.wander += weight * wander_part / total * error
    baseline.level_variance = max(baseline.level_variance - weight * level_part**2 / total, 0.0)
    baseline.wander_variance = max(baseline.wander_variance - weight * wander_part**2 / total, 0.0)
    baseline.covariance -= weight * level_part * wander_part / total
