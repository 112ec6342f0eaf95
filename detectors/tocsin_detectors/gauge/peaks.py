"""Keeps a stream's past peaks and scores, which set its own scale and limits."""

import math
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Record, Records, Singles
from tocsin_detectors.baseline.memory import median_of, transform
from tocsin_detectors.baseline.profile import ABOVE, BELOW
from tocsin_detectors.baseline.tracking import UNSEEN
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.records import (
    CHANCES,
    DRIFT,
    ERROR,
    HIGH,
    JUMP,
    LOG,
    LONG,
    RARE,
    REAL,
    RECORD,
    SHORT,
    STATISTICS,
    STEP,
    USUAL,
    Z_MEAN,
    Z,
)
from tocsin_detectors.gauge.scorer import limit_at
from tocsin_detectors.policy import episodes

BLOCKS = 21
# No peak counts as less than normal noise would give in a few bins. In units of the noise.
_FLOORS = 1.3 * np.array([2, 2, 2, 1.2, 0.55, 0.28, 0.08, 2, 2, 2, 2, 1.2, 0.55, 0.8, 0.25])
# The statistics whose peaks give the scatter, what it is taken for at first, and the times it
# that a rare peak is above a usual one.
_SINGLE, _MEANS, _PRIOR_SCATTER, _RARE = (ERROR, JUMP, Z), (SHORT, LONG, Z_MEAN), 0.6, 3.0
_BLOCKS_TO_DRIFT = 10.0  # Before then, the level is still finding its place.
_RECURRING = 5  # blocks must reach the high peak, or else half of all
_LONE = 1.5  # times the second highest peak is the most that the record counts for
_FAR = 3.0  # times the usual peak was an event, and is no part of the scatter
# Scores are counted in so many steps, between the loosest and the strictest trained limit.
_STEPS = 64
# A stream's scores are counted well enough to set its limit from this many alarms a block. A limit
# for rarer ones moves with that one, but less and less, down to this share.
_OWN_CHANCE, _OWN_SHARE, _OWN_PRIOR = 1.0, 0.15, 3.0
_SPENT = 0.4  # of the budget, as the plain limits and the other scorer spend the rest
# The tail is a line in the logarithm of the chance, through this chance and the highest few scores.
# So few say little, so it is made steeper, and has a margin that falls with the stream's age.
_TAIL_CHANCE, _TAIL_SCORES, _LEAST_SLOPE, _STEEPER, _MARGIN = 2.0, 2.0, 0.3, 1.5, 3.0


class Peaks(NamedTuple):
    peaks: Singles  # a ring, by block, side and statistic; its last row is the open episode's
    bins: Singles  # in each block
    scores: Singles  # how many stretches of bins peaked at each step, with forgetting
    exposure: Singles  # the blocks behind those counts, and behind all of this


def blank_peaks(count: int) -> Peaks:
    """For so many streams, stacked."""
    shapes = (BLOCKS + 1, 2, STATISTICS), (BLOCKS,), (_STEPS,), (2,)
    return Peaks(*(np.zeros((count, *shape), np.float32) for shape in shapes))


@kernel
def learn_parts(
    stacked: Peaks,
    profiles: Records,
    typicals: Records,
    scorers: Records,
    parts: Records,
    notes: Records,
    stretch: int,
) -> None:
    for part in parts:
        row, ring, start = part.row, part.block % BLOCKS, max(part.start, part.change)
        past = Peaks(
            stacked.peaks[row], stacked.bins[row], stacked.scores[row], stacked.exposure[row]
        )
        if part.change >= 0:
            for peaks in past.peaks.reshape(-1, STATISTICS):
                transform(peaks[:LOG], part.stretch, 0.0)
                transform(peaks[LOG:], 1.0 * (part.stretch > 0), 0.0)
            past.scores[:] = past.exposure[0] = 0
        if part.is_new or part.change >= 0:
            past.peaks[ring], past.bins[ring] = 0, 0
        _add_notes(
            past, scorers[REAL], notes[start : part.stop], profiles[row].block, ring, stretch
        )
        _summarise(past, scorers[REAL], profiles[row].noise, typicals[row])


@kernel
def _add_peaks(peaks: Singles, row: int, note: Record) -> None:
    """An episode's peaks count once it is over, and not if it has become the normal."""
    action, is_excused = note.seen.action, note.seen.error != note.statistics[ERROR]
    own = BLOCKS if episodes.BEGIN <= action <= episodes.LULL else row
    for at in range(STATISTICS * (action < episodes.SETTLE)):
        # A burst that was allowed for may come a little further off, or larger, next time.
        height = note.seen.error if at <= STEP and is_excused else note.statistics[at]
        peaks[own, ABOVE, at] = max(peaks[own, ABOVE, at], height)
        peaks[own, BELOW, at] = max(peaks[own, BELOW, at], -height)
    for side in range(2 * (action >= episodes.END)):
        for at in range(STATISTICS):
            earlier = peaks[BLOCKS, side, at] * (action == episodes.END)
            peaks[row, side, at], peaks[BLOCKS, side, at] = max(peaks[row, side, at], earlier), 0


