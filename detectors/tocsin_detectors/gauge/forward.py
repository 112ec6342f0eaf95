"""The kernels that the driver calls for each bin."""

import math

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline import tracking
from tocsin_detectors.baseline.profile import ABOVE, BELOW
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.driver.stepping import OF_RANGE
from tocsin_detectors.gauge import statistics
from tocsin_detectors.gauge.offers import offer_sides, offer_spread, set_limits
from tocsin_detectors.gauge.records import (
    BY_CALM,
    BY_DRIFT,
    BY_NOISE,
    CALMER,
    SHAPE,
    SHIFT,
    SPIKE,
    USUAL,
    WIDER,
    Z,
)
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import observe

_LONGEST_SPIKE = 3  # bins
# A move has a standard deviation of 0.75 usual ones, so this many would be a limit for one bin.
_MOVE_LIMIT = 3.0


@kernel
def _observe(
    state: Record, profile: Record, rules: Record, index: int, limit: float, scratch: Record
) -> None:
    out, episode = scratch.outlook, state.episode
    distance, side = abs(out.error) / limit, UP if out.error > 0 else DOWN
    along = distance if episode.signal == CHANGE else distance * side * episode.signal
    if episode.kind >= BY_NOISE:
        move = tracking.relative_move(state.track, profile, out) - 1
        if episode.kind == BY_CALM:
            along = -move / _MOVE_LIMIT
        elif distance < 1:  # One move says too little of the spread, so it counts for half.
            along = (move + state.running.spread) / 2 / _MOVE_LIMIT
    swing = OF_RANGE * out.everyday_range
    observe(
        scratch.evidence, rules, index, out.observed, out.expected, swing, distance, side, along
    )


@kernel
def prepare(
    profile: Record, typical: Record, scorers: Records, scratch: Record, is_fit: bool
) -> None:
    sides = 1 if scratch.rules.muted == QUIET else 2  # A muted one spends none of the budget.
    chance = scratch.rules.false_alarms * profile.block * sides
    set_limits(scratch.limits, typical, scorers, chance, is_fit)


@kernel
def weigh(
    state: Record,
    profile: Record,
    typical: Record,
    scorers: Records,
    index: int,
    scratch: Record,
    note: Record,
) -> None:
    out, rules = scratch.outlook, scratch.rules
    scratch.band[0] = out.noise / typical.inverses[BELOW, USUAL, Z]
    scratch.band[1] = out.noise / typical.inverses[ABOVE, USUAL, Z]
    if math.isnan(out.observed):
        return
    limit = statistics.update(state, profile, typical, out, note.statistics)
    _observe(state, profile, rules, index, limit, scratch)
    note.score, note.ratio = -math.inf if typical.blocks else math.nan, 0.0
    if typical.blocks:
        offer_sides(state, profile, typical, scorers, rules, note, scratch)
        offer_spread(state, profile, typical, rules, note.statistics, scratch)


@kernel
def conclude(state: Record, profile: Record, action: int, scratch: Record, verdict: Record) -> None:
    episode, running = state.episode, state.running
    if not math.isnan(scratch.outlook.observed):
        is_shift = (
            episode.kind < BY_NOISE and abs(episode.excess) > episode.decisions * episode.move
        )
        if is_shift and episodes.BEGIN <= action <= episodes.INSIDE:
            running.spread = 0.0  # A shift's noise is not that of the normal stream.
        if action >= episodes.END:
            statistics.forget(running, action > episodes.END)
    if verdict.signal != QUIET:
        _classify(state, profile, scratch.outlook, verdict)


@kernel
def _classify(state: Record, profile: Record, out: Record, verdict: Record) -> None:
    episode, track = state.episode, state.track
    low, high = out.gain * profile.trough, out.gain * profile.crest
    verdict.offset, verdict.spread = episode.excess / episode.decisions, episode.move
    verdict.usual_spread = usual = profile.move * out.stretch
    verdict.is_drift = episode.kind == BY_DRIFT
    if episode.signal == CHANGE:
        is_calm = episode.kind == BY_CALM
        # Its first bins come from the statistic that found it, and have shown no moves.
        if (episode.move > usual) == is_calm or episode.latest == episode.opened:
            verdict.spread = usual * (1 + state.running.spread)
        verdict.kind = CALMER if is_calm else WIDER
    elif episode.kind == BY_NOISE and episode.move > max(usual, 2 * abs(verdict.offset)):
        verdict.kind = WIDER
    elif episode.decisions <= _LONGEST_SPIKE or episode.signal * verdict.offset <= 0:
        verdict.kind = SPIKE
    else:
        # A broken shape is a value that would be normal at another hour.
        height, margin = episode.peak - track.normal.level, 4 * out.noise
        is_familiar = high - low > margin and low - margin < height < high + margin
        verdict.kind = SHAPE if is_familiar and abs(verdict.offset) > margin else SHIFT
