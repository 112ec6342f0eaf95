"""The detector's side of the contract."""

import math
from typing import Any

import numpy as np
from scipy.signal import lfilter

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.contract import (
    DOWN,
    UP,
    Batch,
    Detector,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
)
from tocsin_detectors.mmpp import baseline, forward
from tocsin_detectors.mmpp.fit import Fit
from tocsin_detectors.mmpp.profile import DAY_EFFECTS, SHAPES
from tocsin_detectors.mmpp.records import STATE, TRACE, VERDICT
from tocsin_detectors.phrasing import say_duration, say_number
from tocsin_detectors.seasons import WEEKDAYS, week_slots


class Mmpp(Detector):
    """A count is a normal part plus what a hidden chain of events adds or removes."""

    format = 1
    options = Options
    state = STATE
    verdict = VERDICT
    stepped = ("parameters", "profile")
    takes = "count"

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        return Fit(history, setup).model()

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        parameters, normal = model["parameters"], state["baseline"]
        fitted_to = int(parameters["fitted_to"])
        if state["has_settled"][0] and state["settled_at"][0] >= fitted_to:
            # The history ended before the stream reached its new normal.
            normal["level_variance"] = baseline.ROUGH_VARIANCE
        else:
            normal["level"] = parameters["level"]
            elapsed = max(int(normal["next_bin"][0]) - fitted_to, 0)
            blind = parameters["blind_days"] >> normal["weekday"][0] & 1 and not state["signal"][0]
            drift = parameters["drift"] + blind * parameters["blind_drift"]
            normal["level_variance"] = parameters["level_variance"] + elapsed * drift
            normal["next_bin"] = fitted_to + elapsed
        normal["wander"] = normal["covariance"] = 0
        normal["wander_variance"] = parameters["wander"]

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        verdicts = np.zeros(len(batch.index), VERDICT)
        forward.step_streams(
            models["parameters"],
            models["profile"],
            states,
            batch.rows,
            batch.starts,
            batch.stops,
            batch.index,
            week_slots(setup.grid, batch.index),
            batch.value,
            setup.settle,
            {"both": 0, "up": DOWN, "down": UP}[setup.direction],
            verdicts,
            np.zeros(len(batch.index), TRACE),
        )
        return verdicts

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        excess, peak, usual = (float(verdict[name]) for name in ("excess", "peak", "usual"))
        word, extreme = ("more", "peak") if verdict["signal"] == UP else ("fewer", "low")
        return Explanation(
            f"{say_number(abs(excess))} {word} than expected over {say_duration(length)} "
            f"({extreme} {say_number(peak)}, usually {say_number(usual)})",
            {"excess": excess, "peak": peak, "usual": usual},
        )

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        parameters, random = model["parameters"], np.random.default_rng(seed)
        memory, unit, white = (float(parameters[name]) for name in ("memory", "unit", "white"))
        shape = model["profile"][week_slots(setup.grid, np.arange(first, first + length))]
        shocks = random.normal(0, math.sqrt(parameters["wander"]), length)
        shocks[1:] *= math.sqrt(1 - memory**2)
        reach = np.maximum(shape, baseline.QUIETEST_SHAPE) ** -parameters["taper"]
        drift = random.normal(0, math.sqrt(parameters["drift"]), length).cumsum()
        rate = shape * np.exp(
            parameters["level"] + drift + reach * lfilter([1], [1, -memory], shocks)
        )
        rate *= random.gamma(1 / white, white, length)
        return Series(first, np.round(unit * random.poisson(np.minimum(rate / unit, 1e18))))

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        parameters, (day_effect, shape) = model["parameters"], model["structure"]
        rates = model["profile"].reshape(7, -1) * math.exp(parameters["level"])
        return {
            "rate": float(rates.mean()),
            "rate_by_day": dict(zip(WEEKDAYS, rates.mean(axis=1).tolist(), strict=True)),
            "structure": {"day_effect": DAY_EFFECTS[day_effect], "time_of_day": SHAPES[shape]},
        }
