"""Judges the closed bins of many streams in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.gauge import baseline as normal
from tocsin_detectors.gauge.records import (
    ABOVE,
    BELOW,
    CALM,
    CALMER,
    JUMP,
    LONG,
    NOISE_PARTS,
    POINT,
    SHAPE,
    SHIFT,
    SPIKE,
    SPREAD,
    STATISTICS,
    WIDER,
)
from tocsin_detectors.gauge.statistics import forget, update
from tocsin_detectors.policy import episodes, recurrence
from tocsin_detectors.policy.evidence import observe, offer
from tocsin_detectors.seasons import trend
from tocsin_detectors.seasons.cycle import effect_at
from tocsin_detectors.seasons.progress import begin_episode, end_episode, from_jobs, report

_LONGEST_SPIKE = 3  # bins
# An event is dated from when its statistic last rose past this share of the limit.
_STANDS_OUT = 0.4
_OLDEST = 30_000  # bins, so that an age fits in two bytes
# A move has a standard deviation of 0.75 usual ones, so this many would be a limit for one bin.
_ROUGHNESS_LIMIT = 3.0


@kernel
def _observe(
    state: Record,
    parameters: Record,
    rules: Record,
    value: float,
    expected: float,
    evidence: Record,
) -> None:
    running, episode = state.running, state.episode
    side, signal = (ABOVE, UP) if running.deviation > 0 else (BELOW, DOWN)
    point = abs(running.deviation) / normal.expand(parameters.limits[side, POINT])
    jump = normal.expand(abs(running.statistics[JUMP])) / normal.expand(
        parameters.limits[side, JUMP]
    )
    along = point if episode.signal == CHANGE else point * signal * episode.signal
    if episode.kind == CALM:
        along = -running.roughness / _ROUGHNESS_LIMIT
    elif episode.kind == SPREAD:
        # One move says too little of the spread, so it counts for half.
        roughness = (running.roughness + running.mean_roughness) / 2
        along = roughness / _ROUGHNESS_LIMIT if point < 1 else point
    swing = parameters.everyday_range
    observe(
        evidence, rules, running.last_bin, value, expected, swing, max(point, jump), signal, along
    )


@kernel
def _offer_statistics(
    state: Record, parameters: Record, rules: Record, shape: float, scale: float, evidence: Record
) -> None:
    running, baseline, index = state.running, state.baseline, evidence.index
    usual_move = parameters.usual_move * scale
    for statistic in range(STATISTICS):
        height, span = float(running.statistics[statistic]), parameters.spans[statistic]
        side, signal = (ABOVE, UP) if height > 0 else (BELOW, DOWN)
        ratio = abs(height) / parameters.limits[side, statistic]
        age = min(max(signal * running.ages[statistic], 0) + 1, _OLDEST)
        if statistic == JUMP or (statistic == POINT and 2 * running.move > abs(running.deviation)):
            age = 1  # Most of it came with this bin.
        running.ages[statistic] = signal * age if ratio > _STANDS_OUT else 0
        if ratio <= min(evidence.highest, 1.0):
            continue
        if ratio > 1 and statistic != SPREAD:  # Twice as far out is to count as twice.
            ratio = normal.expand(abs(height)) / normal.expand(parameters.limits[side, statistic])
        began = index + 1 - age - int(span * _STANDS_OUT)
        # A run of bins that each stand out dates a mean's event exactly.
        if POINT < statistic < SPREAD and 2 * signal * running.ages[POINT] > index - began:
            began = index + 1 - signal * running.ages[POINT]
        kind, swing = statistic, parameters.everyday_range
        deviation = normal.expand(height) * (parameters.usual_jump if statistic == JUMP else 1.0)
        departure = normal.departure_of(parameters, baseline, deviation, evidence.expected, scale)
        if statistic == SPREAD:
            # It has no direction to ask for, and its lower limit is of the model's own normal.
            if rules.muted != QUIET or (side == BELOW and baseline.is_new):
                continue
            signal, departure = CHANGE, running.mean_roughness * usual_move
            kind, swing = (SPREAD, swing / 2) if side == ABOVE else (CALM, 0.0)
        ratio = recurrence.raised_ratio(state.recurrence, rules, index, signal, ratio)
        offer(evidence, rules, state.episode, ratio, signal, kind, began, departure, swing)
    if evidence.signal != QUIET and episodes.may_return(state.episode, index):
        former = state.former
        if evidence.signal == CHANGE:
            way_back = former.move - baseline.stretch * baseline.move
        else:
            gain = former.swing / baseline.swing if baseline.swing > 0 else 1.0
            way_back = former.level - baseline.level + (gain - baseline.gain) * shape
        evidence.former = abs(evidence.departure - way_back) / abs(way_back)


@kernel
def _obey(
    state: Record,
    parameters: Record,
    rules: Record,
    action: int,
    value: float,
    shape: float,
    scale: float,
    elapsed: int,
) -> None:
    """`value` is without what the jobs and the cycle add to it."""
    baseline, running, episode = state.baseline, state.running, state.episode
    progress = state.progress
    if action == episodes.NORMAL:
        normal.learn(baseline, parameters, running, scale, shape)
        return
    if action == episodes.BEGIN:
        normal.forget_episode(state.recent)
        begin_episode(progress)
    trend.extend(progress.ramp, value - baseline.level - baseline.gain * shape, elapsed)
    normal.remember(state.recent, value, shape, running.move, rules.settle)
    is_shift = episode.kind < SPREAD and abs(episode.excess) > episode.decisions * episode.move
    if is_shift and action <= episodes.INSIDE:  # Its noise is not that of the normal stream.
        running.mean_roughness = 0.0
    if action == episodes.SETTLE:
        normal.keep_as_former(baseline, state.former)
        progress.former_slope = progress.slope
        slope = trend.slope_of(progress.ramp, episode)
        if slope:
            normal.settle_on_ramp(baseline, progress, slope, running.last_bin)
        else:
            normal.settle_on(baseline, parameters, state.recent, running.last_bin, rules.settle)
    elif action == episodes.RETURN:
        normal.go_back(baseline, state.former, running.last_bin + rules.settle)
        progress.slope, progress.former_slope = progress.former_slope, progress.slope
    if action >= episodes.SETTLE:
        running.deviation = 0.0
    if action >= episodes.END:
        forget(running)
        normal.forget_episode(state.recent)
        end_episode(progress)


@kernel
def _describe(
    state: Record, parameters: Record, rules: Record, scale: float, verdict: Record
) -> None:
    episode, baseline = state.episode, state.baseline
    low, high = baseline.gain * parameters.trough, baseline.gain * parameters.crest
    report(state.progress, episode, rules, 1.0, high - low, verdict)
    verdict.offset, verdict.spread = episode.excess / episode.decisions, episode.move
    verdict.usual_spread = usual = parameters.usual_move * parameters.unit * baseline.stretch
    if episode.signal == CHANGE:
        is_calm = episode.kind == CALM
        # Its first bins come from the statistic that found it, and have shown no moves.
        if (episode.move > usual) == is_calm or episode.latest == episode.opened:
            limit = parameters.limits[BELOW if is_calm else ABOVE, SPREAD]
            verdict.spread = usual * (math.exp(-limit) if is_calm else 1 + limit)
        verdict.kind = CALMER if is_calm else WIDER
    elif episode.kind == SPREAD and episode.move > max(usual, 2 * abs(verdict.offset)):
        verdict.kind = WIDER
    elif episode.decisions <= _LONGEST_SPIKE or episode.signal * verdict.offset <= 0:
        verdict.kind = SPIKE
    else:
        # A broken shape is a value that would be normal at another hour.
        height, margin = episode.peak - baseline.level, scale * parameters.band[ABOVE]
        is_familiar = high - low > margin and low - margin < height < high + margin
        verdict.kind = SHAPE if is_familiar and abs(verdict.offset) > margin else SHIFT


@kernel
def step_streams(
    all_parameters: Records,
    shapes: NDArray[np.float32],
    noises: NDArray[np.uint8],
    all_seasons: Records,
    states: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    index: Ints,
    week_slot: Ints,
    times: Ints,
    width: int,
    values: Floats,
    all_rules: Records,
    scratch: Records,
    verdicts: Records,
) -> None:
    """Judge each stream's bins in order. `scratch` has room for the policy's evidence."""
    slots, evidence = shapes.shape[1] // 7, scratch[0]
    for stream, row in enumerate(rows):
        parameters, state, rules = all_parameters[row], states[row], all_rules[row]
        baseline, running, episode = state.baseline, state.running, state.episode
        seasons = all_seasons[row]
        for at in range(starts[stream], stops[stream]):
            verdict, value, now, slot = verdicts[at], values[at], index[at], week_slot[at]
            shape = np.float64(shapes[row, slot])
            unit = parameters.unit * baseline.drift * baseline.stretch
            scale = unit * noises[row, slot] / NOISE_PARTS
            floor = -math.inf if state.has_been_negative else parameters.floor
            elapsed = now - running.last_bin
            level = baseline.level + state.progress.slope * elapsed
            cycle = effect_at(seasons.cycle, now)
            usual = max(level + baseline.gain * shape + cycle, floor)
            # A job comes on top of an open event.
            departure = value - (usual if episode.signal == QUIET else episode.level)
            job, below, above = from_jobs(seasons, state.progress, now, times[at], width, departure)
            expected = max(usual + job, floor)
            rise, fall = normal.slack(parameters, baseline, shape, slot // slots)
            lowest = normal.departure_of(
                parameters, baseline, -parameters.band[BELOW], usual, scale
            )
            verdict.expected = expected
            verdict.lower = max(expected - below - fall + lowest, floor)
            verdict.upper = expected + above + rise + scale * parameters.band[ABOVE]

            if elapsed > parameters.spans[LONG]:
                forget(running)
            if math.isnan(value):
                action, ratio = episodes.skip(episode, rules, now), 0.0
            else:
                state.has_been_negative |= value < 0
                excused = min(max(value - expected, -fall), rise)
                departure = value - expected - excused
                deviation = normal.deviation_of(parameters, baseline, departure, expected, scale)
                normal.advance(state, elapsed)
                update(running, parameters, now, deviation, rise + fall == job == 0)
                _observe(state, parameters, rules, value, expected, evidence)
                _offer_statistics(state, parameters, rules, shape, scale, evidence)
                action, ratio = episodes.decide(episode, evidence, rules), evidence.highest
                recurrence.note(state.recurrence, rules, episode, action)
                if action == episodes.NORMAL:
                    baseline.slack_used = excused
                _obey(state, parameters, rules, action, value - job - cycle, shape, scale, elapsed)
            episodes.report(episode, rules, action, ratio, verdict)
            if verdict.signal != QUIET:
                _describe(state, parameters, rules, scale, verdict)
