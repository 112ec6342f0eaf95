"""The detector's side of the contract."""

import math
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.contract import (
    DOWN,
    QUIET,
    UP,
    Batch,
    Detector,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
)
from tocsin_detectors.gauge.baseline import expand
from tocsin_detectors.gauge.fit import QUANTILES, fit_model
from tocsin_detectors.gauge.forward import step_streams
from tocsin_detectors.gauge.profile import STRUCTURES
from tocsin_detectors.gauge.records import NOISE_PARTS, POINT, STATE, VERDICT
from tocsin_detectors.gauge.wording import explain_episode
from tocsin_detectors.seasons import week_slots


class Gauge(Detector):
    """A value is a level, a weekly shape and noise, whose peaks in the past set the limits."""

    format = 1
    options = Options
    state = STATE
    verdict = VERDICT
    stepped = ("parameters", "shape", "noise")
    takes = "value"

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        return fit_model(history, setup, self.window(setup.grid))

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        parameters, baseline = model["parameters"], state["baseline"][0]
        swing, move = float(parameters["swing"]), parameters["unit"] * parameters["usual_move"]
        # The model knows a new normal if it found that change, or mostly saw what came after.
        before = baseline["settled_at"] - setup.settle - parameters["regime_began"]
        after = parameters["fitted_to"] - baseline["settled_at"]
        baseline["is_new"] &= before > max(after, setup.settle / 2) or after < 0
        if baseline["is_new"] or state["episode"]["signal"][0] != QUIET:
            has_shape = swing > 0 and baseline["swing"] > 0
            baseline["gain"] *= baseline["swing"] / swing if has_shape else 1
        else:
            baseline["level"], baseline["gain"] = parameters["level"], parameters["gain"]
        stretch = baseline["stretch"] * baseline["move"] / move
        baseline["drift"] = baseline["drift"] if baseline["is_new"] else parameters["drift"]
        baseline["stretch"] = max(stretch, 1) if baseline["is_new"] else 1
        baseline["swing"], baseline["move"] = swing, move

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        verdicts = np.zeros(len(batch.index), VERDICT)
        step_streams(
            models["parameters"],
            models["shape"],
            models["noise"],
            states,
            batch.rows,
            batch.starts,
            batch.stops,
            batch.index,
            week_slots(setup.grid, batch.index),
            batch.value,
            setup.settle,
            {"both": QUIET, "up": UP, "down": DOWN}[setup.direction],
            verdicts,
        )
        return verdicts

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        return explain_episode(verdict, length)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        parameters = model["parameters"]
        memory, shocks = (
            float(parameters["memory"]),
            np.random.default_rng(seed).normal(size=length),
        )
        shocks[1:] *= math.sqrt(1 - memory**2)
        ranks = ndtr(lfilter([1], [1, -memory], shocks))
        slots = week_slots(setup.grid, np.arange(first, first + length))
        scales = parameters["unit"] * model["noise"][slots] / NOISE_PARTS
        expected = parameters["level"] + parameters["gain"] * model["shape"][slots]
        return Series(first, expected + scales * np.interp(ranks, QUANTILES, model["deviations"]))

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
