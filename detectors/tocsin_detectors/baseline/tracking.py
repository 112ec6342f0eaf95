"""Follows a series from bin to bin: what is expected, and what each action of the policy changes.

A bin is expected at level + offset + gain * shape, plus any job. The offset is an exponentially
weighted mean of the errors over a quarter of a block, and it drains into the level over four.

For counts the gain is level + offset, so the shape is in proportion. They may come as a rate, with
the exposure behind it, as a share comes with its total.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.baseline import trend
from tocsin_detectors.baseline.cycle import effect_at
from tocsin_detectors.baseline.profile import (
    ABOVE,
    BELOW,
    WEEKS_AHEAD,
    Details,
    kind_of_day,
    part_of_day,
    shape_at,
    swing_of,
)
from tocsin_detectors.baseline.progress import PROGRESS, begin_episode, end_episode, from_jobs
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.policy import episodes

# In the stream's units, so that it outlasts a refit. A gain is `swing` over the profile's.
NORMAL = np.dtype([("level", "<f8"), ("swing", "<f4"), ("noise", "<f4")])

# Of the open episode, weighted towards its end. Values are from the level, and shapes in swings.
_MOMENTS = "bins", "shape", "variance", "covariance", "move", "last_shape"
MOMENTS = np.dtype([("value", "<f8"), ("last_value", "<f8"), *((x, "<f4") for x in _MOMENTS)])

TRACK = np.dtype(
    [
        ("normal", NORMAL),
        ("last_bin", "<i8"),  # with data
        ("reading", "<f8"),  # in that bin
        ("observed", "<f8"),  # the same, or a total's increment
        ("offset", "<f4"),
        ("pace", "<f4"),  # its change in a bin, while it has to follow the day
        ("shape", "<f4"),  # times the gain, in the last bin
        ("error", "<f4"),  # and by how much that bin was off
        ("bins", "<f4"),  # behind the level
        ("exposure", "<f4"),  # of a usual bin
        ("is_young", "?"),  # the shape was not known for the last bin
        ("is_total", "?"),
        ("is_flipped", "?"),
        ("has_been_negative", "?"),
        # What follows is mostly zeros, which take no room at the end of a stored state.
        ("changed_at", "<i8"),  # when another normal last took over
        ("former", NORMAL),
        ("resolution", "<f4"),  # for a stream that has stopped moving
        ("moments", MOMENTS),
        ("progress", PROGRESS),
    ]
)

# One bin, in the stream's units.
_OUTLOOK = (
    *("observed", "expected", "shape", "job", "above", "below", "floor"),
    "error",  # beyond the allowances, which are `above` and `below`
    "move",
    "noise",  # at this time
    "stretch",  # the present noise over the profile's
    "gain",
    "everyday_range",
    *("exposure", "fullness"),  # the second is over that of a usual bin
    "response",  # of the expected value to the level
    *("origin", "scale"),  # which turn a value into a reading
)
OUTLOOK = np.dtype(
    [
        *((x, "f8") for x in _OUTLOOK),
        *((x, "i8") for x in ("elapsed", "period", "sights", "is_yearly")),
        ("signal", "i8"),  # of the open episode
    ]
)

# What `learning` needs of each bin. `value` is without the level, the jobs and the cycle, or NaN.
# For counts it is a multiple of `weight`, which is what those three would have counted.
_SEEN = "value", "weight", "error", "move", "rise"
SEEN = np.dtype([*((x, "f4") for x in _SEEN), ("action", "i1")])
UNSEEN = -1  # in place of an action: the bin has no data, or its episode has lasted a block

# Spans as shares of a block. Where the shape is not known yet, the offset has to follow the day.
_OFFSET_SPAN, _YOUNG_SPAN, LEVEL_SPAN = 1 / 4, 1 / 64, 4
_SHORTEST_SPANS = 18, 2  # bins
_FEWEST_COUNTS = 50.0, 10.0  # in those spans
_LEAST_COUNT = 1e-6  # that a usual bin is expected to have
SIGHTS_TO_KNOW = 2
_CLIP = 4.0  # times the noise: a larger error moves the offset no further
_STEEPEST = 0.5  # of what is expected: how far a morning may get ahead of a young offset
_SLIGHT = 1.5  # times the noise: a jump in the expected value that does no harm
_PLAIN = 3.0  # times the noise
_NOISE_RANGE = 4.0  # times the noise is from the 5th to the 95th percentile of a normal law
_CORRELATED = 20.0  # bins are worth one independent one, when an episode shows its gain
_BY_CHANCE = (
    2.0  # over the root of its bins: how far the logarithm of an episode's noise may be off
)
_SMOOTHEST = 0.01  # times the noise: the least that a usual move is taken for
_FLAT = 1e-6  # of its former noise: that of a stream that has stopped moving
_DRIFT_ERRORS = 2.5, -1.0  # standard errors that a drift's slope must pass, later and at first
_LONGEST_LEARNED = 0.9  # of a block, so that an episode is not seen twice at one time of day


@kernel
def least_noise(track: Record) -> float:
    """Just above rounding errors, so that a constant stream has a noise to divide by."""
    return float(1e-14 * abs(track.normal.level) + track.resolution + 1e-30)


@kernel
def expect(
    track: Record,
    profile: Record,
    episode: Record,
    details: Details,
    index: int,
    time: int,
    reading: float,
    exposure: float,
    out: Record,
) -> None:
    """Fill in the outlook for a bin, whose `reading` is NaN if it has none. `time` is local."""
    normal, kind, period = track.normal, kind_of_day(time), part_of_day(time, profile.periods)
    out.elapsed, out.period, out.signal = index - track.last_bin, period, episode.signal
    out.sights = profile.sights[kind, period]
    out.exposure = track.exposure if math.isnan(reading) else exposure
    out.fullness = out.exposure / track.exposure
    level, offset = normal.level + track.progress.slope * out.elapsed, track.offset
    if profile.is_count and track.is_young and out.sights >= SIGHTS_TO_KNOW:
        offset = 0.0  # It stood in for the shape.
    out.gain, out.stretch = _gain(track, profile, level + offset), normal.noise / profile.noise
    out.noise = normal.noise * profile.local_noise[kind, period]
    shape = shape_at(profile, details, index, time)
    out.shape, out.response = out.gain * shape, 1 + profile.is_count * shape
    growth = abs(track.progress.slope) * profile.block / 2
    out.everyday_range = out.gain * (profile.crest - profile.trough) + _NOISE_RANGE * normal.noise
    out.everyday_range = max(out.everyday_range, growth)
    out.floor = -math.inf if track.has_been_negative else 0.0
    if offset < 0 == out.floor and out.shape < 0 < level and not track.is_young:
        offset *= max(1 + out.shape / level, 0.0)  # A slow evening does not empty the night.
    usual = out.gain * out.response if profile.is_count else level + offset + out.shape
    usual = max(usual, out.floor)

    out.origin, out.scale = (1.0, -1.0) if track.is_flipped else (0.0, 1.0)
    if track.is_total:
        out.origin, out.scale = track.reading, out.elapsed
    is_reset = track.is_total and reading < track.reading / 2  # It says nothing of its bin.
    observed = usual if is_reset else (reading - out.origin) / out.scale
    observed = max(observed, 0.0) if profile.is_count and observed < 0 else observed
    # A job comes on top of an open event.
    excess = observed - (usual if episode.signal == QUIET else episode.level)
    job, below, above = from_jobs(
        profile.seasons, track.progress, index, time, profile.width, excess
    )
    out.observed, out.expected, out.job = observed, max(usual + job, out.floor), job
    weekly, yearly = profile.allowance, profile.yearly
    day, week = time // DAY % 7, time // WEEK % WEEKS_AHEAD
    up = out.stretch * max(weekly[day, period, ABOVE], yearly[week, ABOVE])
    down = out.stretch * max(weekly[day, period, BELOW], yearly[week, BELOW])
    is_long = episode.signal != QUIET and 2 * (index - episode.began) > profile.block
    if profile.is_count and is_long:  # It could be ended by what was seen once, even of itself.
        up = down = 0.0
    error = observed - out.expected
    # To excuse one side of the noise itself would bias every mean.
    out.error = error - min(max(error, -down), up) * (abs(error) > _PLAIN * normal.noise)
    out.above, out.below = above + up, below + down
    out.is_yearly = yearly[week, ABOVE] + yearly[week, BELOW] > 0 and out.error != error
    out.move = abs(observed - track.observed)


@kernel
def _gain(track: Record, profile: Record, level: float) -> float:
    if profile.is_count:
        return float(max(level, _LEAST_COUNT / track.exposure))
    return float(track.normal.swing / swing_of(profile))


@kernel
def relative_move(track: Record, profile: Record, out: Record) -> float:
    """The bin's move over the usual one. It is 1 if both are nothing."""
    nothing = 100 * least_noise(track)
    return float((out.move + nothing) / (profile.move * out.stretch + nothing))


