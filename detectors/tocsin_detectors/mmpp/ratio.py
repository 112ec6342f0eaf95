"""The detector for a count out of a total, such as failures among requests."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records, converted
from tocsin_detectors.baseline.week import week_slots
from tocsin_detectors.contract import (
    VERDICT_FIELDS,
    Batch,
    Detector,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
    Shape,
)
from tocsin_detectors.mmpp import forward, records
from tocsin_detectors.mmpp.baseline import ROUGH_VARIANCE
from tocsin_detectors.mmpp.detector import Mmpp
from tocsin_detectors.mmpp.fit import Fit
from tocsin_detectors.mmpp.limits import swing_of
from tocsin_detectors.mmpp.ratio_forward import SCALE, STATE, step_streams
from tocsin_detectors.phrasing import say_apart, say_duration, say_number
from tocsin_detectors.pictures import Picture, weekly_profile
from tocsin_detectors.policy.evidence import EVIDENCE
from tocsin_detectors.policy.rules import rules_by_row

VERDICT = np.dtype([*VERDICT_FIELDS, ("total", "f8")])
_COUNTS = Mmpp()


class Ratio(Detector):
    """`mmpp`, with each bin's expected count in proportion to its denominator.

    >>> from tocsin_detectors.grid import Grid
    >>> setup = Setup(Grid.of("5m"), false_alarms=1 / 8640, settle=288)
    >>> of = np.full(3000, 400.0)
    >>> shares = np.random.default_rng(0).binomial(400, 0.01, 3000) / of
    >>> shares[2500:2506] = 0.1
    >>> series, detector = Series(0, shares, of), Ratio()
    >>> verdicts = detector.judge(detector.fit(series[:2016], setup, 0), series[2016:], setup)
    >>> sorted(set(verdicts["began"][verdicts["signal"] != 0].tolist()))
    [2500]
    """

    format = 2
    options = Options
    state = STATE
    verdict = VERDICT
    stepped = ("parameters", "profile")
    takes: ClassVar[Shape] = "ratio"

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        of = _given(history.of)
        history = replace(history, value=np.where(of > 0, history.value, np.nan)).trimmed()
        of, seen = _given(history.of), ~np.isnan(history.value)
        usual_of = float(of[seen].mean())
        is_flipped = np.average(history.value[seen], weights=of[seen]) > 0.5
        counts = (1 - history.value if is_flipped else history.value) * of
        exposure = np.where(seen, of / usual_of, 1.0)
        model = Fit(Series(history.first, counts, exposure), setup).model(seed)
        model["parameters"]["everyday_range"] = swing_of(model["profile"].astype(float)) / usual_of
        return {**model, "scale": np.array((usual_of, is_flipped), SCALE)}

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        old, new = state["scale"][0].copy(), model["scale"]
        counts = state["counts"].copy()
        if old["usual_of"] and old["is_flipped"] == new["is_flipped"]:
            growth = float(new["usual_of"] / old["usual_of"])
            counts["baseline"]["level"] += math.log(growth)
            counts["former_level"] += math.log(growth)
            counts["recent_profile"] /= growth
            state["exposure"] /= growth
        else:  # Its counts are of another thing now, but its episode is in shares, and goes on.
            episode, counts = counts["episode"], np.zeros(1, records.STATE)
            counts["episode"], counts["episode"]["has_settled"] = episode, False
            counts["recent_profile"] = state["exposure"] = 1
            counts["recent_count"] = math.exp(model["parameters"]["level"])
            for pool in (state["episode_so_far"], state["episode_to_latest"]):
                pool["count"], pool["expected"] = (
                    pool["of"] - pool[x] for x in ("count", "expected")
                )
        slot = week_slots(setup.grid, counts["baseline"]["next_bin"] - 1)[0]
        shape = float(model["profile"][slot] * state["exposure"][0])
        forward.adopt(counts, model["parameters"].reshape(1).copy(), shape, 0.0, setup.settle)
        state["counts"], state["scale"] = counts, new

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        size = len(batch.index)
        judged, totals = np.zeros(size, records.VERDICT), np.zeros(size)
        step_streams(
            models["parameters"],
            models["profile"],
            states,
            batch.rows,
            batch.starts,
            batch.stops,
            batch.index,
            week_slots(setup.grid, batch.index),
            batch.value,
            _given(batch.denominators),
            rules_by_row(batch, len(states), setup).copy(),
            np.zeros(1, EVIDENCE),
            judged,
            np.zeros(size, records.TRACE),
            totals,
        )
        verdicts = converted(judged, VERDICT)
        verdicts["total"] = totals * (verdicts["signal"] != 0)
        return verdicts

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        model = self.fit(series, setup, seed)
        # The level that the fit ended on need not be the one that the series began with.
        model["parameters"]["fitted_to"] = series.first
        model["parameters"]["level_variance"] = ROUGH_VARIANCE
        return self.judge(model, series, setup)

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        share, usual, of = (float(verdict[name]) for name in ("peak", "usual", "total"))
        seen, normally = say_apart(100 * share, 100 * usual)
        return Explanation(
            f"{seen}% of {say_number(of)} over {say_duration(length)}, usually {normally}%",
            {"peak": share, "usual": usual, "of": of, "excess": float(verdict["excess"])},
        )

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        of = np.full(length, max(np.round(model["scale"]["usual_of"]), 1))
        shares = np.minimum(_COUNTS.simulate(model, first, length, setup, seed).value / of, 1)
        return Series(first, 1 - shares if model["scale"]["is_flipped"] else shares, of)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        learned = _COUNTS.describe(model, setup)
        return {
            "share": float(_shares(model).mean()),
            "usual_of": float(model["scale"]["usual_of"]),
            **{name: learned[name] for name in ("structure", "noise", "limits")},
        }

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        share = float(_shares(model).mean())
        usually = say_apart(100 * share, 100.0 * round(share))[0]
        return [f"usually {usually}%", *_COUNTS.summarise(model, setup)]

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        shares, parameters = _shares(model), model["parameters"]
        rare = np.minimum(shares, 1 - shares)
        relative = parameters["white"] + parameters["wander"]
        variance = rare * (parameters["unit"] / model["scale"]["usual_of"] + relative * rare)
        return [weekly_profile(shares, 2 * np.sqrt(variance), setup.grid.timezone)]


def _given(of: Floats | None) -> Floats:
    if of is None:
        raise ValueError("a ratio needs each bin's denominator")
    return of


def _shares(model: Model) -> Floats:
    """For each slot of the week."""
    scale = math.exp(model["parameters"]["level"]) / model["scale"]["usual_of"]
    counted: Floats = np.minimum(model["profile"].astype(float) * scale, 1)
    return 1 - counted if model["scale"]["is_flipped"] else counted
