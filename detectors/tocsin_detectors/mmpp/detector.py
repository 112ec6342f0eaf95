"""The detector's side of the contract."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline.learning import Arrays
from tocsin_detectors.baseline.wording import say_event
from tocsin_detectors.contract import (
    UP,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
    Shape,
    Task,
    seed_of,
)
from tocsin_detectors.driver.series import SPIKE, SeriesDetector
from tocsin_detectors.mmpp import description, forward, gibbs, hindsight, simulation, upgrade
from tocsin_detectors.mmpp.noise import LAW, learn_laws
from tocsin_detectors.phrasing import say_apart, say_duration, say_number


class MmppOptions(Options):
    fit: Literal["em", "gibbs"] = "em"
    # In standard deviations, the most that one bin needs, however often the history had spikes.
    spike_limit: float | None = Field(None, ge=3)


class Counts(SeriesDetector):
    """A count is a normal part plus what a hidden chain of events adds or removes."""

    format = 3
    own, measure, law, band = forward.FILTER, forward.measure, LAW, forward.band

    def learn(self, arrays: Arrays, parts: Records, notes: Records, setup: Setup) -> None:
        forward.dither(notes)
        super().learn(arrays, parts, notes, setup)
        learn_laws(arrays["typical"], arrays["profile"], parts, notes)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        return simulation.simulate(model, first, length, setup.grid, seed)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        return description.describe(model, self.limits(model, setup))

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model, self.state, self.typical)

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        upgrade.upgrade_state(old, state)


class Mmpp(Counts):
    """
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

    takes: ClassVar[Shape] = "count"
    options = MmppOptions
    # The credible interval of the excess comes only from the Gibbs sampler, in hindsight.
    verdict_fields: ClassVar[list[Any]] = [("excess_low", "f8"), ("excess_high", "f8")]
    format_1_verdict = upgrade.FORMAT_1_VERDICT
    format_2_parts = upgrade.FORMAT_2_PARTS

    def learn(self, arrays: Arrays, parts: Records, notes: Records, setup: Setup) -> None:
        super().learn(arrays, parts, notes, setup)
        if highest := _options(setup).spike_limit:
            spikes = arrays["typical"]["limits"][:, :, SPIKE]
            np.minimum(spikes, highest, out=spikes)

    def needs_window(self, model: Model, new: Series, setup: Setup) -> bool:
        return _options(setup).fit == "gibbs" or super().needs_window(model, new, setup)

    def fit_many(self, tasks: Sequence[Task], setup: Setup) -> list[Model]:
        models = super().fit_many(tasks, setup)
        for at, (_, history) in enumerate(tasks if _options(setup).fit == "gibbs" else ()):
            run = hindsight.Run.of(self, history[-(setup.window or 0) :].trimmed(), setup)
            models[at] = {**models[at], **gibbs.sample_posterior(run, seed_of(history)).intervals}
        return models

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        run, is_sampled = hindsight.Run.of(self, series, setup), _options(setup).fit == "gibbs"
        verdicts = run.smoothed()
        return gibbs.sample_posterior(run, seed).sized(verdicts) if is_sampled else verdicts

    def say(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        excess, peak, usual = (float(verdict[name]) for name in ("excess", "peak", "usual"))
        word, extreme = ("more", "peak") if verdict["signal"] == UP else ("fewer", "low")
        seen, normally = say_apart(peak, usual)
        details: dict[str, Any] = {"excess": excess, "peak": peak, "usual": usual}
        if (low := float(verdict["excess_low"])) < (high := float(verdict["excess_high"])):
            details["excess_interval"] = [low, high]
        opening, more = say_event(verdict, setup.grid)
        return Explanation(
            f"{opening.removesuffix(',')}: "
            * bool(opening)
            + f"{say_number(abs(excess))} {word} than expected over {say_duration(length)} "
            f"({extreme} {seen}, usually {normally})",
            details | more,
        )

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return upgrade.FORMAT_1_STATE


def _options(setup: Setup) -> MmppOptions:
    return setup.options if isinstance(setup.options, MmppOptions) else MmppOptions()