@kernel
def way_back(track: Record, profile: Record, out: Record) -> float:
    """How far the former normal is from what is expected of this bin."""
    normal, former = track.normal, track.former
    level = former.level - normal.level - track.offset
    if profile.is_count:
        return float(level * out.response)
    return float(level + (former.swing / normal.swing - 1) * out.shape)


@kernel
def apply_action(
    track: Record,
    profile: Record,
    episode: Record,
    action: int,
    reading: float,
    out: Record,
    seen: Record,
) -> None:
    """Take in a bin with data as the policy has decided, and note it in `seen`."""
    normal, progress = track.normal, track.progress
    normal.level += progress.slope * out.elapsed
    track.former.level += progress.former_slope * out.elapsed
    track.last_bin += out.elapsed
    track.reading, track.observed, track.shape = reading, out.observed, out.shape
    track.error = out.observed - out.expected
    track.has_been_negative |= out.observed < 0
    value, shape = out.observed - out.job - normal.level, out.shape / normal.swing
    cycle, departure = effect_at(profile.seasons.cycle, track.last_bin), value - out.shape
    seen.value, seen.weight = value - out.gain * cycle, 1.0
    if profile.is_count:
        rate, base = max(out.observed - out.job, 0.0), max(normal.level, out.gain / 4) * (1 + cycle)
        seen.value, seen.weight = rate / base, base * out.exposure
        track.exposure += (out.exposure - track.exposure) / min(track.bins, profile.block)
        departure = rate / out.response - normal.level
        value, shape = out.fullness * rate, out.fullness * out.response
    seen.error, seen.move, seen.rise = out.observed - out.expected, out.move, 0.0
    seen.action = action
    # A weekend may be a new normal until Monday, and must not be learned as no change. Nor is
    # what comes once a year a part of the week.
    if out.is_yearly or (episode.has_settled and track.last_bin - track.changed_at < profile.block):
        seen.value = math.nan
    if action == episodes.NORMAL:
        seen.rise = _follow(track, profile, out)
        return
    if action == episodes.BEGIN:
        _forget(track.moments)
        begin_episode(progress)
        track.pace = 0.0
    else:  # The move into an episode is not its noise.
        _remember(track.moments, profile, value, shape, out.move)
    trend.extend(progress.ramp, departure - track.offset, out.elapsed)
    lasted = track.last_bin - episode.began
    if action <= episodes.LULL and lasted > _LONGEST_LEARNED * profile.block:
        seen.action = UNSEEN
    if action == episodes.SETTLE and not track.moments.bins:
        _remember(track.moments, profile, value, shape, out.move)
    if action == episodes.RETURN or (action == episodes.SETTLE and _has_come_back(track, profile)):
        _return(track)
    elif action == episodes.SETTLE:
        _settle(track, profile, episode, out)
    if action >= episodes.END:
        _forget(track.moments)
        end_episode(progress)


