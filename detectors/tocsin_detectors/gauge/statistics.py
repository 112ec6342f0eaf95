"""The running statistics of a stream's errors."""

import math

from tocsin_detectors.arrays import Record, Singles
from tocsin_detectors.baseline.profile import ABOVE, BELOW
from tocsin_detectors.baseline.tracking import offset_span, relative_move
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.records import (
    DRIFT,
    ERROR,
    HEIGHT,
    JUMP,
    LOG,
    LONG,
    MEDIAN,
    RISE,
    SHORT,
    SPREAD,
    STEP,
    USUAL,
    Z_LEAST,
    Z_MEAN,
    Z_MEDIAN,
    Z,
)

# Spans in bins. An hour is a 24th of a block, but no fewer bins than the first of these.
_FEWEST_IN_HOUR, _QUICK, _SHORT, _LONG, _FEWEST_IN_SPREAD = 6, 2, 10, 30, 24
# For normal noise, this many usual peaks of Z_MEDIAN are about five standard deviations.
_LIMIT, _LEAST_LIMIT = 2.3, 5.5
_MOST_MOVE, _CALMEST = 4.0, 0.02  # times the usual move
_LOG_FLOOR = 0.002  # times the noise, which is added to take a logarithm
_SLACKS = 0.2, 0.5  # of the two CUSUMs, in limits
_DRIFT_PACE = 0.5  # times the noise in a block, so that a large drift has lasted for days
_FURTHEST = 1e12


@kernel
def _clipped(value: float, most: float) -> float:
    return min(max(value, -most), most)


@kernel
def _middle(one: float, two: float, three: float) -> float:
    return max(min(one, two), min(max(one, two), three))


@kernel
def _bin_limit(state: Record, typical: Record, out: Record) -> float:
    """It does not rise during an episode, of which a refit may have learned."""
    side, kept = ABOVE if out.error > 0 else BELOW, state.running.limits
    limit = max(_LIMIT / typical.inverses[side, USUAL, Z_MEDIAN], _LEAST_LIMIT)
    kept[side] = min(kept[side], limit) if state.episode.signal and kept[side] else limit
    return float(out.noise * kept[side])


@kernel
def update(state: Record, profile: Record, typical: Record, out: Record, found: Singles) -> float:
    """Take in a bin, before the baseline does, and write its statistics into `found`.

    Returns the error that would be clear in this bin alone.
    """
    running, track, error = state.running, state.track, out.error
    if out.elapsed > offset_span(profile):
        forget(running, False)
    limit = _bin_limit(state, typical, out)
    hour, errors = max(profile.block / 24, _FEWEST_IN_HOUR), running.errors
    z, tamed = _clipped(error / out.noise, _FURTHEST), _clipped(error, 2 * limit)
    jump, step = error - running.quick, error - running.hourly
    running.quick += jump / _QUICK
    running.hourly += _clipped(step, limit) / hour
    running.short += (tamed - running.short) / _SHORT
    running.long += (tamed - running.long) / _LONG
    running.z_mean += (tamed / out.noise - running.z_mean) / _SHORT
    reach = max(math.copysign(1, track.offset) * running.drift, 0.0)
    reach += _DRIFT_PACE * track.normal.noise / profile.block
    running.drift = _clipped(track.offset, reach) * (not track.is_young)
    rise = running.rise + out.observed - track.observed
    running.rise = rise * (1 - 1 / hour)
    span = max(hour, _FEWEST_IN_SPREAD)
    if not out.above + out.below:  # The moves of what recurs are not the stream's noise.
        move = min(relative_move(track, profile, out) + _CALMEST, _MOST_MOVE)
        running.spread += (move - 1 - running.spread) / span

    found[ERROR], found[JUMP], found[STEP], found[RISE] = error, jump, step, rise
    found[HEIGHT] = out.observed - out.job - track.normal.level
    found[MEDIAN] = _middle(error, errors[0], errors[1])
    found[SHORT], found[LONG], found[DRIFT] = running.short, running.long, running.drift
    found[LOG], padding = 0.0, _LOG_FLOOR * track.normal.noise
    if out.floor == 0 and out.observed >= 0:
        factor = (out.observed + padding) / (max(out.observed - error, 0.0) + padding)
        found[LOG] = math.log(factor) * (abs(track.normal.level) / track.normal.noise + 4)
    found[Z], found[Z_MEDIAN] = z, _middle(z, running.z[0], running.z[1])
    found[Z_MEAN] = running.z_mean
    found[Z_LEAST] = _middle(
        min(z, running.z[0], running.z[1]), max(z, running.z[0], running.z[1]), 0.0
    )
    found[SPREAD] = running.spread * math.sqrt(
        span / _FEWEST_IN_SPREAD / min(1 + running.spread, 1.0)
    )

    # What has just begun must not count as the noise before it, so these lag.
    size = min(abs(errors[1] - errors[2]) / track.normal.noise, 100.0) - 1
    running.hour_noise += (size - running.hour_noise) / hour
    running.day_noise += (size - running.day_noise) / profile.block
    errors[2], errors[1], errors[0] = errors[1], errors[0], error
    running.z[1], running.z[0] = running.z[0], z
    for at in range(2):
        _accumulate(
            running.onsets[at],
            _clipped((out.observed - out.expected) / limit, 1.0),
            _SLACKS[at],
            out,
        )
    return limit


@kernel
def _accumulate(onset: Record, distance: float, slack: float, out: Record) -> None:
    sign = math.copysign(1.0, onset.sum)
    total = abs(onset.sum) + sign * distance - slack
    if total <= 0 or not onset.sum:
        sign, total = math.copysign(1.0, distance), max(abs(distance) - slack, 0.0)
        onset.bins = onset.excess = 0.0
    if not onset.bins or sign * (out.observed - onset.peak) > 0:
        onset.peak, onset.usual = out.observed, out.expected
    onset.sum = sign * min(total, 1.0)
    onset.bins += out.elapsed if onset.bins else 1
    onset.excess += (out.observed - out.expected) * (out.elapsed if onset.bins > 1 else 1)


@kernel
def forget(running: Record, is_new_normal: bool) -> None:
    """Drop what an episode has left in the means, and after a new normal in the noise too."""
    running.quick = running.hourly = running.short = running.long = running.z_mean = 0.0
    running.rise = running.spread = 0.0
    running.z[0] = running.z[1] = running.errors[0] = running.errors[1] = 0.0
    running.onsets[0].sum = running.onsets[1].sum = 0.0
    if is_new_normal:
        running.hour_noise = running.day_noise = running.errors[2] = 0.0
