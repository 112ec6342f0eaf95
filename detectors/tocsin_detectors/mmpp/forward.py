"""The forward filter of the hidden chain, for one bin.

Each state has its own estimate of the wander. "No event" learns it from the counts, and an event
keeps what was known when it began. So a rate that wanders far is not taken for an event.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline.description import DEVIATION
from tocsin_detectors.baseline.tracking import SIGHTS_TO_KNOW
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET, UP
from tocsin_detectors.driver.series import BAND_DEVIATIONS, SPIKE
from tocsin_detectors.mmpp import chain, laws

FILTER = np.dtype(
    [
        # For "more" and "fewer": the odds over the entry probability, and the latest bin's factor.
        ("odds", "<f4", 2),
        ("ratios", "<f4", 2),
        ("wanders", "<f4", 3),  # the last is for "no event"
        ("known", "<f4"),  # the share of the wander's variance that the counts have shown
        # The latest bin and its law, for a fit.
        ("count", "<f8"),
        ("rate", "<f8"),
        *((name, "<f4") for name in ("level", "unit", "spread", "size")),
        ("is_young", "?"),
        ("is_plain", "?"),  # the baseline made no allowance for it
    ]
)
MORE, FEWER, NORMAL = range(3)

LOWEST_MEAN = 1e-6
# Counts are whole, so even a constant stream may be off by one.
_LOWEST_VARIANCE = 0.25
_MARGIN = 1.4  # by which the variance of an hour must pass the law's, to widen it
_TAMED, _MOST_ODDS, _YOUNG_MEMORY = 2.5, 1e20, 0.9
_STEP = 0.75  # The last count adds about this share of what the mean one above the rate does.
_ENTRY = 0.002  # At this chance of an event in a bin, "no event" learns as far as it is believed.


@kernel
def law_of(law: Record, bin: Record, rate: float) -> tuple[float, float]:
    """The `unit` and the wander's variance for this bin, whose hour may be noisier than most."""
    is_young = bin.sights < SIGHTS_TO_KNOW
    wander = law.wander + law.doubt[int(is_young)]
    unit = max(law.unit, min(_LOWEST_VARIANCE / rate, 1.0))
    local = (DEVIATION * bin.noise * bin.exposure) ** 2 / _MARGIN * (not is_young)
    more = max(local - rate * (unit + rate * (law.white + wander)), 0.0)
    return unit + min(more / rate, math.sqrt(more)), wander


@kernel
def band(law: Record, bin: Record) -> tuple[float, float]:
    rate = max(bin.expected * bin.exposure, LOWEST_MEAN)
    unit, wander = law_of(law, bin, rate)
    lower, upper = laws.band(rate, unit, law.white + wander, BAND_DEVIATIONS)
    return (rate - lower) / bin.exposure, (upper - rate) / bin.exposure


@kernel
def measure(own: Record, law: Record, bin: Record) -> tuple[float, float, float]:
    return filter_count(own, law, bin, 0.0)


@kernel
def filter_count(
    own: Record, law: Record, bin: Record, clumps: float
) -> tuple[float, float, float]:
    """Where few are expected, they come in `clumps` of that mean size, or else as the law says."""
    count = bin.observed * bin.exposure
    rate = max((bin.observed - bin.error) * bin.exposure, LOWEST_MEAN)
    unit, wander = law_of(law, bin, rate)
    unit, wanders = max(unit, clumps / (1 + rate / 4)), own.wanders
    own.is_young = bin.sights < SIGHTS_TO_KNOW
    memory = min(law.memory, _YOUNG_MEMORY) if own.is_young else law.memory
    memory = memory if bin.elapsed == 1 else memory**bin.elapsed
    stay = law.stay if bin.elapsed == 1 else law.stay**bin.elapsed
    if bin.signal != QUIET:
        wanders[NORMAL] = wanders[MORE if bin.signal == UP else FEWER]
    for side in (MORE, FEWER):
        lasting = stay * own.odds[side]
        wanders[side] = memory * (wanders[NORMAL] + lasting * wanders[side]) / (1 + lasting)
    wanders[NORMAL] *= memory
    unknown = wander * (1 - own.known * memory**2)
    mean, spread = rate * (1 + wanders[NORMAL]), law.white + unknown
    size = laws.event_size(rate, bin.gain * bin.exposure, unit, law.white + wander)
    rates = rate * (1 + wanders[MORE]), rate * (1 + wanders[FEWER])
    score, more, fewer = laws.weigh(count, mean, *rates, size, unit, spread)
    for side, ratio in enumerate((more, fewer)):
        own.ratios[side] = chain.robust_ratio(ratio)
        own.odds[side] = min((1 + stay * own.odds[side]) * own.ratios[side], _MOST_ODDS)

    gain = (bin.signal == QUIET) * unknown / (spread + unit / mean)
    gain /= 1 + _ENTRY * (own.odds[MORE] + own.odds[FEWER])
    error = (count / mean - 1) * min(_TAMED / abs(score), 1.0) if score else 0.0
    wanders[NORMAL] = (1 + wanders[NORMAL]) * min(max(1 + gain * error, 0.5), 2.0) - 1
    wanders[NORMAL] = min(max(wanders[NORMAL], -0.99), 100.0)
    own.known = 1 - unknown * (1 - gain) / wander if wander else 0.0
    own.count, own.rate, own.level = count, rate, bin.gain * bin.exposure
    own.unit, own.spread, own.size = unit, spread, size
    own.is_plain = not bin.job and bin.error == bin.observed - bin.expected
    return score, math.log(own.odds[MORE]), math.log(own.odds[FEWER])


@kernel
def dither(notes: Records) -> None:
    """Small counts have only a few scores, and the steps between those pass for a heavy tail.

    So each is spread over the step below it, which makes its law continuous.
    """
    for note in notes:
        own, score = note.own, note.heights[0, SPIKE]
        if score > 0 and own.count > own.rate:
            spread = (own.rate * 1e9) % 1  # as good as random, and the same in every replay
            note.heights[0, SPIKE] -= spread * score * min(_STEP / (own.count - own.rate), 1.0)