@kernel
def _clipped(value: float, most: float) -> float:
    return min(max(value, -most), most)


@kernel
def offset_span(profile: Record) -> float:
    return float(max(_OFFSET_SPAN * profile.block, _SHORTEST_SPANS[0]))


@kernel
def _pull(track: Record, profile: Record, out: Record, is_young: bool) -> tuple[float, float]:
    """The offset's span, and how much of an error in this bin counts towards it."""
    span = (
        max(_YOUNG_SPAN * profile.block, _SHORTEST_SPANS[1]) if is_young else offset_span(profile)
    )
    if not profile.is_count:
        return span, 1.0
    span = max(span, _FEWEST_COUNTS[int(is_young)] / out.gain / track.exposure)
    return span, min(out.fullness, span / 2 / out.response)


@kernel
def _tamed(profile: Record, out: Record, error: float) -> float:
    """In a sparse stream most errors are tiny, and yet one count is no outlier."""
    chance = (
        math.sqrt((out.expected + 0.1 / out.exposure) / out.exposure) if profile.is_count else 0
    )
    return _clipped(error, _CLIP * max(out.noise, chance))


@kernel
def _follow(track: Record, profile: Record, out: Record) -> float:
    """Returns how far the level has risen under the values that are kept."""
    is_young, normal, rise = out.sights < SIGHTS_TO_KNOW, track.normal, 0.0
    span, weight = _pull(track, profile, out, is_young)
    if is_young:
        # Holt's (1957) method, as a level alone would lag behind the morning's rise.
        error = out.error if profile.crest > profile.trough else track.error
        if profile.is_count:  # Or an event would be followed before it had raised an alarm.
            tamed, steep = _tamed(profile, out, error), _clipped(error, _STEEPEST * out.expected)
            error = weight * (tamed if abs(tamed) > abs(steep) else steep)
        track.pace += (error / span / 2 - track.pace / 8) / span
        track.offset += track.pace + error / span
    else:
        if track.is_young:  # So quick an offset is mostly noise.
            most = math.inf if profile.is_count else _SLIGHT * out.noise
            track.offset, track.pace = track.offset - _clipped(track.offset, most), 0.0
        track.bins = min(track.bins + 1, LEVEL_SPAN * profile.block)
        if track.changed_at and track.bins < profile.block:  # It came from few bins, so go on.
            move = min(relative_move(track, profile, out), 2 * _CLIP)
            normal.noise *= 1 + (move - 1) / (track.bins + _CLIP)
        offset = track.offset + weight * _tamed(profile, out, out.error) / span
        rise = offset / track.bins
        normal.level += rise
        track.offset = offset - rise
    lowest = out.gain * max(1 - 2 * weight * out.response / span, 0.5) - normal.level
    if profile.is_count and track.offset < lowest:
        track.offset, track.pace = lowest, 0.0  # A rate falls little faster than zeros take it.
    track.is_young = is_young
    return 0.0 if profile.is_count else float(rise)


