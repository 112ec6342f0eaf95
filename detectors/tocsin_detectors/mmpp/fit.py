"""The EM fit: which bins were normal, then the profile and the noise of those, in turn."""

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Records
from tocsin_detectors.contract import Model, Series, Setup
from tocsin_detectors.durations import DAY, MINUTE
from tocsin_detectors.mmpp import chain, limits
from tocsin_detectors.mmpp.noise import Residuals, estimate_noise, first_guess, rough_residuals
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES, ProfileFit, Structure
from tocsin_detectors.mmpp.screen import expected_by_medians, stands_out
from tocsin_detectors.mmpp.structure import choose_structure
from tocsin_detectors.mmpp.training import Pass, Training
from tocsin_detectors.seasons import DAY_KIND

_PASSES = 4
_FOLDS = 6
# In normal scores: counts are pulled in to the first, and past the second are left out.
_TAMED, _LONE = 3.5, 5.0
# A slot that is odd this often, on this many days or more, is not odd.
_HABIT_SHARE, _HABIT_DAYS = 0.85, 3
# A daily cycle that has not been seen yet may move the rate by this share a minute.
_BLIND_SLOPE, _LARGEST_BLIND_STEP = 0.015, 0.3


class Fit:
    def __init__(self, history: Series, setup: Setup) -> None:
        self.training = training = Training(history, setup)
        # One day to learn a shape from, and most of another to test it on.
        span = len(training.counts) * setup.grid.width
        self._seasonal = setup.grid.width <= DAY and span > 1.75 * DAY
        self.structure = Structure(0, 0)
        self.evidence = np.full((len(DAY_EFFECTS), len(SHAPES)), np.nan)
        self.noise = first_guess(training.series.value, setup.grid)
        self.profile = np.ones(7 * training.week.slots)
        # Each bin's profile as the other days predict it, so that the noise is not flattered.
        self.held_out = np.ones(len(training.counts))
        self.weight = training.seen.astype(np.float64)  # how far each bin counts as normal
        self._tamed, self._trend = training.counts, self.held_out

        if self._seasonal:
            self.structure = Structure(len(DAY_EFFECTS) - 1, len(SHAPES) - 1)
            trend = self._profile_fit().trend
            expected = expected_by_medians(training.week, training.counts, training.seen, trend)
            self.weight[stands_out(training.counts, expected, training.seen, 1.0)] = 0
        for number in range(_PASSES):
            if self._seasonal:
                self._update_profile(choose=number == _PASSES - 1)
            if number == 0:
                self._update_noise(
                    rough_residuals(training.counts, training.seen, self.held_out, self.noise)
                )
            self._reweigh(self.run(self.held_out))

    def run(self, shape: Floats) -> Pass:
        return self.training.filter(shape, self.noise, self.weight)

    def model(self) -> Model:
        training, final = self.training, self.run(self.held_out)
        parameters, end = training.parameters(self.noise), final.state["baseline"]
        limits.calibrate(parameters, training, final.ratios, final.traces["deviation"])
        parameters["level"], parameters["level_variance"] = end["level"], end["level_variance"]
        parameters["fitted_to"] = training.series.first + len(training.counts)
        self._mark_blind_days(parameters)
        return {
            "parameters": parameters.reshape(()),
            "profile": self.profile.astype(np.float32),
            "structure": np.array(self.structure),
            "evidence": self.evidence,
        }

    def _profile_fit(self) -> ProfileFit:
        return ProfileFit(self.training.week, self._tamed, self.weight, self.noise, self.profile)

    def _update_profile(self, choose: bool) -> None:
        week, fitted = self.training.week, self._profile_fit()
        if choose:
            self.structure, self.evidence = choose_structure(
                self.training, fitted, self.run, self.held_out
            )
        self.profile = fitted.estimate(np.ones(week.days, bool)).profile(self.structure)
        self._trend = fitted.trend[week.day]
        fold_of_day = np.arange(week.days) % _FOLDS
        for fold in np.unique(fold_of_day):
            profile = fitted.estimate(fold_of_day != fold).profile(self.structure)
            inside = fold_of_day[week.day] == fold
            self.held_out[inside] = profile[week.week_slot[inside]]

    def _update_noise(self, residuals: Residuals) -> None:
        grid = self.training.setup.grid
        self.noise = estimate_noise(residuals, self.held_out, self.weight, self.noise, grid)

    def _reweigh(self, run: Pass) -> None:
        training = self.training
        counts, seen, mean = training.counts, training.seen, run.verdicts["expected"].copy()
        deviation = np.abs(run.traces["deviation"])
        error = (counts - mean) * _TAMED / np.maximum(deviation, _TAMED)
        weight = (1 - training.event_probability(run, chain.LEARNING_ENTRY)) * seen
        weight[deviation > _LONE] = 0
        if self._seasonal:
            weight[stands_out(counts, self.held_out * self._trend, seen, self.noise.unit)] = 0
        # Events are the exception. If they seem the rule, the noise was underrated.
        if weight.sum() < seen.sum() / 2:
            self.weight, self._tamed = seen.astype(np.float64), counts
            self._update_noise(rough_residuals(counts, seen, self.held_out, self.noise))
            return
        self.weight = weight
        log_rate = np.log(mean / self.held_out) + error / mean
        self._update_noise(Residuals(log_rate, mean, np.roll(run.verdicts["settled"], 1)))
        habit = self._habitual(np.sign(counts - mean) * (seen & (weight < 0.5)))
        self.weight, self._tamed = np.where(habit, 1, weight), np.where(habit, counts, mean + error)

    def _habitual(self, odd: Floats) -> Bools:
        """The odd bins (1 or -1) of slots that are odd in the same way nearly every time."""
        week, habit = self.training.week, np.zeros(len(odd), bool)
        for cell in (week.week_slot, week.kind * week.slots + week.slot):
            times = np.bincount(cell, self.training.seen)[cell]
            agreeing = np.bincount(cell, odd)[cell] * odd
            habit |= (times >= _HABIT_DAYS * week.bins_per_slot) & (agreeing > _HABIT_SHARE * times)
        return habit

    def _mark_blind_days(self, parameters: Records) -> None:
        width = self.training.setup.grid.width
        if width <= DAY:
            days_of_kind = np.bincount(self.training.week.kind, minlength=2) * width / DAY
            blind = days_of_kind[DAY_KIND] < 1
            parameters["blind_days"] = (blind << np.arange(7)).sum()
            parameters["blind_drift"] = min(_BLIND_SLOPE * width / MINUTE, _LARGEST_BLIND_STEP) ** 2
