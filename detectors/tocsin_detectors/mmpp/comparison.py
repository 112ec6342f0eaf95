"""The paper's comparison of structures, under the paper's own law: Poisson, with no drift.

The likelihood of a series is the product of each day's, given the days before it. Detail that only
fits noise predicts worse, so no separate penalty is needed.
"""

import math
from dataclasses import replace

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.baseline.week import days_and_slots, slots_per_day
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Series, Setup, TooLittleHistoryError
from tocsin_detectors.durations import DAY
from tocsin_detectors.mmpp import chain, laws
from tocsin_detectors.mmpp.description import DAY_EFFECTS, SHAPES, Structure
from tocsin_detectors.mmpp.detector import Mmpp
from tocsin_detectors.mmpp.hindsight import Run

_ENTRY = 3e-3  # the chance per bin of an event of each kind
_WILD_SPREAD, _LOG_WILD_CHANCE = 2.0, math.log(1e-6)


def marginal_likelihoods(series: Series, setup: Setup) -> dict[tuple[str, str], float]:
    """The mean log2 marginal likelihood of a bin, by day effect and time-of-day shape."""
    series, slots = series.trimmed(), slots_per_day(setup.grid)
    day, slot = days_and_slots(setup.grid, series.index)
    if setup.grid.width > DAY or len(day) * setup.grid.width < 2 * DAY:
        raise TooLittleHistoryError("comparing structures takes two days of bins of a day or less")
    run = Run.of(Mmpp(), series, replace(setup, settle=len(day)))
    weight, counts = run.seen * (1 - np.add(*run.probabilities())), np.nan_to_num(run.counts)
    scored, found = run.seen & (day > day[0]), {}
    level = (weight @ counts + 1) / weight.sum()
    for structure in map(Structure._make, np.ndindex(len(DAY_EFFECTS), len(SHAPES))):
        cells, means = structure.cells(day % 7 * slots + slot, slots), np.full(len(day), level)
        factors, spreads = [np.ones(each.max() + 1) for each in cells], np.zeros(len(day))
        for today in np.unique(day)[1:]:
            known, own = weight * (day < today), day == today
            for cell, other in ((0, 1), (1, 0)):  # Each effect has a gamma prior of one count.
                total = 1 + np.bincount(cells[cell], known * counts)
                due = 1 + np.bincount(cells[cell], known * level * factors[other][cells[other]])
                factors[cell] = total / due
                means[own] *= factors[cell][cells[cell][own]]
                spreads[own] += 1 / total[cells[cell][own]]
        bits = _log_likelihood(counts[scored], means[scored], spreads[scored], level, run.stay)
        found[DAY_EFFECTS[structure[0]], SHAPES[structure[1]]] = bits / scored.sum() / math.log(2)
    return {names: float(bits) for names, bits in found.items()}


@kernel
def _log_likelihood(
    counts: Floats, means: Floats, spreads: Floats, level: float, stay: float
) -> float:
    total = up = down = 0.0
    for at, count in enumerate(counts):
        mean, spread = means[at], spreads[at]
        size = laws.event_size(mean, level, 1.0, spread)
        _, more, fewer = laws.weigh(count, mean, mean, mean, size, 1.0, spread)
        up, down = chain.predict(up, down, _ENTRY, _ENTRY, stay)
        best = max(more, fewer, 0.0)
        mixed = math.exp(-best) + up * math.exp(more - best) + down * math.exp(fewer - best)
        own = (
            laws.log_probability(count, mean, 1.0, spread)
            + best
            + math.log(mixed / (1 + up + down))
        )
        # However far out a count is, it cannot decide the comparison alone.
        total += max(own, laws.log_probability(count, mean, 1.0, _WILD_SPREAD) + _LOG_WILD_CHANCE)
        up, down = up * chain.robust_ratio(more), down * chain.robust_ratio(fewer)
    return total
