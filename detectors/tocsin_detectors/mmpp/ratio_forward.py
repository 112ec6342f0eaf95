"""The live filter of a ratio: that of a count, whose rate is in proportion to each bin's `of`."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline import trend
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET, UP
from tocsin_detectors.mmpp import forward, records

# How a share is made a count.
SCALE = np.dtype(
    [
        ("usual_of", "f8"),  # the profile is of a bin with this denominator
        ("is_flipped", "?"),  # most succeed, so the rest are counted
    ]
)
# Sums over some bins.
POOL = np.dtype([("count", "f8"), ("expected", "f8"), ("of", "f8")])
STATE = np.dtype(
    [
        ("counts", records.STATE),
        ("scale", SCALE),
        ("exposure", "f8"),  # of the latest bin
        ("more", POOL),  # since the likeliest onset of each kind of event
        ("fewer", POOL),
        ("episode_so_far", POOL),
        ("episode_to_latest", POOL),
    ]
)

# Failures come in clumps, as one client retries. With `min_change: auto`, fewer than this many
# beyond what is expected are no alarm, however improbable.
_FEWEST_EVENTS = 4.5


@kernel
def _add(pool: Record, keep: bool, count: float, expected: float, of: float) -> None:
    pool.count = keep * pool.count + count
    pool.expected = keep * pool.expected + expected
    pool.of = keep * pool.of + of


@kernel
def _pool(state: Record, verdict: Record, index: int, count: float, of: float) -> None:
    counts, so_far = state.counts, state.episode_so_far
    episode, mean = counts.episode, verdict.expected
    _add(state.more, counts.more.began < index, count, mean, of)
    _add(state.fewer, counts.fewer.began < index, count, mean, of)
    if episode.signal == QUIET:
        return
    if episode.opened == index and episode.began < index:
        run = state.more if (episode.signal == UP) != state.scale.is_flipped else state.fewer
        _add(so_far, False, run.count, run.expected, run.of)
    else:
        _add(so_far, episode.opened < index, count, mean, of)
    if episode.latest == index:
        _add(state.episode_to_latest, False, so_far.count, so_far.expected, so_far.of)


@kernel
def _as_shares(verdict: Record, pool: Record, origin: float, sign: float, of: float) -> None:
    lower, upper = (
        origin + sign * min(verdict.lower / of, 1.0),
        origin + sign * min(verdict.upper / of, 1.0),
    )
    verdict.lower, verdict.upper = min(lower, upper), max(lower, upper)
    verdict.expected = origin + sign * min(verdict.expected / of, 1.0)
    if verdict.signal != QUIET:
        verdict.peak = origin + sign * pool.count / pool.of
        verdict.usual = origin + sign * min(pool.expected / pool.of, 1.0)
        verdict.excess = sign * (pool.count - pool.expected)


@kernel
def step_streams(
    all_parameters: Records,
    profiles: NDArray[np.float32],
    states: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    index: Ints,
    week_slot: Ints,
    shares: Floats,
    denominators: Floats,
    all_rules: Records,
    scratch: Records,
    verdicts: Records,
    traces: Records,
    totals: Floats,
) -> None:
    """`totals` gets the denominator of each bin's episode. `all_rules` are written to."""
    slots, evidence = profiles.shape[1] // 7, scratch[0]
    for stream, row in enumerate(rows):
        parameters, state, rules = all_parameters[row], states[row], all_rules[row]
        counts, usual_of = state.counts, state.scale.usual_of
        origin, sign = (1.0, -1.0) if state.scale.is_flipped else (0.0, 1.0)
        for at in range(starts[stream], stops[stream]):
            verdict, is_seen = verdicts[at], denominators[at] > 0 and not math.isnan(shares[at])
            of = denominators[at] if is_seen else usual_of
            count = sign * (shares[at] - origin) * of if is_seen else math.nan
            state.exposure = of / usual_of
            shape = float(profiles[row, week_slot[at]]) * state.exposure
            forward.expect(counts, parameters, index[at], week_slot[at] // slots, shape)
            if rules.of_range:
                excess = count - counts.baseline.mean
                earlier = (state.more.count - state.more.expected) * (counts.more.evidence > 0)
                is_few = excess > 0 and excess + max(earlier, 0.0) < _FEWEST_EVENTS
                rules.least = 2.0 if is_few and counts.episode.signal == QUIET else 0.0
            # An excess that follows the denominator is no trend.
            trend.forget(counts.progress.ramp)
            forward.judge(
                counts,
                parameters,
                rules,
                count,
                shape,
                0.0,
                (origin, sign / of),
                forward.BAND,
                evidence,
                verdict,
                traces[at],
            )
            if is_seen:
                _pool(state, verdict, index[at], count, of)
            _as_shares(verdict, state.episode_to_latest, origin, sign, of)
            totals[at] = state.episode_to_latest.of
