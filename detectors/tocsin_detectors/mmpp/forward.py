"""The live forward filter, for many streams in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline import trend
from tocsin_detectors.baseline.cycle import effect_at
from tocsin_detectors.baseline.progress import (
    SETTLES_TO_SEE,
    begin_episode,
    end_episode,
    from_jobs,
    report,
)
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, UP
from tocsin_detectors.mmpp import baseline as normal
from tocsin_detectors.mmpp import chain, laws
from tocsin_detectors.mmpp.records import SPIKE, SUSTAINED
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import observe, offer

LOWEST_MEAN = 1e-6
_HIGHEST_LEVEL = 100.0  # so that no trend overflows in a long gap
_WILD_SPREAD, _LOG_WILD_CHANCE = 2.0, math.log(1e-6)
# Counts are whole, so even a constant stream may be off by one.
LOWEST_VARIANCE = 0.25
# The old model is never taken to have known the rate to better than 1%.
_ADOPTED_VARIANCE = 1e-4
# Two profiles differ in a slot by the noise of about this many bins, which at night is a lot.
_POOLED_BINS = 10
# A new normal is taken from about the last quarter of its episode, and is known to about 10%.
_RECENT_PARTS, SETTLED_VARIANCE = 4.0, 0.01
# A level grows by its logarithm, which follows a straight line only if that is no steeper.
_STEEPEST = 0.25
_CLEAR_RATIO, DWARFED = 20.0, 3.0
# Flags for the results that no decision needs, and that take a quarter of the time.
NO_EXTRAS, BAND, LIKELIHOOD = 0, 1, 2
_AS_IT_IS = (0.0, 1.0)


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
    state: Record,
    parameters: Record,
    rules: Record,
    count: float,
    mean: float,
    view: tuple[float, float],
    trace: Record,
    evidence: Record,
) -> None:
    """Tell the policy of one count, and of the odds that it has led to.

    A count of x is `view[0] + view[1] * x` in the stream's units.
    """
    episode, baseline = state.episode, state.baseline
    index, side = baseline.next_bin - 1, UP if count > mean else DOWN
    swing = parameters.everyday_range * math.exp(baseline.level)
    distance = abs(trace.deviation) / (parameters.spike_up if side == UP else parameters.spike_down)
    origin, scale = view
    signal, error = side if scale > 0 else -side, scale * (count - mean)
    observed, expected = origin + scale * count, origin + scale * mean
    along = distance * signal * episode.signal
    observe(evidence, rules, index, observed, expected, swing, distance, signal, along)
    _accumulate(state.more, index, error, trace.more_ratio)
    _accumulate(state.fewer, index, error, trace.fewer_ratio)
    run = state.more if side == UP else state.fewer
    entry = parameters.enter_more if side == UP else parameters.enter_fewer
    sustained = 1 - math.log(run.odds) / math.log(entry)
    departure = run.excess / (index + 1 - run.began)
    offer(evidence, rules, episode, sustained, signal, SUSTAINED, run.began, departure, swing)
    if evidence.signal == QUIET:
        began = run.began if sustained < 1 else index
        departure = departure if began < index else error
        offer(evidence, rules, episode, distance, signal, SPIKE, began, departure, swing)
    if evidence.signal != QUIET and episodes.may_return(episode, index):
        former = mean * math.exp(state.former_level - baseline.level)
        evidence.former = abs(scale * (mean - former) + evidence.departure) / abs(
            evidence.departure
        )


@kernel
def _obey(
    state: Record, parameters: Record, rules: Record, action: int, count: float, shape: float
) -> None:
    """`count` is without what the jobs add to it."""
    baseline, progress, episode = state.baseline, state.progress, state.episode
    if action == episodes.NORMAL or math.isnan(count):
        return
    if action == episodes.BEGIN:
        begin_episode(progress)
    trend.extend(progress.ramp, count - baseline.mean, 1)
    keep = 0.0 if action == episodes.BEGIN else 1 - min(_RECENT_PARTS / rules.settle, 1.0)
    state.recent_count = keep * math.exp(progress.slope) * state.recent_count + count
    state.recent_profile = keep * state.recent_profile + shape
    if action in (episodes.SETTLE, episodes.RETURN):
        level = math.log((state.recent_count + 0.5) / state.recent_profile)
        slope, ramp = progress.slope, progress.ramp
        added = trend.slope_of(ramp, episode)
        if action == episodes.RETURN:
            level, slope = state.former_level, progress.former_slope
        elif added:
            reached = baseline.mean + ramp.mean + added * ramp.age
            if abs(added) * rules.settle < _STEEPEST * reached:
                level = math.log(reached / shape)
                slope = trend.combined(slope * baseline.mean, added) / reached
        state.former_level, progress.former_slope = baseline.level, progress.slope
        progress.slope = slope
        normal.restart(baseline, level, SETTLED_VARIANCE, parameters.wander)
        baseline.more_odds = baseline.fewer_odds = 0.0
        state.settled_at, state.has_settled = baseline.next_bin - 1, True
    if action >= episodes.END:
        state.more.odds = state.more.evidence = state.fewer.odds = state.fewer.evidence = 0.0
        end_episode(progress)


@kernel
def adopt(
    states: Records, all_parameters: Records, shape: float, slope: float, settle: int
) -> None:
    """Restart one stream's baseline from a new model. `shape` is its profile at the latest bin."""
    state, parameters = states[0], all_parameters[0]
    baseline = state.baseline
    known, known_variance = baseline.mean, normal.rate_variance(baseline) + _ADOPTED_VARIANCE
    known_variance += parameters.unit / (_POOLED_BINS * max(known, LOWEST_MEAN))
    elapsed = max(baseline.next_bin - parameters.fitted_to, 0)
    variance = parameters.level_variance + elapsed * parameters.drift
    if parameters.blind_days >> baseline.weekday & 1:
        variance += elapsed * parameters.blind_drift
    progress, age = state.progress, parameters.fitted_to - state.settled_at
    # A new pace stands until a fit has seen it, or has had time to.
    change = abs(progress.slope - progress.former_slope) if state.has_settled else 0.0
    keeps_pace = 0 < change / 4 < abs(slope - progress.slope) and age < SETTLES_TO_SEE * settle
    if not keeps_pace and state.episode.signal == QUIET:
        progress.slope = slope
    if keeps_pace or (state.has_settled and age <= 0):
        # The history ended before the stream reached its new normal.
        normal.restart(baseline, baseline.level, SETTLED_VARIANCE, parameters.wander)
    else:
        level = parameters.level + slope * elapsed
        normal.restart(baseline, level, min(variance, normal.ROUGH_VARIANCE), parameters.wander)
    if known > 0 and baseline.next_bin >= parameters.fitted_to:
        # What the old model made of the latest bins counts as one observation.
        normal.learn(baseline, known / (shape * math.exp(baseline.level)) - 1, known_variance, 1.0)
    baseline.next_bin = parameters.fitted_to + elapsed


