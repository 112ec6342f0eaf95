"""Judges the closed bins of many streams in one call."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.calibration import score_of
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET
from tocsin_detectors.gauge import baseline as normal
from tocsin_detectors.gauge import episodes
from tocsin_detectors.gauge.evidence import forget, observe
from tocsin_detectors.gauge.records import (
    ABOVE,
    BELOW,
    LONG,
    NOISE_PARTS,
    POINT,
    SHAPE,
    SHIFT,
    SPIKE,
    SPREAD,
)

_LONGEST_SPIKE = 3  # bins
# To interrupt an episode, a bin must be this far past the limit for the episode's own noise.
_INTERRUPTS = 1.5
# A gap of this many bins may have ended the alarm as `silent`. It does not reopen on a lull.
_GAP = 5


@kernel
def _interruption(state: Record, parameters: Record, trigger: int, wanted: int) -> int:
    """The statistic that shows an event of another kind than the open episode, or NONE."""
    episode, evidence = state.episode, state.evidence
    is_muted = wanted * (episode.signal - wanted) != 0
    if is_muted and episodes.NONE < trigger < SPREAD and evidence.statistics[trigger] * wanted > 0:
        return trigger
    is_same = episode.kind == SHIFT and evidence.deviation * episode.signal > 0
    if is_same or episode.bins + episode.lull_bins <= _LONGEST_SPIKE:
        return episodes.NONE
    limit = normal.expand(parameters.limits[ABOVE if evidence.deviation > 0 else BELOW, POINT])
    limit *= _INTERRUPTS * max(state.recent.move / parameters.usual_move, 1.0)
    return POINT if abs(evidence.deviation) > limit else episodes.NONE


@kernel
def _report(state: Record, parameters: Record, scale: float, verdict: Record) -> None:
    episode, baseline = state.episode, state.baseline
    verdict.signal, verdict.began, verdict.latest = episode.signal, episode.began, episode.latest
    verdict.peak, verdict.usual, verdict.offset = episode.peak, episode.usual, episode.offset
    verdict.spread, verdict.usual_spread = episode.spread, parameters.usual_move * scale
    verdict.kind = episode.kind
    if episode.kind == SHIFT:
        # A value that would be normal at another hour.
        height, margin = episode.peak - baseline.level, scale * parameters.band[ABOVE]
        low, high = baseline.gain * parameters.trough, baseline.gain * parameters.crest
        if episode.bins <= _LONGEST_SPIKE:
            verdict.kind = SPIKE
        elif high - low > margin and low - margin < height < high + margin:
            verdict.kind = SHAPE if abs(episode.offset) > margin else SHIFT


@kernel
def step_streams(
    all_parameters: Records,
    shapes: NDArray[np.float32],
    noises: NDArray[np.uint8],
    states: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    index: Ints,
    week_slot: Ints,
    values: Floats,
    settle: int,
    wanted: int,
    verdicts: Records,
) -> None:
    """Judge each stream's bins in order. `wanted` is the one signal to report, or QUIET for all."""
    slots = shapes.shape[1] // 7
    for stream in range(len(rows)):
        row = rows[stream]
        parameters, state = all_parameters[row], states[row]
        baseline, evidence, episode = state.baseline, state.evidence, state.episode
        for at in range(starts[stream], stops[stream]):
            verdict, value, now, slot = verdicts[at], values[at], index[at], week_slot[at]
            shape = np.float64(shapes[row, slot])
            unit = parameters.unit * baseline.drift * baseline.stretch
            scale = unit * noises[row, slot] / NOISE_PARTS
            expected = baseline.level + baseline.gain * shape
            rise, fall = normal.slack(parameters, baseline, shape, slot // slots)
            verdict.expected = expected
            verdict.lower = expected - fall - scale * parameters.band[BELOW]
            verdict.upper = expected + rise + scale * parameters.band[ABOVE]

            gap = now - evidence.last_bin
            if gap > parameters.spans[LONG]:
                forget(evidence)
            if math.isnan(value):
                if episode.signal != QUIET and gap >= settle:
                    episodes.end(state, now, settle)
            else:
                residual, sure = value - expected, rise + fall == 0
                excused = min(max(residual, -fall), rise)
                residual -= excused
                height = normal.overshoot(baseline, parameters, value) / unit if sure else 0.0
                observe(evidence, parameters, now, residual / scale, height, sure)
                ratio, trigger = episodes.weigh(state, parameters, now, settle)
                verdict.score = score_of(ratio)
                if episode.signal != QUIET:
                    trigger = _interruption(state, parameters, trigger, wanted)
                if trigger != episodes.NONE:
                    episodes.begin(state, parameters, trigger, now, expected, scale)
                if episode.signal == QUIET:
                    baseline.slack_used = excused
                    normal.learn(baseline, parameters, evidence, scale, shape)
                else:
                    episodes.extend(state, parameters, now, value, expected, scale)
                    normal.remember(state.recent, value, shape, evidence.move, settle)
                    lasted = episode.latest - episode.began >= settle and trigger == episodes.NONE
                    if lasted:
                        normal.settle_on(baseline, parameters, state.recent, now, settle)
                        evidence.deviation = 0.0
                    if lasted or episode.lull_bins >= (1 if gap > _GAP else episode.patience):
                        verdict.settled = lasted
                        episodes.end(state, now, 0 if lasted else settle)

            if episode.signal != QUIET:
                if wanted * (episode.signal - wanted) == 0:
                    _report(state, parameters, scale, verdict)
                else:
                    verdict.score = 0.0
