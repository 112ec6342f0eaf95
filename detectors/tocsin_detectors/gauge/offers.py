"""Weighs a bin's statistics, and offers the policy a rise, a fall or a change of spread."""

import math

from tocsin_detectors.arrays import Record, Records, Singles
from tocsin_detectors.baseline.profile import ABOVE, BELOW
from tocsin_detectors.baseline.tracking import offset_span
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.driver.stepping import OF_RANGE
from tocsin_detectors.gauge.features import describe_bin, leader_of
from tocsin_detectors.gauge.records import (
    BY_CALM,
    BY_DRIFT,
    BY_NOISE,
    BY_SIZE,
    DRIFT,
    ERROR,
    FEATURES,
    HIGH,
    LOG,
    MEDIAN,
    PLANTED,
    RARE,
    REAL,
    RECORD,
    SHORT,
    SPREAD,
)
from tocsin_detectors.gauge.scorer import evaluate, limit_at
from tocsin_detectors.policy.evidence import offer
from tocsin_detectors.policy.recurrence import held_back

# The plain limits: in records for an error and for a mean, and in rare peaks for the spread.
# They are for one false alarm in a block, and grow by this power of the blocks between those.
_FAR_BEYOND, _BEYOND, _DRIFT_LIMIT, _SPREAD_LIMIT, TAIL = 2.2, 1.1, 2.2, 1.15, 0.1
# Where alarms may come in this share of blocks, a bin is scored from this share of its usual peak.
_LOOSE, _LOOSE_CANDIDATE = 0.2, 0.55
_BLOCKS_TO_CALM = 3  # With fewer, one event may have set the usual move.
_LIKELIER = 1.15  # than this bin alone, for an earlier start to be believed


@kernel
def set_limits(
    limits: Record, typical: Record, scorers: Records, chance: float, is_fit: bool
) -> None:
    """For so many false alarms in a block. A fit counts scores for any budget."""
    limits.scores[REAL] = limit_at(typical.limits, chance)
    limits.scores[PLANTED] = limit_at(scorers[PLANTED].limits, chance)
    limits.rarity = max(chance**-TAIL, 1.0)
    limits.candidate = _LOOSE_CANDIDATE if is_fit or chance > _LOOSE else 1.0


@kernel
def _onset_of(running: Record, out: Record, sign: int) -> tuple[int, float]:
    """Which CUSUM dates a departure likeliest, or -1 for this bin alone; and its mean since."""
    best, departure, likeliest = -1, out.error, _LIKELIER * sign * (out.observed - out.expected)
    for at in range(2):
        onset = running.onsets[at]
        if sign * onset.sum > 0 and sign * onset.excess / math.sqrt(onset.bins) > likeliest:
            best, departure = at, onset.excess / onset.bins
            likeliest = sign * onset.excess / math.sqrt(onset.bins)
    return best, departure


@kernel
def _offer(
    state: Record,
    rules: Record,
    scratch: Record,
    ratio: float,
    signal: int,
    kind: int,
    bins: float,
    departure: float,
) -> None:
    evidence, swing = (
        scratch.evidence,
        OF_RANGE * scratch.outlook.everyday_range * (kind != BY_CALM),
    )
    ratio = held_back(state.recurrence, rules, evidence.index, signal, ratio, departure)
    began = evidence.index + 1 - max(int(bins), 1)
    offer(evidence, rules, state.episode, ratio, signal, kind, began, departure, swing)


@kernel
def _over(typical: Record, side: int, found: Singles, statistic: int, peak: int) -> float:
    """A statistic over one of its peaks, or over its rare one if that is higher."""
    inverse = min(typical.inverses[side, peak, statistic], typical.inverses[side, RARE, statistic])
    return float((1 - 2 * side) * found[statistic] * inverse)


@kernel
def _plain_ratio(typical: Record, side: int, found: Singles, scratch: Record) -> float:
    """For what the labels have too few of: an error far beyond the record, a fall towards zero,
    a drift, and a stream that has halved, and stays further down than it has in a week or more.
    """
    out, inverses = scratch.outlook, typical.inverses
    error = _over(typical, side, found, ERROR, RECORD) / out.stretch
    error = max(error, side * _over(typical, side, found, LOG, RECORD))
    drift = _over(typical, side, found, DRIFT, HIGH) / out.stretch
    lasting = -side * found[SHORT] * inverses[side, RECORD, SHORT] / out.stretch
    size = -found[MEDIAN] / max(abs(out.expected), abs(out.observed), out.everyday_range / 2)
    halved = min(lasting / _BEYOND / scratch.limits.rarity, 2 * size) * (typical.blocks >= 7)
    return float(
        max(max(error / _FAR_BEYOND, drift / _DRIFT_LIMIT) / scratch.limits.rarity, halved)
    )


@kernel
def _ratio_by(scorers: Records, number: int, score: float, limits: Record) -> float:
    """To a scorer's limit. It doubles about as the departure does."""
    return float(2 ** ((score - limits.scores[number]) / scorers[number].doubling))


@kernel
def offer_sides(
    state: Record,
    profile: Record,
    typical: Record,
    scorers: Records,
    rules: Record,
    note: Record,
    scratch: Record,
) -> None:
    """Score a rise and a fall, where each is a candidate."""
    out, evidence, running = scratch.outlook, scratch.evidence, state.running
    found, features, limits = note.statistics, scratch.features, scratch.limits
    hidden = scratch.hidden
    for side, signal in ((ABOVE, UP), (BELOW, DOWN)):
        leader = leader_of(found, typical, out, side, limits.candidate)
        if leader < 0:
            continue
        onset, departure = _onset_of(running, out, signal)
        kind, bins = BY_SIZE, running.onsets[onset].bins if onset >= 0 else 1.0
        if leader == DRIFT:
            kind, bins, onset = BY_DRIFT, offset_span(profile), -1
            departure = state.track.offset + running.long
        if signal * departure <= 0:
            continue
        is_rare = describe_bin(state, profile, typical, out, found, side, features)
        score = evaluate(scorers[REAL], features, hidden)
        note.score, ratio = max(note.score, score), _ratio_by(scorers, REAL, score, limits)
        if is_rare:
            planted = _ratio_by(
                scorers, PLANTED, evaluate(scorers[PLANTED], features, hidden), limits
            )
            ratio = max(ratio, planted, _plain_ratio(typical, side, found, scratch))
        if ratio > note.ratio:
            note.ratio, note.size = ratio, abs(departure) / out.everyday_range
            for at in range(FEATURES):
                note.features[at] = features[at]
        _offer(state, rules, scratch, ratio, signal, kind, bins, departure)
        if evidence.signal == signal and onset >= 0:
            evidence.peak, evidence.usual = running.onsets[onset].peak, running.onsets[onset].usual


@kernel
def offer_spread(
    state: Record, profile: Record, typical: Record, rules: Record, found: Singles, scratch: Record
) -> None:
    """No labels show a change of spread, so it has a plain limit."""
    side, kind = (ABOVE, BY_NOISE) if found[SPREAD] > 0 else (BELOW, BY_CALM)
    ratio = _over(typical, side, found, SPREAD, HIGH) / _SPREAD_LIMIT / scratch.limits.rarity
    may_be_calm = typical.blocks >= _BLOCKS_TO_CALM and not profile.is_still
    if ratio > 0.5 and rules.muted == QUIET and (kind == BY_NOISE or may_be_calm):
        departure = state.running.spread * profile.move * scratch.outlook.stretch
        _offer(state, rules, scratch, ratio, CHANGE, kind, profile.block / 48, departure)
