"""The live forward filter, for many streams in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET, UP
from tocsin_detectors.mmpp import baseline as normal
from tocsin_detectors.mmpp import chain, episodes, laws, settling

LOWEST_MEAN = 1e-6
_WILD_SPREAD, _LOG_WILD_CHANCE = 2.0, math.log(1e-6)
# Counts are whole, so even a constant stream may be off by one.
LOWEST_VARIANCE = 0.25
# The old model is never taken to have known the rate to better than 1%.
_ADOPTED_VARIANCE = 1e-4
# Flags for the results that no decision needs, and that take a quarter of the time.
NO_EXTRAS, BAND, LIKELIHOOD = 0, 1, 2


@kernel
def _observe(
    baseline: Record,
    parameters: Record,
    count: float,
    mean: float,
    unit: float,
    extras: int,
    trace: Record,
) -> None:
    """Weigh one count, and learn from it as far as it looks normal."""
    entry = chain.LEARNING_ENTRY
    up, down = chain.predict(baseline.more_odds, baseline.fewer_odds, entry, entry, parameters.stay)
    trace.more_ratio = trace.fewer_ratio = 1.0
    if not math.isnan(count):
        typical = math.exp(baseline.level)
        likelihood, deviation, more, fewer = laws.weigh(count, mean, typical, unit, trace.spread)
        noise = unit / mean + parameters.white
        fresh = normal.fresh_share(baseline, parameters, noise)
        trace.deviation = deviation
        trace.more_ratio = chain.robust_ratio(min(more, more * fresh))
        trace.fewer_ratio = chain.robust_ratio(min(fewer, fewer * fresh))
        best = max(more, fewer, 0.0)
        total = math.exp(-best) + up * math.exp(more - best) + down * math.exp(fewer - best)
        if extras & LIKELIHOOD:
            likelihood += best + math.log(total / (1 + up + down))
            # However far out a count is, it cannot decide a comparison of structures alone.
            anything = laws.log_likelihood(count, mean, unit, _WILD_SPREAD)[0] + _LOG_WILD_CHANCE
            trace.log_likelihood = max(likelihood, anything)
        normal.learn(baseline, count / mean - 1, noise, math.exp(-best) / total)
    baseline.more_odds, baseline.fewer_odds = up * trace.more_ratio, down * trace.fewer_ratio


@kernel
def _report(state: Record, muted: int, verdict: Record) -> None:
    if state.signal == QUIET:
        return
    if state.signal == muted:
        verdict.score = 0.0
    else:
        run = state.more if state.signal == UP else state.fewer
        verdict.signal, verdict.began, verdict.latest = state.signal, run.began, run.latest
        verdict.excess, verdict.peak, verdict.usual = run.excess, run.peak, run.usual


@kernel
def adopt(states: Records, all_parameters: Records, shape: float) -> None:
    """Restart one stream's baseline from a new model. `shape` is its profile at the latest bin."""
    state, parameters = states[0], all_parameters[0]
    baseline = state.baseline
    known, known_variance = baseline.mean, normal.rate_variance(baseline) + _ADOPTED_VARIANCE
    elapsed = max(baseline.next_bin - parameters.fitted_to, 0)
    variance = parameters.level_variance + elapsed * parameters.drift
    if parameters.blind_days >> baseline.weekday & 1:
        variance += elapsed * parameters.blind_drift
    if state.has_settled and state.settled_at >= parameters.fitted_to:
        # The history ended before the stream reached its new normal.
        normal.restart(baseline, baseline.level, settling.SETTLED_VARIANCE, parameters.wander)
    else:
        normal.restart(
            baseline, parameters.level, min(variance, normal.ROUGH_VARIANCE), parameters.wander
        )
    if known > 0 and baseline.next_bin >= parameters.fitted_to:
        # What the old model made of the latest bins counts as one observation.
        normal.learn(baseline, known / (shape * math.exp(baseline.level)) - 1, known_variance, 1.0)
    baseline.next_bin = parameters.fitted_to + elapsed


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
    counts: Floats,
    settle: int,
    muted: int,
    extras: int,
    verdicts: Records,
    traces: Records,
) -> None:
    """Judge each stream's bins in order. `muted` is a signal that is tracked but not reported."""
    slots = profiles.shape[1] // 7
    for stream, row in enumerate(rows):
        parameters, state = all_parameters[row], states[row]
        baseline = state.baseline
        for at in range(starts[stream], stops[stream]):
            verdict, trace, count = verdicts[at], traces[at], counts[at]
            shape = float(profiles[row, week_slot[at]])
            normal.advance(baseline, parameters, index[at], week_slot[at] // slots, shape)
            mean = max(
                shape * math.exp(baseline.level + baseline.reach * baseline.wander), LOWEST_MEAN
            )
            unit = max(parameters.unit, min(LOWEST_VARIANCE / mean, 1.0))
            trace.spread = parameters.white + normal.rate_variance(baseline)
            verdict.expected = baseline.mean = mean
            if extras & BAND:
                verdict.lower, verdict.upper = laws.band(
                    mean, unit, trace.spread, laws.BAND_DEVIATIONS
                )
            _observe(baseline, parameters, count, mean, unit, extras, trace)
            before = state.signal
            verdict.score = episodes.decide(state, parameters, index[at], count, mean, trace)
            if state.signal not in (QUIET, before):
                settling.return_if_recovered(state, parameters, index[at], count, shape, unit)
                trace.restarted = state.signal == QUIET
            if state.signal != QUIET and not math.isnan(count):
                trace.restarted = verdict.settled = settling.settle_if_lasting(
                    state, parameters, index[at], count, shape, settle, state.signal != before
                )
            _report(state, muted, verdict)
