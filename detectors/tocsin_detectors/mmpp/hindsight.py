"""Judges every bin of a finished series, given the bins after it too."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects, label

from tocsin_detectors.arrays import Bools, Floats, Records
from tocsin_detectors.contract import DOWN, UP, Model, Series, Setup
from tocsin_detectors.driver.series import EVIDENCE, SPIKE, SeriesDetector
from tocsin_detectors.driver.smoothed import SMOOTHED, judge_smoothed
from tocsin_detectors.mmpp import chain
from tocsin_detectors.policy.onsets import DWARFED
from tocsin_detectors.policy.rules import rules_of

# An episode is a stretch that is likelier an event than not, bridging dips down to this.
_BRIDGED = 0.3
_MILD, _CLEAR = 1.0, 3.0  # normal scores


@dataclass(frozen=True)
class Run:
    """The forward filter's pass over a series, in which no bin has been part of its own model."""

    series: Series
    setup: Setup
    model: Model  # the last
    limits: Floats  # by side and statistic
    verdicts: Records
    notes: Records
    seen: Bools

    @classmethod
    def of(cls, detector: SeriesDetector, series: Series, setup: Setup) -> "Run":
        models, verdicts, parts = zip(*detector.cross_validated(series, setup), strict=True)
        limits = np.median([detector.limits(each, setup) for each in models], axis=0)
        notes = np.concatenate(parts)
        seen = notes["own"]["rate"] > 0
        return cls(series, setup, models[-1], limits, np.concatenate(verdicts), notes, seen)

    @property
    def stay(self) -> float:
        return float(self.model["typical"]["law"]["stay"])

    @property
    def counts(self) -> Floats:
        return np.where(self.seen, self.notes["own"]["count"], np.nan)

    def probabilities(self) -> tuple[Floats, Floats]:
        """Of "more" and of "fewer". A bin that passes its limit alone is an event for certain."""
        ratios = np.where(self.seen, self.notes["own"]["ratios"].T, 1.0).T
        entries = np.exp(-self.limits[:, EVIDENCE])
        is_spike = self.notes["heights"][:, :, SPIKE] >= self.limits[:, SPIKE]
        more, fewer = np.where(is_spike, 3 / (entries * (1 - self.stay)), ratios).T.copy()
        return chain.smooth(more, fewer, entries[0], entries[1], self.stay)

    def smoothed(self) -> Records:
        bins, first = np.zeros(len(self.seen), SMOOTHED), self.series.first
        bins["observed"], bins["swing"] = self.counts, self.notes["swing"]
        is_plain = self.notes["own"]["is_plain"]
        errors = np.where(
            is_plain, self.counts - self.notes["own"]["rate"], self.notes["seen"]["error"]
        )
        bins["expected"], probabilities = self.counts - errors, self.probabilities()
        for side, (signal, probability) in enumerate(zip((UP, DOWN), probabilities, strict=True)):
            scores = self.notes["heights"][:, side, SPIKE]
            ratios = self.notes["heights"][:, side] / self.limits[side]
            for (stretch,) in find_objects(label(probability > _BRIDGED)[0]):
                if (likely := (probability[stretch] > 0.5) & self.seen[stretch]).any():
                    event = bins[core := _core(stretch, np.where(likely, scores[stretch], -np.inf))]
                    event["signal"], event["began"] = signal, first + core.start
                    event["ratio"] = max(ratios[core].max(), 1.0)
                    event["distance"] = max(ratios[core, SPIKE].max(), 1.0)
                    event["departure"] = np.nanmean(errors[core])
        verdicts = judge_smoothed(bins, first, self.verdicts, rules := rules_of(self.setup))
        for signal, probability in zip((UP, DOWN), probabilities, strict=True):
            if signal != rules["muted"][0]:
                verdicts["score"] = np.maximum(verdicts["score"], np.minimum(probability, 0.49))
        return verdicts


def _core(stretch: slice, scores: Floats) -> slice:
    """Mild bins just before or after a far larger departure are not part of it."""
    largest = scores.max()
    core = np.flatnonzero(scores >= min(max(largest / DWARFED - 1, _MILD), _CLEAR, largest))
    return slice(stretch.start + core[0], stretch.start + core[-1] + 1)
