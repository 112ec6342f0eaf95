"""The live forward filter, for many streams in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, UP
from tocsin_detectors.mmpp import baseline as normal
from tocsin_detectors.mmpp import chain, laws
from tocsin_detectors.mmpp.records import SPIKE, SUSTAINED
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import observe, offer

LOWEST_MEAN = 1e-6
_WILD_SPREAD, _LOG_WILD_CHANCE = 2.0, math.log(1e-6)
# Counts are whole, so even a constant stream may be off by one.
LOWEST_VARIANCE = 0.25
# The old model is never taken to have known the rate to better than 1%.
_ADOPTED_VARIANCE = 1e-4
# A new normal is taken from about the last quarter of its episode, and is known to about 10%.
_RECENT_PARTS, SETTLED_VARIANCE = 4.0, 0.01
_CLEAR_RATIO, DWARFED = 20.0, 3.0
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
def _accumulate(run: Record, index: int, departure: float, ratio: float) -> None:
    # Mild bins just before a far larger departure are noise, not its start.
    if run.evidence == 0 or (ratio > _CLEAR_RATIO and abs(departure) > DWARFED * run.largest):
        run.began, run.excess, run.largest = index, 0.0, 0.0
    run.evidence = max(run.evidence + math.log(ratio), 0.0)
    run.excess += departure
    run.largest = max(run.largest, abs(departure))


@kernel
def _weigh(
    state: Record, parameters: Record, rules: Record, count: float, trace: Record, evidence: Record
) -> None:
    """Tell the policy of one count, and of the odds that it has led to."""
    episode, baseline = state.episode, state.baseline
    index, mean, side = baseline.next_bin - 1, baseline.mean, UP if count > baseline.mean else DOWN
    swing = parameters.everyday_range * math.exp(baseline.level)
    distance = abs(trace.deviation) / (parameters.spike_up if side == UP else parameters.spike_down)
    along = distance * side * episode.signal
    observe(evidence, rules, index, count, mean, swing, distance, side, along)
    _accumulate(state.more, index, count - mean, trace.more_ratio)
    _accumulate(state.fewer, index, count - mean, trace.fewer_ratio)
    run = state.more if side == UP else state.fewer
    entry = parameters.enter_more if side == UP else parameters.enter_fewer
    sustained = 1 - math.log(run.odds) / math.log(entry)
    departure = run.excess / (index + 1 - run.began)
    offer(evidence, rules, episode, sustained, side, SUSTAINED, run.began, departure, swing)
    if evidence.signal == QUIET:
        began = run.began if sustained < 1 else index
        departure = departure if began < index else count - mean
        offer(evidence, rules, episode, distance, side, SPIKE, began, departure, swing)
    if evidence.signal != QUIET and episodes.may_return(episode, index):
        former = mean * math.exp(state.former_level - baseline.level)
        evidence.former = abs(mean + evidence.departure - former) / abs(evidence.departure)


@kernel
def _obey(
    state: Record, parameters: Record, rules: Record, action: int, count: float, shape: float
) -> None:
    baseline = state.baseline
    if action == episodes.NORMAL or math.isnan(count):
        return
    keep = 0.0 if action == episodes.BEGIN else 1 - min(_RECENT_PARTS / rules.settle, 1.0)
    state.recent_count = keep * state.recent_count + count
    state.recent_profile = keep * state.recent_profile + shape
    if action in (episodes.SETTLE, episodes.RETURN):
        level = math.log((state.recent_count + 0.5) / state.recent_profile)
        level = level if action == episodes.SETTLE else state.former_level
        state.former_level = baseline.level
        normal.restart(baseline, level, SETTLED_VARIANCE, parameters.wander)
        baseline.more_odds = baseline.fewer_odds = 0.0
        state.settled_at, state.has_settled = baseline.next_bin - 1, True
    if action >= episodes.END:
        state.more.odds = state.more.evidence = state.fewer.odds = state.fewer.evidence = 0.0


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
        normal.restart(baseline, baseline.level, SETTLED_VARIANCE, parameters.wander)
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
    all_rules: Records,
    scratch: Records,
    extras: int,
    verdicts: Records,
    traces: Records,
) -> None:
    """Judge each stream's bins in order. `scratch` has room for the policy's evidence."""
    slots, evidence = profiles.shape[1] // 7, scratch[0]
    for stream, row in enumerate(rows):
        parameters, state, rules = all_parameters[row], states[row], all_rules[row]
        baseline, more, fewer = state.baseline, state.more, state.fewer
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
            up, down = chain.predict(
                more.odds,
                fewer.odds,
                parameters.enter_more,
                parameters.enter_fewer,
                parameters.stay,
            )
            more.odds, fewer.odds = up * trace.more_ratio, down * trace.fewer_ratio
            if math.isnan(count):
                more.evidence *= parameters.stay if more.evidence > 0.1 else 0.0
                fewer.evidence *= parameters.stay if fewer.evidence > 0.1 else 0.0
                action, ratio = episodes.skip(state.episode, rules, index[at]), 0.0
            else:
                _weigh(state, parameters, rules, count, trace, evidence)
                action, ratio = episodes.decide(state.episode, evidence, rules), evidence.highest
            _obey(state, parameters, rules, action, count, shape)
            episodes.report(state.episode, rules, action, ratio, verdict)
            trace.restarted = action >= episodes.SETTLE
