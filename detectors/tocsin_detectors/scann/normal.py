"""The density of a stream's residuals, and how rare it finds bins that it has not seen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.scann.bandwidth import Contest
from tocsin_detectors.scann.box import Box
from tocsin_detectors.scann.estimation import Frame, Kernel, completed, thinned
from tocsin_detectors.scann.laws import leaning
from tocsin_detectors.scann.scoring import Scorer

FEWEST_READINGS = 12  # of a feature that is judged
_MOST_CENTRES, _MOST_RECURRING, _MOST_CONTESTANTS = 768, 256, 400
_CORE, _CENTRED = 0.95, 0.98  # as for a table, but a stream's history is mostly clean
# The limit lies far beyond the last centre, where a narrower kernel shows only that centre's luck.
_LEAST_BANDWIDTH = 0.3
_FOLDS = 5  # stretches of time: a bin's neighbours resemble it more than the future will
# Wild bins count as recurring if similar ones came on this many occasions, each so many bins long.
_OCCASIONS, _OCCASION = 8, 32
_MOST_OCCASIONS = 128  # in a history, so that in a long one an afternoon's crash loop is only one
_SIMILAR = 0.25  # of the distance from the middle, beyond ordinary noise


@dataclass(frozen=True)
class Normal:
    residuals: Floats
    tame: Bools
    recurring: Bools
    box: Box
    law: Floats
    kernel: Kernel

    @classmethod
    def of(
        cls, residuals: Floats, wild: Floats, anchors: Floats, random: np.random.Generator
    ) -> Self:
        beyond = np.abs(residuals) > wild
        tame = beyond.sum(axis=1) == 0
        if tame.mean() < 0.5:
            tame[:] = True
        has_tame = (np.abs(residuals) <= wild).sum(axis=0) >= FEWEST_READINGS / 2
        box = Box.around(np.where(beyond & has_tame, np.nan, residuals))
        law = np.array([anchors, box.low, box.high])
        frame = _frame(thinned(residuals[tame], _MOST_CENTRES), box)
        entered = thinned(residuals[tame], _MOST_CONTESTANTS)
        points = frame.standardise(np.vstack([entered, box.draw(_MOST_CONTESTANTS, random)]))
        contest = Contest(points, leaning(box.middle + points * box.spread, *law), len(entered))
        # Far out, where the limit lies, a round kernel would only hide broken relations.
        best = frame.kernel(contest, np.ones(len(wild), bool), shaped=True)
        kernel = Kernel(True, max(best.bandwidth, _LEAST_BANDWIDTH))
        recurring = np.zeros(len(residuals), bool)
        others = thinned(np.flatnonzero(~tame), 4 * _MOST_RECURRING)
        recurring[others] = _recurs(frame.standardise(residuals[others]), _occasions(tame)[others])
        return cls(residuals, tame, recurring, box, law, kernel)

    @property
    def counted(self) -> Bools:
        """The bins that show the tail. An incident counts once, or it would make that heavy."""
        counted: Bools = ~self.recurring & (self.tame | np.append(True, self.tame[:-1]))
        return counted

    def scorer(self, learned: Bools) -> Scorer:
        box, kept = self.box, np.ones(len(self.box.middle), bool)
        ordinary = np.flatnonzero(self.tame & learned)
        # Not evenly spaced, which could fall in step with a cycle.
        sample = np.random.default_rng(0).permutation(ordinary)[:_MOST_CENTRES]
        points = completed((self.residuals[sample] - box.middle) / box.spread)
        frame = _frame(box.middle + points * box.spread, box)
        centres = points[frame.densest(points, kept, _CENTRED, self.kernel)]
        recurring_bins = self.residuals[self.recurring & learned]
        extra = frame.standardise(thinned(recurring_bins, _MOST_RECURRING))
        weights = np.repeat(
            [len(ordinary) / len(centres), len(recurring_bins) / max(len(extra), 1)],
            [len(centres), len(extra)],
        )
        return Scorer(
            frame.density(np.vstack([centres, extra]), weights, kept, self.kernel), self.law
        )

    def held_out(self) -> Floats:
        """Each bin's rarity under a density of the other stretches of time."""
        fold = np.cumsum(self.tame) * _FOLDS // (self.tame.sum() + 1)
        found = np.empty(len(fold))
        for each in range(_FOLDS):
            inside = fold == each
            known = (~np.isnan(self.residuals[~inside])).sum(axis=0) >= FEWEST_READINGS / 2
            rows = np.ascontiguousarray(np.where(known, self.residuals[inside], np.nan))
            found[inside] = self.scorer(~inside).rarity(rows)
        return found


def _frame(rows: Floats, box: Box) -> Frame:
    return replace(Frame.of(rows, box.middle, box.spread, _CORE), parted=True)


def _occasions(tame: Bools) -> Ints:
    """A number for each bin. A run of wild bins is one occasion, however long it lasts."""
    starts = np.where(np.append(True, tame[:-1]), np.arange(len(tame)), 0)
    return np.maximum.accumulate(starts) // max(_OCCASION, len(tame) // _MOST_OCCASIONS)


def _recurs(points: Floats, occasions: Ints) -> Bools:
    reach = np.sqrt(2 * points.shape[1]) + _SIMILAR * np.linalg.norm(points, axis=1)
    near = cdist(points, points) <= reach[:, None]
    return np.array([len(np.unique(occasions[row])) >= _OCCASIONS for row in near], bool)