@kernel
def _add_notes(
    past: Peaks, scorer: Record, notes: Records, block: int, row: int, stretch: int
) -> None:
    """Of bins in one block. A `stretch` is as many as would make one alarm."""
    top, count, low, high = -math.inf, 0, scorer.limits[-1], scorer.limits[0]
    kept = (1 - 1 / BLOCKS) ** (len(notes) / block)
    past.exposure[0] *= kept
    for step in range(_STEPS):
        past.scores[step] *= kept
    for note in notes:
        if note.seen.action == UNSEEN:
            continue
        _add_peaks(past.peaks, row, note)
        past.bins[row] += note.seen.action == episodes.NORMAL
        past.exposure[1] = min(past.exposure[1] + 1 / block, BLOCKS)
        if note.seen.action <= episodes.BEGIN and not math.isnan(note.score):
            top, count = max(top, note.score), count + 1
            past.exposure[0] += 1 / block
        if count == stretch:
            if top > low:
                past.scores[min(int((top - low) / (high - low) * _STEPS), _STEPS - 1)] += 1
            top, count = -math.inf, 0


@kernel
def _quantile(ordered: Singles, count: int, share: float) -> float:
    place = share * max(count - 1, 0)
    whole = int(place)
    return float(ordered[whole] + (place - whole) * (ordered[whole + (count > 1)] - ordered[whole]))


@kernel
def _find_peaks(past: Peaks, noise: float, typical: Record) -> None:
    found, inverses, fullest = np.zeros(BLOCKS, np.float32), typical.inverses, past.bins.max()
    scatter, count = typical.scatter, 0
    scatter[0] = scatter[1] = 0
    for side in (ABOVE, BELOW):
        for at in range(STATISTICS):
            unit = noise if at < LOG else 1.0
            unit *= 1 + (at == DRIFT) * (_BLOCKS_TO_DRIFT / max(past.exposure[1], 1)) ** 2
            record, count, idle = 0.0, 0, 0
            for row in range(BLOCKS):
                # The offset may stay on one side for days.
                other = past.peaks[row, 1 - side, at] if at == DRIFT else 0.0
                peak = max(past.peaks[row, side, at], other, _FLOORS[at] * unit)
                record = max(record, peak)
                if past.bins[row] >= fullest / 2:
                    found[count], count = peak, count + 1
                    idle += past.peaks[row, side, ERROR] < noise
            median_of(found, count)
            usual, high = _quantile(found, count, 0.3), found[max(count - _RECURRING, count // 2)]
            if 4 * idle > count:  # Of a stream that often does nothing, only the record says much.
                high = record
            elif count > _RECURRING:  # One block alone was an incident, and must not hide the next.
                record = min(record, _LONE * found[count - 2])
            inverses[side, USUAL, at], inverses[side, HIGH, at] = 1 / usual, 1 / high
            inverses[side, RECORD, at] = 1 / record
            if at in _SINGLE or at in _MEANS:
                plain = count
                while found[plain - 1] > _FAR * usual and 2 * (plain - 1) > count:
                    plain -= 1
                ratio = _quantile(found, plain, 0.7) / _quantile(found, plain, 0.1)
                scatter[int(at in _MEANS)] += min(math.log(ratio), 2.0) / 7
    for group, at in enumerate((Z, Z_MEAN)):
        scatter[group] = (count * scatter[group] + _PRIOR_SCATTER) / (count + 1 if fullest else 1)
        tail = 1 / min(inverses[ABOVE, USUAL, at], inverses[BELOW, USUAL, at])
        typical.tails[group] = tail / _FLOORS[at] / math.sqrt(math.log(fullest + 2))
    for side in (ABOVE, BELOW):
        for at in range(STATISTICS):
            rare = math.exp(-_RARE * scatter[int(at not in _SINGLE)])
            inverses[side, RARE, at] = inverses[side, USUAL, at] * rare


@kernel
def _summarise(past: Peaks, scorer: Record, noise: float, typical: Record) -> None:
    _find_peaks(past, noise, typical)
    typical.blocks = past.exposure[1]

    limit = -math.inf
    for at in range(len(CHANCES) - 1, -1, -1):
        chance = max(CHANCES[at], _OWN_CHANCE)
        trust = 1 - _OWN_PRIOR / (chance * past.exposure[0] + _OWN_PRIOR)
        share = trust * max(CHANCES[at] / chance, _OWN_SHARE)
        own = _own_limit(past, scorer, _SPENT * chance)
        moved = scorer.limits[at] + share * (own - limit_at(scorer.limits, chance))
        limit = typical.limits[at] = max(limit, min(moved, _tail_limit(past, scorer, CHANCES[at])))


@kernel
def _tail_limit(past: Peaks, scorer: Record, chance: float) -> float:
    """Extends the tail of the stream's own scores, which for a steady stream is short."""
    blocks = past.exposure[0]
    if blocks < _TAIL_SCORES or chance * blocks > _TAIL_SCORES:
        return math.inf
    rare = _TAIL_SCORES / blocks
    high, low = _own_limit(past, scorer, rare), _own_limit(past, scorer, _TAIL_CHANCE)
    slope = _STEEPER * max((high - low) / math.log2(_TAIL_CHANCE / rare), _LEAST_SLOPE)
    return high + slope * math.log2(rare / chance) + _MARGIN / math.sqrt(blocks)


@kernel
def _own_limit(past: Peaks, scorer: Record, chance: float) -> float:
    low, high, wanted = scorer.limits[-1], scorer.limits[0], chance * past.exposure[0]
    for step in range(_STEPS - 1, -1, -1):
        if past.scores[step] > wanted:
            return float(low + (high - low) * (step + 1 - wanted / past.scores[step]) / _STEPS)
        wanted -= past.scores[step]
    return float(low)
