"""Judges the closed bins of many streams in one call."""

import math

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline import tracking
from tocsin_detectors.baseline.memory import Singles
from tocsin_detectors.baseline.profile import ABOVE, BELOW, part_of_day
from tocsin_detectors.baseline.progress import report
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.gauge import statistics
from tocsin_detectors.gauge.offers import OF_RANGE, offer_sides, offer_spread, set_limits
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
from tocsin_detectors.policy import episodes, recurrence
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
def _set_band(track: Record, typical: Record, out: Record, verdict: Record) -> None:
    above = out.above + out.noise / typical.inverses[ABOVE, USUAL, Z]
    below = out.below + out.noise / typical.inverses[BELOW, USUAL, Z]
    verdict.expected = tracking.as_reading(track, out, out.expected)
    verdict.upper = tracking.as_reading(track, out, out.expected + above)
    verdict.lower = tracking.as_reading(track, out, max(out.expected - below, out.floor))


@kernel
def _decide(state: Record, profile: Record, rules: Record, out: Record, evidence: Record) -> int:
    track, episode = state.track, state.episode
    if evidence.signal != QUIET and episodes.may_return(episode, evidence.index):
        way_back = tracking.way_back(track, out)
        if evidence.signal == CHANGE:
            way_back = (track.former.noise / track.normal.noise - 1) * profile.move * out.stretch
        evidence.former = abs(evidence.departure - way_back) / abs(way_back)
    if episode.signal != QUIET:
        is_drift = episode.kind == BY_DRIFT
        evidence.is_running_away = tracking.is_running_away(track, profile, episode, is_drift)
    was_quiet, action = episode.signal == QUIET, episodes.decide(episode, evidence, rules)
    if action == episodes.BEGIN:
        recurrence.note(state.recurrence, rules, evidence, episode)
        if episode.kind == BY_DRIFT:
            track.offset = 0.0  # The level was right, and the offset is the event.
        elif was_quiet and episode.signal != CHANGE:
            tracking.unfollow(track, profile, out, evidence.departure, episode.decisions - 1)
    return action


@kernel
def _apply_action(
    state: Record, profile: Record, action: int, reading: float, out: Record, seen: Record
) -> None:
    episode, running = state.episode, state.running
    tracking.apply_action(state.track, profile, episode, action, reading, out, seen)
    is_shift = episode.kind < BY_NOISE and abs(episode.excess) > episode.decisions * episode.move
    if is_shift and episodes.BEGIN <= action <= episodes.INSIDE:
        running.spread = 0.0  # A shift's noise is not that of the normal stream.
    if action >= episodes.END:
        statistics.forget(running, action > episodes.END)


@kernel
def _classify(state: Record, profile: Record, rules: Record, out: Record, verdict: Record) -> None:
    episode, track = state.episode, state.track
    low, high = out.gain * profile.trough, out.gain * profile.crest
    report(track.progress, episode, rules, 1.0, high - low, verdict)
    verdict.offset, verdict.spread = episode.excess / episode.decisions, episode.move
    verdict.usual_spread = usual = profile.move * out.stretch
    verdict.is_total, verdict.is_drift = track.is_total, episode.kind == BY_DRIFT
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


@kernel
def step_streams(
    profiles: Records,
    details: Singles,
    typicals: Records,
    scorers: Records,
    states: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    index: Ints,
    times: Ints,
    readings: Floats,
    all_rules: Records,
    scratches: Records,
    hidden: Singles,
    notes: Records,
    verdicts: Records,
) -> None:
    """Judge each stream's bins in order. `notes` has one record more than bins, or just one."""
    scratch, keeps_notes = scratches[0], len(notes) > 1
    out, evidence = scratch.outlook, scratch.evidence
    for stream, row in enumerate(rows):
        profile, typical, state, rules = profiles[row], typicals[row], states[row], all_rules[row]
        track, episode = state.track, state.episode
        # A muted side spends none of the budget.
        chance = rules.false_alarms * profile.block * (1 if rules.muted == QUIET else 2)
        set_limits(scratch.limits, typical, scorers, chance, keeps_notes)
        for at in range(starts[stream], stops[stream]):
            verdict, note = verdicts[at], notes[at * keeps_notes]
            now, reading = index[at], readings[at]
            detail = details[row, part_of_day(times[at], profile.slots)]
            tracking.expect(track, profile, episode, detail, now, times[at], reading, out)
            _set_band(track, typical, out, verdict)
            if math.isnan(reading):
                action, ratio = episodes.skip(episode, rules, now), 0.0
                note.seen.action, note.seen.rise = tracking.UNSEEN, 0.0
            else:
                limit = statistics.update(state, profile, typical, out, note.statistics)
                _observe(state, profile, rules, now, limit, scratch)
                note.score, note.ratio = -math.inf if typical.blocks else math.nan, 0.0
                if typical.blocks:
                    offer_sides(state, profile, typical, scorers, rules, note, scratch, hidden)
                    offer_spread(state, profile, typical, rules, note.statistics, scratch)
                action, ratio = _decide(state, profile, rules, out, evidence), evidence.highest
                _apply_action(state, profile, action, reading, out, note.seen)
            episodes.report(episode, rules, action, ratio, verdict)
            if verdict.signal != QUIET:
                _classify(state, profile, rules, out, verdict)
