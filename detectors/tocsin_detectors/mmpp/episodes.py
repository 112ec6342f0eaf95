"""Decides when an event starts and ends, and keeps its size."""

import math

from tocsin_detectors.arrays import Record
from tocsin_detectors.calibration import score_of
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, UP
from tocsin_detectors.mmpp import chain

# An episode starts at even odds and ends under these, so that it does not flap.
RELEASE_ODDS = 0.005
_CLEAR_RATIO = 20.0
DWARFED = 3.0


@kernel
def _extend(run: Record, firing: bool, index: int, count: float, mean: float, ratio: float) -> None:
    gap, peak_gap = abs(count - mean), abs(run.peak - run.usual)
    # Mild bins just before or after a far larger departure are noise, not part of it.
    if not firing and (run.evidence == 0 or (ratio > _CLEAR_RATIO and gap > DWARFED * peak_gap)):
        run.began = run.latest = index
        run.excess = run.excess_since = run.peak = run.usual = peak_gap = 0.0
    run.evidence = max(run.evidence + math.log(ratio), 0.0)
    run.excess_since += count - mean
    clear = ratio > _CLEAR_RATIO or (ratio > 1 and gap * DWARFED > peak_gap)
    if clear and (not firing or run.odds >= 1):
        run.latest, run.excess, run.excess_since = index, run.excess + run.excess_since, 0.0
        if gap > peak_gap:
            run.peak, run.usual = count, mean


@kernel
def _strength(run: Record, entry: float, deviation: float, spike_limit: float) -> float:
    """The stronger of the sustained and the one-bin evidence, each over its limit."""
    if deviation >= spike_limit:
        run.odds = max(run.odds, 1.0)
    return max(1 - math.log(run.odds) / math.log(entry), deviation / spike_limit)


@kernel
def end(state: Record) -> None:
    run = state.more if state.signal == UP else state.fewer
    run.odds = run.evidence = 0.0
    state.signal = QUIET


@kernel
def decide(
    state: Record, parameters: Record, index: int, count: float, mean: float, trace: Record
) -> float:
    """Update the episode with one bin. Returns the bin's score."""
    more, fewer = state.more, state.fewer
    enter_more, enter_fewer = parameters.enter_more, parameters.enter_fewer
    up, down = chain.predict(more.odds, fewer.odds, enter_more, enter_fewer, parameters.stay)
    more.odds, fewer.odds = up * trace.more_ratio, down * trace.fewer_ratio
    strength = 0.0
    if math.isnan(count):
        more.evidence *= parameters.stay if more.evidence > 0.1 else 0.0
        fewer.evidence *= parameters.stay if fewer.evidence > 0.1 else 0.0
    else:
        up = _strength(more, enter_more, trace.deviation, parameters.spike_up)
        down = _strength(fewer, enter_fewer, -trace.deviation, parameters.spike_down)
        _extend(more, state.signal == UP, index, count, mean, trace.more_ratio)
        _extend(fewer, state.signal == DOWN, index, count, mean, trace.fewer_ratio)
        strength = max(up, down)
        signal = UP if count > mean else DOWN
        if (up if signal == UP else down) >= 1 and signal != state.signal:
            if state.signal != QUIET:
                end(state)
            state.signal = signal
    if state.signal != QUIET:
        odds, entry = (more.odds, enter_more) if state.signal == UP else (fewer.odds, enter_fewer)
        # Bins that say little only let the odds decay towards a resting value.
        rest = min(2 * entry / (1 - parameters.stay), 0.5)
        if odds < max(RELEASE_ODDS, rest):
            end(state)
    return score_of(strength)
