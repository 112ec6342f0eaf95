"""Finds the stretches of a history that stand out, by medians alone.

Left to itself, EM explains frequent events as a noisy stream and then never sees them. Medians
cannot be talked into that.
"""

import numpy as np
from scipy.ndimage import binary_propagation, uniform_filter1d

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.baseline.week import DAY_KIND, Week
from tocsin_detectors.quantiles import median

_WIDTHS = (3, 9, 27)  # bins
# In robust standard deviations: what marks a stretch, and how far the mark spreads.
_SEED, _SKIRT = 3.0, 1.25
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_POISSON_MEDIAN_GAP = 0.7  # the most by which a Poisson mean differs from its median


def window_scores(counts: Floats, expected: Floats, seen: Bools, unit: float, width: int) -> Floats:
    """How far the sum around each bin is from expected, in robust standard deviations."""
    found = np.maximum(uniform_filter1d(counts * seen, width), 0) * width + unit / 2
    due = np.maximum(uniform_filter1d(expected * seen, width), 0) * width + unit / 2
    gap = 3 * (np.cbrt(found / due) - 1)
    spread = max(float(median((gap**2 / _MEDIAN_SQUARE - unit / due)[seen])), 0)
    scores: Floats = gap / np.sqrt(unit / due + spread)
    return scores


def stands_out(counts: Floats, expected: Floats, seen: Bools, unit: float) -> Bools:
    marked = np.zeros(len(counts), bool)
    for width in _WIDTHS:
        if width * 20 > len(counts):
            break
        score = window_scores(counts, expected, seen, unit, width)
        for signed in (score, -score):
            marked |= binary_propagation(signed > _SEED, mask=signed > _SKIRT)
    return marked & seen


def expected_by_medians(
    week: Week, counts: Floats, seen: Bools, exposures: Floats, trend: Floats
) -> Floats:
    """Each bin's count as the median day of its kind has it. `trend` is each day's level."""
    exposure = week.by_day(seen * exposures)
    rates = week.by_day(counts) / np.where(exposure > 0, exposure, 1) / trend[:, None]
    typical, slots = np.zeros((2, week.slots)), np.arange(week.slots)
    for kind in np.unique(week.kind):
        days = DAY_KIND[week.weekday_of_day] == kind
        number = (exposure[days] > 0).sum(axis=0)
        ordered = np.sort(np.where(exposure[days] > 0, rates[days], np.inf), axis=0)
        middle = (ordered[(number - 1) // 2, slots] + ordered[number // 2, slots]) / 2
        mean = rates[days].sum(axis=0) / np.maximum(number, 1)
        usual = exposure[days].sum(axis=0) / np.maximum(number, 1) / week.bins_per_slot
        gap = _POISSON_MEDIAN_GAP / median(trend) / np.where(usual > 0, usual, 1)
        typical[kind] = np.where(number > 0, np.clip(mean, middle - gap, middle + gap), 0)
    expected: Floats = typical[week.kind, week.slot] * trend[week.day] * exposures
    return expected
