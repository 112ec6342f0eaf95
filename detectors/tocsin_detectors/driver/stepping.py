"""Judges the closed bins of many streams in one call."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.baseline import progress, tracking
from tocsin_detectors.baseline.profile import Details
from tocsin_detectors.baseline.tracking import OUTLOOK, TRACK
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.policy import episodes, recurrence
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.policy.evidence import DRIFT, EVIDENCE
from tocsin_detectors.policy.recurrence import RECURRENCE
from tocsin_detectors.policy.rules import RULES

Kernel = Callable[..., Any]

# A state ends with these, of which most bytes are zeros that take no room in the store.
STATE_FIELDS = [("episode", EPISODE), ("recurrence", RECURRENCE), ("track", TRACK)]
# The detector sets `band`: how far below and above the expected value a normal bin may be.
SCRATCH_FIELDS = [("evidence", EVIDENCE), ("outlook", OUTLOOK), ("rules", RULES), ("band", "f8", 2)]
# Statistics weigh a departure's size themselves, so the gate goes by this share of the range.
OF_RANGE = 0.4
_FEW_COUNTS = 10  # So many may come by chance, whatever is usual.


def stepper(prepare: Kernel, weigh: Kernel, conclude: Kernel) -> Kernel:
    """The step of a detector that has these kernels.

    `prepare` comes before a stream's bins. `weigh` sets the band, and of a bin with data tells the
    policy's evidence. `conclude` hears the policy's action, and adds to the verdict.
    """

    @kernel
    def step_streams(
        profiles: Records,
        details: Details,
        typicals: Records,
        given: Records,
        states: Records,
        rows: Ints,
        starts: Ints,
        stops: Ints,
        index: Ints,
        times: Ints,
        readings: Floats,
        exposures: Floats,
        all_rules: Records,
        scratches: Records,
        notes: Records,
        verdicts: Records,
    ) -> None:
        """`notes` has one record more than bins. Unwanted notes or verdicts have just one."""
        scratch, keeps_notes, noted = scratches[0], len(notes) > 1, 0
        out, evidence, rules = scratch.outlook, scratch.evidence, scratch.rules
        for stream, row in enumerate(rows):
            profile, typical, state, own = profiles[row], typicals[row], states[row], details[row]
            track, episode = state.track, state.episode
            scratch.rules = all_rules[row]
            if track.is_flipped:
                rules.muted, rules.least = -rules.muted, rules.least + rules.of_expected
                rules.of_expected = -rules.of_expected
            prepare(profile, typical, given, scratch, keeps_notes)
            for at in range(starts[stream], stops[stream]):
                verdict, note = verdicts[at * (len(verdicts) > 1)], notes[noted]
                exposure, noted = exposures[at] if len(exposures) else 1.0, noted + keeps_notes
                now, reading = index[at], readings[at] if exposure > 0 else math.nan
                tracking.expect(
                    track, profile, episode, own, now, times[at], reading, exposure, out
                )
                weigh(state, profile, typical, given, now, scratch, note)
                if math.isnan(reading):
                    action, ratio = episodes.skip(episode, rules, now), 0.0
                    note.seen.action, note.seen.rise = tracking.UNSEEN, 0.0
                else:
                    action = _decide(
                        track, profile, episode, state.recurrence, rules, out, evidence
                    )
                    ratio = evidence.highest
                    tracking.apply_action(track, profile, episode, action, reading, out, note.seen)
                episodes.report(episode, rules, action, ratio, verdict)
                conclude(state, profile, action, scratch, verdict)
                _report(track, profile, episode, rules, out, scratch.band, verdict)

    return step_streams


@kernel
def _decide(
    track: Record,
    profile: Record,
    episode: Record,
    recent: Record,
    rules: Record,
    out: Record,
    evidence: Record,
) -> int:
    if evidence.signal != QUIET and episodes.may_return(episode, evidence.index):
        way_back = tracking.way_back(track, profile, out)
        if evidence.signal == CHANGE:
            way_back = (track.former.noise / track.normal.noise - 1) * profile.move * out.stretch
        evidence.former = abs(evidence.departure - way_back) / abs(way_back)
    if episode.signal != QUIET:
        is_drift = episode.kind == DRIFT
        evidence.is_running_away = tracking.is_running_away(track, profile, episode, is_drift)
    was_quiet, action = episode.signal == QUIET, episodes.decide(episode, evidence, rules)
    if action == episodes.BEGIN:
        recurrence.note(recent, rules, evidence, episode)
        if episode.kind == DRIFT:
            track.offset = 0.0  # The level was right, and the offset is the event.
        elif was_quiet and episode.signal != CHANGE:
            tracking.unfollow(track, profile, out, evidence.departure, episode.decisions - 1)
    return action


@kernel
def _report(
    track: Record,
    profile: Record,
    episode: Record,
    rules: Record,
    out: Record,
    band: Floats,
    verdict: Record,
) -> None:
    """Fill in the baseline's part of a verdict, and put it in the terms of the readings."""
    lower = out.origin + out.scale * max(out.expected - out.below - band[0], out.floor)
    upper = out.origin + out.scale * (out.expected + out.above + band[1])
    verdict.expected = out.origin + out.scale * out.expected
    verdict.lower, verdict.upper = min(lower, upper), max(lower, upper)
    if verdict.signal == QUIET:
        return
    swing, verdict.is_total = out.gain * (profile.crest - profile.trough), track.is_total
    if profile.is_count:  # A count's score grows only with the logarithm of its size.
        few, peak, usual = _FEW_COUNTS / out.exposure, verdict.peak, verdict.usual
        apart = (max(peak, usual) + few) / (min(peak, usual) + few)
        verdict.severity = max(verdict.severity, min(apart, episodes.MOST_SEVERE))
    progress.report(track.progress, episode, rules, swing, verdict)
    if track.is_flipped:
        verdict.signal = DOWN if verdict.signal == UP else UP
        verdict.peak, verdict.usual = 1 - verdict.peak, 1 - verdict.usual
        verdict.excess, verdict.slope = -verdict.excess, -verdict.slope
        verdict.usual_slope = -verdict.usual_slope


def scratch_of(*fields: Any) -> np.dtype[Any]:
    return np.dtype([*SCRATCH_FIELDS, *fields], align=True)
