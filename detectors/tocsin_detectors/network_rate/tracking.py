"""Follows the level of each total, and scores a bin against it.

A total's expected value is its level times its seasonal shape. The level is a Kalman filter's:
a running mean whose memory the drift limits. One more track, the last, follows the volume, which
is the sum of the totals that a bin has. All values here are measured from the model's floor.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.compiled import kernel

TRACK = np.dtype(
    [
        ("level", "f8"),
        ("level_variance", "f8"),  # one over the number of bins that the level rests on
        ("former", "f8"),  # the level without the latest change that settled
        # A total that settled on its own may come back on its own.
        ("earlier", "f8"),  # the level that it left
        ("earlier_bins", "f8"),  # for how many more bins that is remembered
        ("return_evidence", "f8"),  # the log-likelihood ratio that it is back (a CUSUM)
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
MOST_VARIANCE = 10.0  # at which a level is as good as forgotten
_PADDING = 0.02  # units added to every mean, so that one count on an idle total is no alarm
# A replayed total starts afresh after two time constants of the EWMA this far out.
_SHIFTED_SCORE, _SHIFTED_BINS = 6.0, 20
_RETURNED = CLIP**2 / 2  # the log-likelihood ratio of one bin that is far from the new level
# A partner's likely part in returning traffic, over its share of all totals: twice for being on
# one side of two, and twice again because partners are unequal.
_PARTNER_SHARE = 4.0


@kernel
def deviate(observed: float, expected: float, unit: float, white: float) -> float:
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
    observed = max(track.observed, 0.0) + padding  # a total may fall through its floor
    fast = deviate(observed, mean, noise.unit, noise.white) / math.sqrt(inflation)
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
        track.level_variance = min(track.level_variance + drift, MOST_VARIANCE)
        track.shape, track.observed = shape[at], values[at]
        track.expected = track.level * shape[at]
        if not math.isnan(values[at]):
            inflation = 1 + track.level_variance * shape[at]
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
def _loosen_partners(tracks: Records, noise: Records, regained: float) -> None:
    """Traffic that returns to a total is also counted at its other end, which may be anywhere."""
    whole = abs(regained)
    for at in range(len(tracks) - 1):
        whole += tracks[at].level
    for at in range(len(tracks) - 1):
        track, unit = tracks[at], noise[at].unit
        if track.level_variance:  # A given baseline has none.
            gap = _PARTNER_SHARE * regained * track.level / whole
            variance = (track.level + unit) * (unit + noise[at].white * track.level)
            track.level_variance = min(track.level_variance + gap**2 / variance, MOST_VARIANCE)


@kernel
def restore(tracks: Records, noise: Records, values: Floats, shape: Floats, elapsed: int) -> None:
    """Before a bin is compared, give each total that has come back the level that it left."""
    regained = 0.0
    for at in range(len(values)):
        track, unit, white = tracks[at], noise[at].unit, noise[at].white
        track.earlier_bins = max(track.earlier_bins - elapsed, 0.0)
        if not track.earlier_bins or math.isnan(values[at]):
            continue
        # The new level rests on few bins, so it may be half a count too low.
        padding = unit * (_PADDING + track.level_variance * shape[at] / 2)
        to_level = deviate(values[at] + padding, track.level * shape[at] + padding, unit, white)
        to_earlier = deviate(values[at] + padding, track.earlier * shape[at] + padding, unit, white)
        # A bin that fits neither level is news, not a return.
        evidence = track.return_evidence + (to_level**2 - to_earlier**2) / 2
        track.return_evidence = max(evidence, 0.0) if abs(to_earlier) < CLIP else 0.0
        if track.return_evidence > _RETURNED:
            regained += track.earlier - track.level
            track.level = track.former = track.earlier
            track.smoothed = track.earlier_bins = 0.0
    if regained:
        _loosen_partners(tracks, noise, regained)


@kernel
def learn(tracks: Records, noise: Records) -> None:
    """Move the levels towards the bin that was just compared."""
    for at in range(len(tracks) - 1):
        track = tracks[at]
        if not math.isnan(track.observed):
            reach = CLIP * math.sqrt(track.variance + noise[at].unit ** 2)
            track.level_variance /= 1 + track.level_variance * track.shape
            step = track.level_variance * min(max(track.observed - track.expected, -reach), reach)
            # The former level drifts with the present one, or it would be stale when it returns.
            share = track.former / track.level if track.former < track.level else 1.0
            track.former = max(track.former + share * step, 0.0)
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
            inflation[now, at] = 1 + tracks[at].level_variance * tracks[at].shape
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
                track.level, track.level_variance = seen[at] / exposure[at], 1 / exposure[at]
                track.smoothed = run[at] = seen[at] = exposure[at] = 0
    return scores, expected, inflation
