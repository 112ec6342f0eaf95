"""Follows the level of each total, and scores a bin against it.

A total's expected value is its level times its seasonal shape. The level is a Kalman filter's:
a running mean whose memory the drift limits. One more track, the last, follows the volume, which
is the sum of the totals that a bin has.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.compiled import kernel

TRACK = np.dtype(
    [
        ("level", "f8"),
        ("doubt", "f8"),  # one over the number of bins that the level rests on
        ("former", "f8"),  # the level before the latest change settled
        ("smoothed", "f8"),  # the EWMA of the residuals (w)
        ("smoothed_variance", "f8"),  # (V)
        # The rest is about the latest bin.
        ("observed", "f8"),
        ("expected", "f8"),
        ("variance", "f8"),
        ("shape", "f8"),
    ]
)
# A total's variance is unit * mean + white * mean^2. Counts are Poisson at 1 and 0.
NOISE = np.dtype([("unit", "f8"), ("white", "f8")])
FAST, SLOW = 0, 1  # the scores of one bin, and of the EWMA

WEIGHT = 0.1  # of the latest bin in the EWMA
CLIP = 4.0  # standard deviations: no bin teaches the level or the EWMA more than this
MOST_DOUBT = 10.0  # at which a level is as good as forgotten
_PADDING = 0.02  # units added to every mean, so that one count on an idle total is no alarm
# A replayed total starts afresh after two time constants of the EWMA this far out.
_SHIFTED_SCORE, _SHIFTED_BINS = 6.0, 20


@kernel
def _deviate(observed: float, expected: float, unit: float, white: float) -> float:
    """The signed root of the negative binomial deviance, whose tails are close to normal."""
    count, mean, size = observed / unit, expected / unit, 1 / white
    gap = count - mean
    half = count * math.log(count / mean) - (count + size) * math.log1p(gap / (mean + size))
    return math.copysign(math.sqrt(2 * max(half, 0.0)), gap)


@kernel
def _score(track: Record, noise: Record, inflation: float, frozen: bool) -> tuple[float, float]:
    # An uncertain level may be half a count too low even where nothing was ever counted.
    padding = noise.unit * (_PADDING + (inflation - 1) / 2)
    mean = track.expected + padding
    plain = mean * (noise.unit + noise.white * mean)
    track.variance = plain * inflation
    reach = CLIP * math.sqrt(track.variance + noise.unit**2)
    residual = min(max(track.observed - track.expected, -reach), reach)
    track.smoothed += WEIGHT * (residual - track.smoothed)
    track.smoothed_variance = (1 - WEIGHT) ** 2 * track.smoothed_variance + WEIGHT**2 * plain
    # A level that is not learning makes the same error in every bin, which does not average out.
    track.smoothed_variance += (
        (track.variance - plain) * WEIGHT * (2 - WEIGHT if frozen else WEIGHT)
    )
    # Bernstein's term, for the skew of small counts.
    skew = max(track.smoothed, 0.0) * WEIGHT * noise.unit / 3
    fast = _deviate(track.observed + padding, mean, noise.unit, noise.white) / math.sqrt(inflation)
    return fast, track.smoothed / math.sqrt(track.smoothed_variance + skew)


@kernel
def compare(
    tracks: Records, noise: Records, values: Floats, shape: Floats, drift: float, frozen: bool
) -> Floats:
    """Update the EWMAs with one bin, and give FAST and SLOW scores by track. NaN is missing."""
    totals = len(values)
    scores = np.full((2, totals + 1), np.nan)
    observed = expected = inflated = 0.0
    present = 0
    for at in range(totals):
        track = tracks[at]
        track.doubt = min(track.doubt + drift, MOST_DOUBT)
        track.shape, track.observed = shape[at], values[at]
        track.expected = track.level * shape[at]
        if not math.isnan(values[at]):
            inflation = 1 + track.doubt * shape[at]
            scores[FAST, at], scores[SLOW, at] = _score(track, noise[at], inflation, frozen)
            observed += values[at]
            expected += track.expected
            inflated += inflation
            present += 1
    volume = tracks[totals]
    volume.observed, volume.expected = observed, expected
    if present:
        both = _score(volume, noise[totals], inflated / present, frozen)
        scores[FAST, totals], scores[SLOW, totals] = both
    return scores


@kernel
def learn(tracks: Records, noise: Records) -> None:
    """Move the levels towards the bin that was just compared."""
    for at in range(len(tracks) - 1):
        track = tracks[at]
        if not math.isnan(track.observed):
            reach = CLIP * math.sqrt(track.variance + noise[at].unit ** 2)
            track.doubt /= 1 + track.doubt * track.shape
            step = track.doubt * min(max(track.observed - track.expected, -reach), reach)
            track.level = max(track.level + step, 0.0)


@kernel
def replay(
    tracks: Records, noise: Records, values: Floats, shapes: Floats, drift: float
) -> tuple[Floats, Floats, Floats]:
    """Run through a history: the scores, the expected values and the inflation of the variance."""
    bins, totals = values.shape
    scores = np.empty((2, bins, totals + 1))
    expected, inflation = np.empty((bins, totals + 1)), np.empty((bins, totals + 1))
    run, seen, exposure = np.zeros(totals), np.zeros(totals), np.zeros(totals)
    for now in range(bins):
        latest = compare(tracks, noise, values[now], shapes[now], drift, False)
        inflated, present = 0.0, 0
        for at in range(totals + 1):
            scores[FAST, now, at], scores[SLOW, now, at] = latest[FAST, at], latest[SLOW, at]
            expected[now, at] = tracks[at].expected
            inflation[now, at] = 1 + tracks[at].doubt * tracks[at].shape
            if at < totals and not math.isnan(values[now, at]):
                inflated, present = inflated + inflation[now, at], present + 1
        inflation[now, totals] = inflated / present if present else 1.0
        learn(tracks, noise)
        for at in range(totals):
            if abs(latest[SLOW, at]) <= _SHIFTED_SCORE:
                run[at] = seen[at] = exposure[at] = 0
            elif not math.isnan(values[now, at]):
                run[at] += 1
                seen[at] += values[now, at]
                exposure[at] += shapes[now, at]
            if run[at] >= _SHIFTED_BINS:
                track = tracks[at]
                track.level, track.doubt = seen[at] / exposure[at], 1 / exposure[at]
                track.smoothed = run[at] = seen[at] = exposure[at] = 0
    return scores, expected, inflation
