"""A history made ready for fitting, and runs of the filter over it."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.baseline.seasons import SEASONS, fit_seasons, no_seasons
from tocsin_detectors.baseline.week import Week, local_times
from tocsin_detectors.contract import Series, Setup
from tocsin_detectors.durations import HOUR
from tocsin_detectors.mmpp import baseline, chain, forward
from tocsin_detectors.mmpp.noise import Noise
from tocsin_detectors.mmpp.records import PARAMETERS, STATE, TRACE, VERDICT
from tocsin_detectors.mmpp.simulation import draw_counts
from tocsin_detectors.policy.evidence import EVIDENCE
from tocsin_detectors.policy.rules import rules_of

# Until they are calibrated, the limits only have to find the history's lasting changes.
_PROVISIONAL_ENTRY, _PROVISIONAL_SPIKE = 1e-5, 6.0
_OPENING_BINS = 12
# The fit leaves out the largest swings of slight wander as events, and underrates it by this.
_UNSCREENED = 1.45


@dataclass(frozen=True)
class Pass:
    """One run of the forward filter."""

    verdicts: Records
    traces: Records
    state: Records

    @property
    def ratios(self) -> tuple[Floats, Floats]:
        """Each bin's likelihood ratio of "more" and of "fewer" to normal."""
        return self.traces["more_ratio"].copy(), self.traces["fewer_ratio"].copy()


class Training:
    def __init__(self, history: Series, setup: Setup) -> None:
        """For a history with `of`, the values are counts and not shares."""
        self.setup = setup
        seasons = (
            fit_seasons(history, setup, counts=True)
            if history.of is None
            else no_seasons(history[-(setup.window or 0) :].trimmed())
        )
        self.series, self.seasons = seasons.history, seasons.record
        # What each bin's rate is multiplied by, beyond the profile and the level.
        self.exposure = np.exp(seasons.effects) if self.series.of is None else self.series.of
        self.seen = ~np.isnan(self.series.value)
        self.counts = np.nan_to_num(self.series.value)
        self.week = Week(setup.grid, seasons.places)
        self._followed, self._times = np.zeros(1, SEASONS), np.zeros(0, np.int64)
        # An event is expected to last about an hour.
        self.stay = 1 - 1 / min(max(HOUR / setup.grid.width, 3), 30)

    def parameters(self, noise: Noise) -> Records:
        parameters = np.zeros(1, PARAMETERS)
        for name, value in vars(noise).items():
            parameters[name] = value
        parameters["stay"] = self.stay
        parameters["enter_more"] = parameters["enter_fewer"] = _PROVISIONAL_ENTRY
        parameters["spike_up"] = parameters["spike_down"] = _PROVISIONAL_SPIKE
        return parameters

    def filter(
        self, shape: Floats, parameters: Records, weight: Floats, extras: int = forward.LIKELIHOOD
    ) -> Pass:
        """Run the live filter with a profile given bin by bin.

        It starts at the level of the first bins that `weight` calls normal. It is as sure of that
        as of one bin, or a partial first bin would set the level and all the rest be an event.
        """
        counts = self.series.value.copy()
        opening = np.flatnonzero(self.seen & (weight >= min(weight.max(), 0.5)))[:_OPENING_BINS]
        level = (counts[opening].sum() + 0.1) / shape[opening].sum()
        return self._run(counts, shape, parameters, level, extras)

    def with_jobs(self, history: Series) -> "Training":
        """The same, with the counts from which the jobs were taken out."""
        whole = copy.copy(self)
        whole.series = history[self.series.first - history.first :][: len(self.counts)]
        whole.seen, whole.counts = ~np.isnan(whole.series.value), np.nan_to_num(whole.series.value)
        whole._followed = np.zeros(1, SEASONS)
        whole._followed["jobs"] = self.seasons["jobs"]
        whole._times = local_times(self.setup.grid, self.series.index)
        return whole

    def rehearse(self, shape: Floats, parameters: Records, length: int, seed: int) -> Pass:
        """Run the live filter on event-free counts drawn from the model."""
        shape, drawn = np.resize(shape, length), parameters.copy()
        drawn["drift"] = 0  # Over so long a time the level would go anywhere.
        drawn["slight"] *= _UNSCREENED
        drawn["white"] += drawn["slight"] - parameters["slight"]
        counts = draw_counts(drawn[0], shape, seed)
        level = math.exp(parameters["level"][0])
        return self._run(counts, shape, parameters, level, forward.NO_EXTRAS)

    def _run(
        self, counts: Floats, shape: Floats, parameters: Records, level: float, extras: int
    ) -> Pass:
        size, state = len(shape), np.zeros(1, STATE)
        start = state["baseline"]
        scatter = parameters["unit"][0] / (level * shape[0]) + parameters["white"][0]
        start["level"] = math.log(level)
        start["level_variance"] = min(scatter, baseline.ROUGH_VARIANCE)
        start["wander_variance"] = parameters["wander"]
        verdicts, traces = np.zeros(size, VERDICT), np.zeros(size, TRACE)
        # As one stream whose week is so long that each bin has a slot to itself.
        bins, zero = np.arange(size), np.zeros(1, np.int64)
        week = np.concatenate([shape, np.zeros(7)], dtype=np.float32)[None]
        # Lasting changes are found on both sides and at any size, whatever is to be reported.
        rules = rules_of(replace(self.setup, direction="both", min_change=0))
        forward.step_streams(
            parameters,
            week,
            self._followed,
            state,
            zero,
            zero,
            zero + size,
            bins,
            bins,
            self._times if len(self._times) else bins,
            self.setup.grid.width,
            counts,
            rules,
            np.zeros(1, EVIDENCE),
            extras,
            verdicts,
            traces,
        )
        return Pass(verdicts, traces, state)

    def event_probability(self, run: Pass, entry: float) -> Floats:
        more, fewer = chain.smooth(*run.ratios, entry, entry, self.stay)
        return np.minimum(more + fewer, 1)
