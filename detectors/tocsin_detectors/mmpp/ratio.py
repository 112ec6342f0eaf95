"""The detector for a count out of a total, such as failures among requests."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, Batch, Explanation, Model, Series, Setup, Shape
from tocsin_detectors.driver.series import start_afresh
from tocsin_detectors.mmpp import forward, upgrade
from tocsin_detectors.mmpp.detector import Counts
from tocsin_detectors.phrasing import say_apart, say_duration, say_number
from tocsin_detectors.policy import episodes

# Sums over an episode's totals: up to the latest bin, and up to the last that belonged to it.
POOLS = ("pools", [("exposure", "<f8"), ("observed", "<f8"), ("expected", "<f8")], 2)
_CLUMPS = 2.0  # Rare failures come several at a time, as one client retries.


@kernel
def _measure(own: Record, law: Record, bin: Record) -> tuple[float, float, float]:
    return forward.filter_count(own, law, bin, _CLUMPS)


@kernel
def _pool(state: Record, profile: Record, action: int, scratch: Record, verdict: Record) -> None:
    """An alarm gives the share over all of its bins."""
    episode, out, so_far, pool = state.episode, scratch.outlook, state.pools[0], state.pools[1]
    if action == episodes.BEGIN:
        so_far.exposure = so_far.observed = so_far.expected = 0.0
    if action == episodes.BEGIN and episode.began < episode.opened:
        onset = state.running.onsets[int(episode.signal == DOWN)]
        so_far.exposure, so_far.observed = onset.exposure, onset.observed
        so_far.expected = onset.expected
    elif episode.signal != QUIET and not math.isnan(out.observed):
        so_far.exposure += out.exposure
        so_far.observed += out.exposure * out.observed
        so_far.expected += out.exposure * min(out.expected, 1.0)
    if action in (episodes.BEGIN, episodes.INSIDE):
        state.pools[1] = so_far
    if verdict.signal != QUIET and pool.exposure:
        verdict.peak, verdict.usual = pool.observed / pool.exposure, pool.expected / pool.exposure
        verdict.excess, verdict.total = pool.observed - pool.expected, pool.exposure
    start_afresh(state, profile, action, scratch, verdict)


class Ratio(Counts):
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

    takes: ClassVar[Shape] = "ratio"
    measure, conclude = _measure, _pool
    state_fields: ClassVar[list[Any]] = [POOLS]
    verdict_fields: ClassVar[list[Any]] = [("total", "f8")]
    format_2_parts = upgrade.RATIO_PARTS

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        was_flipped = bool(state["track"]["is_flipped"][0])
        super().adopt(model, state, setup)
        if was_flipped != state["track"]["is_flipped"][0]:
            for name in ("observed", "expected"):
                state["pools"][name] = state["pools"]["exposure"] - state["pools"][name]

    def run(self, models: Model, states: Records, batch: Batch, *others: Any) -> Records:
        if batch.denominators is None:
            raise ValueError("a ratio needs each bin's denominator")
        verdicts = super().run(models, states, batch, *others)
        for name in ("expected", "lower", "upper"):
            verdicts[name] = verdicts[name].clip(0, 1)
        return verdicts

    def say(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        share, usual, of = (float(verdict[name]) for name in ("peak", "usual", "total"))
        seen, normally = say_apart(100 * share, 100 * usual)
        return Explanation(
            f"{seen}% of {say_number(of)} over {say_duration(length)}, usually {normally}%",
            {"peak": share, "usual": usual, "of": of, "excess": float(verdict["excess"])},
        )

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        drawn = super().simulate(model, first, length, setup, seed)
        of = np.full(length, max(np.round(model["state"][0]["track"]["exposure"]), 1), float)
        return replace(drawn, value=drawn.value.clip(0, 1), of=of)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        learned = super().describe(model, setup)
        return {
            "share": min(learned["rate"], 1.0),
            "usual_of": float(model["state"][0]["track"]["exposure"]),
            **{name: learned[name] for name in ("structure", "noise", "limits") if name in learned},
        }

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        share = self.describe(model, setup)["share"]
        usually = say_apart(100 * share, 100.0 * round(share))[0]
        return [f"usually {usually}%", *super().summarise(model, setup)]
