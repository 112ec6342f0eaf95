"""The EM fit: which bins were normal, then the profile and the noise of those, in turn."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Bools, Floats, Records
from tocsin_detectors.baseline.week import DAY_KIND
from tocsin_detectors.contract import Series, Setup
from tocsin_detectors.durations import DAY, MINUTE
from tocsin_detectors.mmpp import chain, forward, limits
from tocsin_detectors.mmpp.baseline import ROUGH_VARIANCE
from tocsin_detectors.mmpp.limits import swing_of
from tocsin_detectors.mmpp.noise import Residuals, estimate_noise, first_guess, rough_residuals
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES, ProfileFit, Structure
from tocsin_detectors.mmpp.screen import expected_by_medians, stands_out, window_scores
from tocsin_detectors.mmpp.structure import Forecasts, choose_structure
from tocsin_detectors.mmpp.training import Pass, Training

# Once a pass moves less than this share of the bins' weight, only the choice of a profile is left.
_PASSES, _SETTLED = 4, 0.01
_FOLDS = 6
_WHOLE_DAY, _FIRST_STRUCTURE = 0.85, Structure(day_effect=0, shape=2)
# However large the counts, a profile is not trusted to better than this share.
_PROFILE_ERROR = 0.002
# In normal scores: counts are pulled in to the first, and past the second are left out.
_TAMED, _LONE = 3.5, 5.0
# A slot that is odd this often is not odd.
_RECURRING_SHARE = 0.85
# A bin leans if so many bins around it are this far out together, or it is that far out alone.
_LEAN_BINS, _LEAN, _OWN_LEAN = 5, 0.75, 2.0
# A daily cycle that has not been seen yet may move the rate by this share a minute.
_BLIND_SLOPE, _LARGEST_BLIND_STEP = 0.02, 0.3
_RHYTHMIC_VARIANCE = 0.05  # of the log of the rate


class Fit:
    def __init__(self, history: Series, setup: Setup) -> None:
        self.training = training = Training(history, setup)
        # One day to learn a shape from, and most of another to test it on.
        span = len(training.counts) * setup.grid.width
        self.seasonal = setup.grid.width <= DAY and span > 1.75 * DAY
        self.structure = Structure(0, 0)
        self.evidence = np.full((len(DAY_EFFECTS), len(SHAPES)), np.nan)
        self.noise = first_guess(training.series.value, setup.grid)
        self.profile = np.ones(7 * training.week.slots)
        # Each bin's profile as the other days predict it, so that the noise is not flattered.
        self.held_out = training.exposure.copy()
        self.weight = training.seen.astype(np.float64)  # how far each bin counts as normal
        self._tamed, self._trend = training.counts, np.ones(len(training.counts))

        if self.seasonal:
            self.structure = Structure(len(DAY_EFFECTS) - 1, len(SHAPES) - 1)
            # Part of a day can be sized only against a shape, so whole days give the first one.
            filled = np.bincount(training.week.day, training.seen)
            whole = filled >= _WHOLE_DAY * filled.max()
            self.profile = self.profile_fit().estimate(whole).profile(_FIRST_STRUCTURE)
            trend = self.profile_fit().trend
            expected = expected_by_medians(
                training.week, training.counts, training.seen, training.exposure, trend
            )
            self.weight[stands_out(training.counts, expected, training.seen, 1.0)] = 0
        is_last = False
        for number in range(_PASSES):
            if self.seasonal:
                self._update_profile(choose=is_last)
            if number == 0:
                self._update_noise(
                    rough_residuals(training.counts, training.seen, self.held_out, self.noise)
                )
            before = self.weight
            self._reweigh(self.run(self.held_out))
            has_settled = np.abs(self.weight - before).sum() < _SETTLED * training.seen.sum()
            if is_last or (has_settled and not self.seasonal):
                break
            is_last = has_settled or number == _PASSES - 2

    def run(self, shape: Floats, extras: int = forward.NO_EXTRAS) -> Pass:
        return self.training.filter(shape, self.provisional(), self.weight, extras)

    def provisional(self) -> Records:
        parameters = self.training.parameters(self.noise)
        if not self.seasonal:
            self._mark_blind_days(parameters)
        return parameters

    def calibrated(self, run: Pass, seed: int) -> Records:
        """The parameters, with the level at which a run ended and the limits that it implies."""
        training, end = self.training, run.state["baseline"]
        parameters = training.parameters(self.noise)
        parameters["level"], parameters["level_variance"] = end["level"], end["level_variance"]
        parameters["fitted_to"] = training.series.first + len(training.counts)
        latest = training.exposure[-len(self.profile) :]
        parameters["everyday_range"] = swing_of(self.profile * np.resize(latest, len(self.profile)))
        limits.calibrate(parameters, training, self.held_out, run, seed)
        return parameters

    def model(self, seed: int) -> dict[str, NDArray[Any]]:
        parameters = self.calibrated(self.run(self.held_out), seed)
        self._mark_blind_days(parameters)
        return {
            "parameters": parameters.reshape(()),
            "profile": self.profile.astype(np.float32),
            "seasons": self.training.seasons,
            "structure": np.array(self.structure),
            "evidence": self.evidence,
        }

    def profile_fit(self) -> ProfileFit:
        return ProfileFit(self.training, self._tamed, self.weight, self.noise, self.profile)

    def _update_profile(self, choose: bool) -> None:
        week, fitted = self.training.week, self.profile_fit()
        if choose:
            forecasts = Forecasts(self.training, fitted, self.held_out)
            scoring = partial(self.run, extras=forward.LIKELIHOOD)
            self.structure, self.evidence = choose_structure(week, forecasts, scoring)
        self.profile = fitted.estimate(np.ones(week.days, bool)).profile(self.structure)
        self._trend = fitted.trend[week.day]
        fold_of_day = np.arange(week.days) % _FOLDS
        for fold in np.unique(fold_of_day):
            profile = fitted.estimate(fold_of_day != fold).profile(self.structure)
            inside = fold_of_day[week.day] == fold
            self.held_out[inside] = profile[week.week_slot[inside]]
        self.held_out *= self.training.exposure

    def _update_noise(self, residuals: Residuals) -> None:
        grid = self.training.setup.grid
        noise = estimate_noise(residuals, self.held_out, self.weight, self.noise, grid)
        least = _PROFILE_ERROR**2 if any(self.structure) else 0
        self.noise = replace(noise, white=max(noise.white, least))

    def _reweigh(self, run: Pass) -> None:
        training = self.training
        counts, seen, mean = training.counts, training.seen, run.verdicts["expected"].copy()
        deviation = np.abs(run.traces["deviation"])
        error = (counts - mean) * _TAMED / np.maximum(deviation, _TAMED)
        weight = (1 - training.event_probability(run, chain.LEARNING_ENTRY)) * seen
        weight[deviation > _LONE] = 0
        if self.seasonal:
            weight[stands_out(counts, self.held_out * self._trend, seen, self.noise.unit)] = 0
        # Events are the exception. If they seem the rule, the noise was underrated.
        if weight.sum() < seen.sum() / 2:
            self.weight, self._tamed = seen.astype(np.float64), counts
            self._update_noise(rough_residuals(counts, seen, self.held_out, self.noise))
            return
        self.weight = weight
        log_rate = np.log(mean / self.held_out) + error / mean
        self._update_noise(Residuals(log_rate, mean, np.roll(run.traces["restarted"], 1)))
        recurs = self._recurring(weight < 0.5, run.traces["deviation"])
        self.weight, self._tamed = (
            np.where(recurs, 1, weight),
            np.where(recurs, counts, mean + error),
        )

    def _recurring(self, odd: Bools, deviation: Floats) -> Bools:
        """The odd bins of slots that lean the same way nearly every time, which makes it normal."""
        training, week = self.training, self.training.week
        expected, unit = self.held_out * self._trend, self.noise.unit
        around = window_scores(training.counts, expected, training.seen, unit, _LEAN_BINS)
        lean = np.sign(around) * (odd | (np.abs(around) > _LEAN))
        lean = (
            np.where(odd & (np.abs(deviation) > _OWN_LEAN), np.sign(deviation), lean)
            * training.seen
        )
        recurs = np.zeros(len(odd), bool)
        # A weekday needs three weeks to show a pattern, and a kind of day two days.
        for cell, days in ((week.week_slot, 3), (week.kind * week.slots + week.slot, 2)):
            times = np.bincount(cell, training.seen)[cell]
            agreeing = np.bincount(cell, lean)[cell] * lean
            recurs |= (times >= days * week.bins_per_slot) & (agreeing > _RECURRING_SHARE * times)
        return recurs & odd

    def _mark_blind_days(self, parameters: Records) -> None:
        """Let the level move freely on the days whose shape the history has not shown."""
        width = self.training.setup.grid.width
        if width > DAY:
            return
        days_of_kind = np.bincount(self.training.week.kind, minlength=2) * width / DAY
        blind = days_of_kind[DAY_KIND] < (1 if self.seasonal else np.inf)
        # A stream that stayed level for half a day is unlikely to have a rhythm.
        shape = self.held_out / self.training.exposure
        swing = np.log(shape).var() + self.noise.wander + self.noise.drift * DAY / width
        rhythm = min(swing / _RHYTHMIC_VARIANCE, 1) if days_of_kind.sum() >= 0.5 else 1
        step = min(_BLIND_SLOPE * width / MINUTE, _LARGEST_BLIND_STEP)
        parameters["blind_days"] = (blind << np.arange(7)).sum()
        parameters["blind_drift"], parameters["blind_jump"] = (
            rhythm * step**2,
            rhythm * ROUGH_VARIANCE,
        )