@kernel
def unfollow(track: Record, profile: Record, out: Record, error: float, bins: float) -> None:
    """Take back what the offset learned from an event's first bins, of this mean `error`."""
    span, weight = _pull(track, profile, out, track.is_young)
    if track.is_young and profile.is_count:
        track.offset -= min(weight * _tamed(profile, out, error) * bins / span, out.gain / 2)
        # The event may be only the noise of so quick an offset.
        chance = _CLIP * math.sqrt(out.gain / span / track.exposure)
        track.offset -= _clipped(track.offset, chance) * (error * track.offset < 0)
    if not track.is_young and error * track.offset > 0:
        learned = weight * _tamed(profile, out, error) * bins / span
        track.offset -= _clipped(learned, abs(track.offset))


@kernel
def is_running_away(track: Record, profile: Record, episode: Record, is_drift: bool) -> bool:
    """Whether the episode is a ramp that makes the stream move faster than it used to.

    A drift is too slow to prove that at once, so for a while it need only not disprove it.
    """
    ramp, usual = track.progress.ramp, track.progress.slope
    slope = trend.slope_of(ramp, episode)
    if is_drift and not slope and usual * episode.excess >= 0:
        is_new = ramp.bins < LEVEL_SPAN * profile.block
        return bool(episode.signal * trend.certainty(ramp) > _DRIFT_ERRORS[int(is_new)])
    return bool(abs(usual + slope) > abs(usual))


@kernel
def _forget(moments: Record) -> None:
    moments.bins = moments.value = moments.shape = moments.variance = moments.covariance = 0.0
    moments.move = moments.last_value = moments.last_shape = 0.0


@kernel
def _remember(moments: Record, profile: Record, value: float, shape: float, move: float) -> None:
    moments.bins += 1
    share = max(2 / (moments.bins + 1), 1 / profile.block)
    higher, later = value - moments.value, shape - moments.shape
    moments.value += share * higher
    moments.shape += share * later
    moments.variance = (1 - share) * (moments.variance + share * later * later)
    moments.covariance = (1 - share) * (moments.covariance + share * later * higher)
    moments.move += share * (move - moments.move)
    share = max(share, 1 / max(profile.block / 24, 4))
    moments.last_value += share * (value - moments.last_value)
    moments.last_shape += share * (shape - moments.last_shape)


