"""The detector's side of the contract."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tocsin_detectors.arrays import Record, Records, converted
from tocsin_detectors.baseline.seasons import SEASONS, effects_ahead
from tocsin_detectors.baseline.week import local_times, slots_at, week_slots
from tocsin_detectors.baseline.wording import say_event, say_seasons, say_week
from tocsin_detectors.contract import (
    UP,
    Batch,
    Detector,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
    Shape,
)
from tocsin_detectors.mmpp import description, forward, simulation
from tocsin_detectors.mmpp.fit import Fit
from tocsin_detectors.mmpp.gibbs import CREDIBLE, Posterior, sample_posterior
from tocsin_detectors.mmpp.hindsight import judge_in_hindsight
from tocsin_detectors.mmpp.limits import swing_of
from tocsin_detectors.mmpp.records import (
    FORMAT_1_STATE,
    FORMAT_1_VERDICT,
    PARAMETERS,
    STATE,
    TRACE,
    VERDICT,
)
from tocsin_detectors.phrasing import say_apart, say_duration, say_number
from tocsin_detectors.pictures import Picture, weekly_profile
from tocsin_detectors.policy.evidence import EVIDENCE
from tocsin_detectors.policy.rules import rules_by_row

_SAME = 0.05  # days that differ by no more than this share


class MmppOptions(Options):
    fit: Literal["em", "gibbs"] = "em"
    # In standard deviations, the most that one bin needs, however often the history had spikes.
    spike_limit: float | None = Field(None, ge=3)


class Mmpp(Detector):
    """A count is a normal part plus what a hidden chain of events adds or removes.

    >>> from tocsin_detectors.grid import Grid
    >>> setup = Setup(Grid.of("5m"), false_alarms=1 / 8640, settle=288)
    >>> counts = np.random.default_rng(0).poisson(20, 3000).astype(float)
    >>> counts[2500:2512] += 40
    >>> detector = Mmpp()
    >>> model = detector.fit(Series(0, counts[:2016]), setup, seed=0)
    >>> verdicts = detector.judge(model, Series(2016, counts[2016:]), setup)
    >>> sorted(set(verdicts["began"][verdicts["signal"] == UP].tolist()))
    [2500]
    """

    format = 2
    options = MmppOptions
    state = STATE
    verdict = VERDICT
    format_1_verdict = FORMAT_1_VERDICT
    stepped = ("parameters", "profile", "seasons")
    takes: ClassVar[Shape] = "count"
    has_seasons = True

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        fit = Fit(history, setup)
        model, posterior = fit.model(seed), _posterior(fit, seed)
        if posterior:
            model["profile"] = posterior.profiles.mean(axis=0).astype(np.float32)
            by_day = posterior.profiles.reshape(len(posterior.profiles), 7, -1).mean(axis=2)
            model["day_intervals"] = np.quantile(by_day, CREDIBLE, axis=0)
            model["length_interval"] = np.quantile(posterior.event_bins, CREDIBLE)
            # This profile is not smoothed, so its own error adds to the noise.
            for name in ("unit", "white"):
                model["parameters"][name] *= 1 + 1 / max(posterior.bins_per_cell, 1)
        return model

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        latest_bin = state["baseline"]["next_bin"] - 1
        shape = float(model["profile"][week_slots(setup.grid, latest_bin)[0]])
        shape *= math.exp(effects_ahead(model["seasons"], latest_bin, int(latest_bin[0]))[0])
        parameters, slope = model["parameters"].reshape(1).copy(), float(model["seasons"]["slope"])
        forward.adopt(state, parameters, shape, slope, setup.settle)

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        verdicts, times = np.zeros(len(batch.index), VERDICT), local_times(setup.grid, batch.index)
        forward.step_streams(
            models["parameters"],
            models["profile"],
            models["seasons"],
            states,
            batch.rows,
            batch.starts,
            batch.stops,
            batch.index,
            slots_at(setup.grid, times),
            times,
            setup.grid.width,
            batch.value,
            rules_by_row(batch, len(states), setup),
            np.zeros(1, EVIDENCE),
            forward.BAND,
            verdicts,
            np.zeros(len(batch.index), TRACE),
        )
        return verdicts

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        fit = Fit(series, replace(setup, window=None))
        training, posterior = fit.training, _posterior(fit, seed)
        run = fit.run(fit.held_out, forward.BAND)
        parameters = fit.calibrated(run, seed)
        if training.seasons["jobs"]["kind"].any():
            training = training.with_jobs(series)
            run = training.filter(fit.held_out, fit.provisional(), fit.weight, forward.BAND)
        judged = judge_in_hindsight(
            training, run, parameters, posterior.excess if posterior else None
        )
        verdicts = np.zeros(len(series.value), VERDICT)
        verdicts[training.series.index - series.first] = judged
        return verdicts

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        excess, peak, usual = (float(verdict[name]) for name in ("excess", "peak", "usual"))
        word, extreme = ("more", "peak") if verdict["signal"] == UP else ("fewer", "low")
        seen, normally = say_apart(peak, usual)
        details: dict[str, Any] = {"excess": excess, "peak": peak, "usual": usual}
        if verdict["excess_low"] < verdict["excess_high"]:
            details["excess_interval"] = [
                float(verdict["excess_low"]),
                float(verdict["excess_high"]),
            ]
        opening, more = say_event(verdict, setup.grid)
        return Explanation(
            f"{opening.removesuffix(',')}: "
            * bool(opening)
            + f"{say_number(abs(excess))} {word} than expected over {say_duration(length)} "
            f"({extreme} {seen}, usually {normally})",
            details | more,
        )

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        return simulation.simulate(model, first, length, setup.grid, seed)

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return FORMAT_1_STATE

    def upgrade_model(self, model: Model) -> Model:
        parameters = converted(model["parameters"], PARAMETERS)
        parameters["everyday_range"] = swing_of(model["profile"].astype(float))
        return {**model, "parameters": parameters, "seasons": np.zeros((), SEASONS)}

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        episode, stored = state["episode"], old["detector"]
        episode["has_settled"] = stored["former_bins"] > 0
        episode["returns_until"] = stored["settled_at"] + stored["former_bins"]

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        return description.describe(model)

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        effect, shape = model["structure"]
        week = model["profile"].reshape(7, -1)
        # A young model allows for a weekend, whether or not it has found one.
        differs = np.ptp(week, axis=0).max() > _SAME * week.mean()
        weekends, each_day = differs and max(effect, shape - 1) > 0, max(effect, shape - 1) > 1
        said = say_week(daily=shape > 0, weekends=weekends, each_day=differs and each_day)
        rate = math.exp(model["parameters"]["level"])
        return said + say_seasons(model["seasons"], setup.grid, rate)

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        parameters = model["parameters"]
        usual = model["profile"].astype(float) * np.exp(parameters["level"])
        relative = parameters["white"] + parameters["wander"] + parameters["slight"]
        spread = 2 * np.sqrt(usual * (parameters["unit"] + relative * usual))
        return [weekly_profile(usual, spread, setup.grid.timezone)]


def _posterior(fit: Fit, seed: int) -> Posterior | None:
    options = fit.training.setup.options
    wanted = isinstance(options, MmppOptions) and options.fit == "gibbs"
    return sample_posterior(fit, seed) if wanted else None
