"""Chooses how much detail the profile has, by marginal likelihood.

The likelihood of the whole history is the product, over blocks of days, of each block's
likelihood given the blocks before it. Detail that only fits noise predicts worse, so no separate
penalty is needed.
"""

import math
from collections.abc import Callable

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.baseline.week import DAY_KIND, Week
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES, ProfileFit, Structure
from tocsin_detectors.mmpp.training import Pass, Training

_BLOCKS = 8
# The log prior odds against each further level of detail.
_DETAIL_COST = 2.0
# With no more days of a kind than this, the weekend cannot be tested, and is assumed to differ.
_DAYS_TO_TEST = 3


class Forecasts:
    """The profile of each block of days, as estimated from the blocks before it."""

    def __init__(self, training: Training, fitted: ProfileFit, fallback: Floats) -> None:
        """`fallback` serves the first block, which nothing predicts and nothing is scored on."""
        self._week = week = training.week
        self._exposure = training.exposure
        self._fallback, days = fallback, np.arange(week.days)
        edges = np.unique(np.linspace(0, week.days, _BLOCKS + 1).round().astype(int))[1:-1]
        self._blocks = [(week.day >= edge, fitted.estimate(days < edge)) for edge in edges]
        self.scored = self._blocks[0][0] & training.seen

    def of(self, structure: Structure) -> Floats:
        shape = self._fallback.copy()
        for later, estimates in self._blocks:
            profile = estimates.profile(structure)[self._week.week_slot[later]]
            shape[later] = profile * self._exposure[later]
        return shape


def choose_structure(
    week: Week, forecasts: Forecasts, run: Callable[[Floats], Pass]
) -> tuple[Structure, Floats]:
    """Returns the best structure, and the evidence for those tried: bits a bin, relative to it."""
    scored = forecasts.scored
    evidence = np.full((len(DAY_EFFECTS), len(SHAPES)), np.nan)

    def support(structure: Structure) -> float:
        if np.isnan(evidence[structure]):
            evidence[structure] = (
                run(forecasts.of(structure)).traces["log_likelihood"][scored].sum()
            )
        return float(evidence[structure]) - _DETAIL_COST * sum(structure)

    shapes = range(len(SHAPES) if week.slots > 1 else 1)
    best = max((Structure(len(DAY_EFFECTS) - 1, shape) for shape in shapes), key=support)
    best = max((Structure(effect, best.shape) for effect in range(len(DAY_EFFECTS))), key=support)
    days_of_kind = np.bincount(DAY_KIND[week.weekday_of_day], minlength=2)
    if 0 < days_of_kind.min() <= _DAYS_TO_TEST and best.shape:
        best = Structure(max(best.day_effect, 1), max(best.shape, 2))
        support(best)
    return best, (evidence - evidence[best]) / (scored.sum() * math.log(2))
