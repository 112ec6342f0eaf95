"""The detector's side of the contract."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.autoregression import autoregress
from tocsin_detectors.contract import (
    Batch,
    Detector,
    Explanation,
    Likeness,
    Model,
    Options,
    Series,
    Setup,
    TooLittleHistoryError,
)
from tocsin_detectors.durations import DAY
from tocsin_detectors.gauge import upgrade
from tocsin_detectors.gauge.adoption import adopt, open_on
from tocsin_detectors.gauge.baseline import expand
from tocsin_detectors.gauge.fit import QUANTILES, fit_model
from tocsin_detectors.gauge.forward import step_streams
from tocsin_detectors.gauge.records import NOISE_PARTS, POINT, STATE, VERDICT
from tocsin_detectors.gauge.wording import explain_episode
from tocsin_detectors.pictures import Picture, weekly_profile
from tocsin_detectors.policy.evidence import EVIDENCE
from tocsin_detectors.policy.rules import rules_by_row
from tocsin_detectors.seasons.jobs import punctual_runs
from tocsin_detectors.seasons.model import effects_ahead
from tocsin_detectors.seasons.profile import DAILY, EACH_WEEKDAY, STRUCTURES
from tocsin_detectors.seasons.shift import aligned
from tocsin_detectors.seasons.week import local_times, slots_at, week_slots
from tocsin_detectors.seasons.wording import say_seasons, say_week

# A part this small leaves its fit nearly all of a window to learn from.
_HINDSIGHT_PARTS = 12


class Gauge(Detector):
    """A value is a level, its seasons and noise, whose peaks in the past set the limits."""

    format = 2
    options = Options
    state = STATE
    verdict = VERDICT
    format_1_verdict = upgrade.VERDICT
    stepped = ("parameters", "shape", "noise", "seasons")
    takes = "value"
    has_seasons = True

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        return fit_model(history, setup, self.window(setup.grid))

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        adopt(state[0], model, setup.settle, ends_later=False)

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        return self._step(models, states, batch, setup, local_times(setup.grid, batch.index))

    def _step(
        self,
        models: Model,
        states: Records,
        batch: Batch,
        setup: Setup,
        times: Ints,
        lag: Ints | int = 0,
    ) -> Records:
        """The weekly shape is read `lag` microseconds later than the local `times`."""
        verdicts = np.zeros(len(batch.index), VERDICT)
        step_streams(
            models["parameters"],
            models["shape"],
            models["noise"],
            models["seasons"],
            states,
            batch.rows,
            batch.starts,
            batch.stops,
            batch.index,
            slots_at(setup.grid, times + lag),
            times,
            setup.grid.width,
            batch.value,
            rules_by_row(batch, len(states), setup),
            np.zeros(1, EVIDENCE),
            verdicts,
        )
        return verdicts

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        """Each part is judged by a fit of the bins around it, or no record would stand out."""
        model, state, verdicts = self.fit(series, setup, seed), np.zeros(1, STATE), []
        open_on(state[0], model, series, setup)
        window, length = self.window(setup.grid), len(series.value)
        setup = replace(setup, window=None)
        size = math.ceil(min(window, length) / _HINDSIGHT_PARTS)
        for start in range(0, length, size):
            first = max(min(start - window // 2, length - window), 0)
            around = series.value[first : first + window].copy()
            around[start - first : start - first + size] = np.nan
            with suppress(TooLittleHistoryError):  # The last model goes on through a long gap.
                model = self.fit(Series(series.first + first, around), setup, seed)
            adopt(state[0], model, setup.settle, ends_later=True)
            stacked = {name: model[name][np.newaxis].copy() for name in self.stepped}
            part = Series(series.first + start, series.value[start : start + size])
            shift, moved_at = (int(model["seasons"][x]) for x in ("shift", "moved_at"))
            lag = (aligned(part.index, shift, moved_at) - part.index) * setup.grid.width
            times = local_times(setup.grid, part.index)
            verdicts.append(self._step(stacked, state, Batch.of(part), setup, times, lag))
        return np.concatenate(verdicts)

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        return explain_episode(verdict, length, setup.grid)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        parameters = model["parameters"]
        memory, shocks = (
            float(parameters["memory"]),
            np.random.default_rng(seed).normal(size=length),
        )
        shocks[1:] *= math.sqrt(1 - memory**2)
        ranks = ndtr(autoregress(shocks, memory))
        index = np.arange(first, first + length)
        slots = week_slots(setup.grid, index)
        scales = parameters["unit"] * model["noise"][slots] / NOISE_PARTS
        expected = parameters["level"] + parameters["gain"] * model["shape"][slots]
        expected += effects_ahead(model["seasons"], index, int(parameters["fitted_to"]) - 1)
        values = expected + scales * np.interp(ranks, QUANTILES, model["deviations"])
        values += punctual_runs(model["seasons"]["jobs"], index, setup.grid)
        return Series(first, np.maximum(values, parameters["floor"]))

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return upgrade.STATE

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        upgrade.upgrade_state(old, verdict, state)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        parameters, (shape, noise) = model["parameters"], model["structure"]
        unit, gain = float(parameters["unit"]), float(parameters["gain"])
        above, below = (unit * expand(float(each)) for each in parameters["limits"][:, POINT])
        return {
            "level": float(parameters["level"]),
            "seasonal_range": gain * float(parameters["crest"] - parameters["trough"]),
            "noise": unit,
            "autocorrelation": float(parameters["memory"]),
            "spike_limits": {"above": above, "below": below},
            "structure": {"shape": STRUCTURES[shape], "noise": STRUCTURES[noise]},
        }

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        shape = model["structure"][0]
        daily = shape > 0 and setup.grid.width < DAY
        said = say_week(daily=daily, weekends=shape > DAILY, each_day=shape == EACH_WEEKDAY)
        said += say_seasons(model["seasons"], setup.grid)
        return said + ["skewed values"] * bool(model["parameters"]["log_unit"])

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        parameters = model["parameters"]
        usual = parameters["level"] + parameters["gain"] * model["shape"].astype(float)
        spread = 2 * parameters["unit"] * model["noise"].astype(float) / NOISE_PARTS
        return [weekly_profile(np.maximum(usual, parameters["floor"]), spread, setup.grid.timezone)]

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        # A spike that recurs is reported as noise, which takes much longer to die down.
        size = abs(details["peak"] - details["usual"])
        return Likeness((size,), busy=min(details.get("spread", size) / size, 1) if size else 1)