@kernel
def expect(state: Record, parameters: Record, index: int, weekday: int, shape: float) -> None:
    """Move on to a bin, and leave its expected count in the baseline's `mean`."""
    baseline, progress = state.baseline, state.progress
    if progress.slope or progress.former_slope:
        elapsed = index + 1 - baseline.next_bin
        baseline.level = min(baseline.level + progress.slope * elapsed, _HIGHEST_LEVEL)
        state.former_level = min(
            state.former_level + progress.former_slope * elapsed, _HIGHEST_LEVEL
        )
    normal.advance(baseline, parameters, index, weekday, shape)
    rate = shape * math.exp(baseline.level + baseline.reach * baseline.wander)
    baseline.mean = max(rate, LOWEST_MEAN)


@kernel
def judge(
    state: Record,
    parameters: Record,
    rules: Record,
    count: float,
    shape: float,
    job: float,
    view: tuple[float, float],
    extras: int,
    evidence: Record,
    verdict: Record,
    trace: Record,
) -> None:
    """Judge the bin that `expect` moved to. `job` is added to what is expected of it."""
    baseline, more, fewer = state.baseline, state.more, state.fewer
    verdict.expected = mean = max(baseline.mean + job, LOWEST_MEAN)
    unit = max(parameters.unit, min(LOWEST_VARIANCE / mean, 1.0))
    trace.spread = parameters.white + normal.rate_variance(baseline)
    if job > 0:  # Its own scatter is allowed for already.
        trace.spread *= (baseline.mean / mean) ** 2
    if extras & BAND:
        verdict.lower, verdict.upper = laws.band(mean, unit, trace.spread, laws.BAND_DEVIATIONS)
    _observe(baseline, parameters, count, mean, unit, extras, trace)
    up, down = chain.predict(
        more.odds, fewer.odds, parameters.enter_more, parameters.enter_fewer, parameters.stay
    )
    more.odds, fewer.odds = up * trace.more_ratio, down * trace.fewer_ratio
    if math.isnan(count):
        more.evidence *= parameters.stay if more.evidence > 0.1 else 0.0
        fewer.evidence *= parameters.stay if fewer.evidence > 0.1 else 0.0
        action, ratio = episodes.skip(state.episode, rules, baseline.next_bin - 1), 0.0
    else:
        _weigh(state, parameters, rules, count, mean, view, trace, evidence)
        action, ratio = episodes.decide(state.episode, evidence, rules), evidence.highest
    _obey(state, parameters, rules, action, max(count - job, 0.0) if job else count, shape)
    episodes.report(state.episode, rules, action, ratio, verdict)
    if verdict.signal != QUIET:
        swing = 2 * parameters.everyday_range * math.exp(baseline.level)
        report(state.progress, state.episode, rules, baseline.mean, swing, verdict)
    trace.restarted = action >= episodes.SETTLE


@kernel
def step_streams(
    all_parameters: Records,
    profiles: NDArray[np.float32],
    all_seasons: Records,
    states: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    index: Ints,
    week_slot: Ints,
    times: Ints,
    width: int,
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
        seasons, episode = all_seasons[row], state.episode
        for at in range(starts[stream], stops[stream]):
            verdict, count, now = verdicts[at], counts[at], index[at]
            shape = float(profiles[row, week_slot[at]])
            if seasons.cycle.period:
                shape *= math.exp(effect_at(seasons.cycle, now))
            expect(state, parameters, now, week_slot[at] // slots, shape)
            # A job comes on top of an open event.
            departure = count - (state.baseline.mean if episode.signal == QUIET else episode.level)
            job, below, above = from_jobs(seasons, state.progress, now, times[at], width, departure)
            judge(
                state,
                parameters,
                rules,
                count,
                shape,
                job,
                _AS_IT_IS,
                extras,
                evidence,
                verdict,
                traces[at],
            )
            verdict.lower, verdict.upper = max(verdict.lower - below, 0.0), verdict.upper + above