@kernel
def _settle(track: Record, profile: Record, episode: Record, out: Record) -> None:
    """The episode's level, size and noise are normal from now on; or its pace, if it is a ramp."""
    normal, former, moments, progress = track.normal, track.former, track.moments, track.progress
    former.level = normal.level + track.offset
    former.swing, former.noise = normal.swing, normal.noise
    track.changed_at, progress.former_slope = track.last_bin, progress.slope
    slope = trend.slope_of(progress.ramp, episode)
    if slope:
        normal.level += track.offset + progress.ramp.mean + slope * progress.ramp.age
        progress.slope, track.offset = trend.combined(progress.slope, slope), 0.0
        return
    factor = np.float64(moments.move) / max(out.stretch * profile.move, _SMOOTHEST * normal.noise)
    factor **= max(1 - _BY_CHANCE**2 / moments.bins / np.log(factor) ** 2, 0.0)
    if profile.is_count:
        normal.level, track.offset = _episode_level(track, profile), 0.0
        normal.noise = max(factor, _FLAT) * normal.noise
        track.shape = normal.level * (out.response - 1)
        track.bins = min(track.bins, moments.bins + 1)
        return
    # The shape is taken to scale with the noise, as far as the episode does not show its gain.
    doubt = (normal.noise / normal.swing) ** 2 * _CORRELATED / moments.bins + _FLAT
    swing = (moments.covariance + doubt * factor * normal.swing) / (moments.variance + doubt)
    track.resolution = 0.0 if moments.move else _FLAT * normal.noise
    swing = max(swing, factor * normal.noise, least_noise(track))
    track.shape *= swing / normal.swing
    level = moments.value - swing * moments.shape
    normal.level += level
    normal.swing, normal.noise = swing, max(factor * normal.noise, least_noise(track))
    track.offset = moments.last_value - swing * moments.last_shape - level
    track.offset -= _clipped(track.offset, _SLIGHT * normal.noise)
    track.bins = min(track.bins, moments.bins + 1)


@kernel
def _episode_level(track: Record, profile: Record) -> float:
    moments = track.moments
    if profile.is_count:  # Half a count more, so that it is never 0.
        return float((moments.value + 0.5 / track.exposure / moments.bins) / moments.shape)
    return float(track.normal.level + moments.value)


@kernel
def _has_come_back(track: Record, profile: Record) -> bool:
    """Whether the episode was a recovery, too slow to be known for one when it began."""
    way = track.former.level - track.normal.level
    is_recent = track.last_bin - track.changed_at < LEVEL_SPAN * profile.block
    is_level = track.progress.slope == track.progress.former_slope
    left = _episode_level(track, profile) - track.former.level
    return bool(is_recent and is_level and 2 * abs(left) < abs(way))


@kernel
def _return(track: Record) -> None:
    normal, former, progress = track.normal, track.former, track.progress
    track.shape *= former.swing / normal.swing
    normal.level, normal.swing, normal.noise = former.level, former.swing, former.noise
    progress.slope, progress.former_slope = progress.former_slope, progress.slope
    track.offset, track.resolution, track.changed_at = 0.0, 0.0, track.last_bin


@kernel
def rebase(track: Record, profile: Record, details: Details, time: int, rise: float) -> None:
    """Go over to a new profile, and a level that is higher by `rise`. `time` is the last bin's.

    The offset takes up the jump that this makes, as far as that bin's error would be worse.
    """
    shape, gain = shape_at(profile, details, track.last_bin, time), _gain(track, profile, 0.0)
    if profile.is_count:
        gain = track.normal.level + track.offset
        if track.is_young:
            gain = max(gain + track.shape, _LEAST_COUNT / track.exposure) / (1 + shape)
        track.normal.level += rise
        track.offset, track.shape = gain - track.normal.level, gain * shape
        return
    shape *= gain
    error = track.error - (rise + shape - track.shape)
    kept = _clipped(error, abs(track.error) + _SLIGHT * track.normal.noise)
    track.error = track.error if track.is_young else kept
    track.offset += error - track.error
    track.normal.level += rise
    track.shape = shape
