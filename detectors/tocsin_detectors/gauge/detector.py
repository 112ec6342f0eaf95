"""The detector's side of the contract."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Record, Records
from tocsin_detectors.baseline import description
from tocsin_detectors.baseline.adoption import adopt_later, adopt_track, start_on
from tocsin_detectors.baseline.memory import Memory
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.baseline.shift import aligned
from tocsin_detectors.baseline.simulation import simulate
from tocsin_detectors.baseline.week import local_times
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
from tocsin_detectors.durations import DAY, YEAR
from tocsin_detectors.gauge import fit, upgrade
from tocsin_detectors.gauge.peaks import BLOCKS, Peaks
from tocsin_detectors.gauge.records import STATE, VERDICT
from tocsin_detectors.gauge.scorer import trained_scorers
from tocsin_detectors.gauge.wording import explain_episode
from tocsin_detectors.grid import Grid
from tocsin_detectors.pictures import Picture
from tocsin_detectors.policy.rules import rules_by_row, rules_of

_BLOCKS_PER_FIT = 2
# A part this small leaves its fit nearly all of the bins around it to learn from.
_HINDSIGHT_PARTS = 10


class Gauge(Detector):
    """A trained scorer weighs each departure from the baseline against the stream's own past."""

    format = 3
    options = Options
    state = STATE
    verdict = VERDICT
    format_1_verdict = upgrade.FORMAT_1_VERDICT
    format_2_parts = upgrade.FORMAT_2_PARTS
    stepped = ("profile", "detail", "typical")
    takes = "value"
    has_seasons = True
    is_incremental = True
    memory = frozenset({*Memory._fields, *Peaks._fields} - {"losses"})

    def __init__(self, scorers: Records | None = None) -> None:
        self._scorers = trained_scorers() if scorers is None else scorers

    def window(self, grid: Grid) -> int:
        """It takes two earlier years to learn a yearly pattern."""
        return max(super().window(grid), (grid.width >= DAY) * grid.bins_in(9 * YEAR // 4))

    def refit_period(self, grid: Grid) -> int:
        return min(_BLOCKS_PER_FIT * block_of(grid), grid.bins_in(YEAR // 2))

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        return fit.fit_model(self._scorers, history, setup)

    def needs_window(self, model: Model, cut: int, setup: Setup) -> bool:
        return fit.needs_window(model, cut, self.window(setup.grid))

    def refit(self, model: Model, history: Series, setup: Setup) -> Model:
        return fit.refit_model(self._scorers, model, history, setup, self.window(setup.grid))

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        [own], [fitted] = state, model["state"]
        if adopt_track(own, fitted, model, setup.grid):
            own["running"] = fitted["running"]

    def step(
        self,
        models: Model,
        states: Records,
        batch: Batch,
        setup: Setup,
        notes: Records | None = None,
    ) -> Records:
        rules, times = rules_by_row(batch, len(states), setup), local_times(setup.grid, batch.index)
        return fit.step(self._scorers, models, states, batch, rules, times, notes)

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        """Each part is judged by a fit of the bins around it, or no record would stand out."""
        model, state, verdicts = self.fit(series, setup, seed), np.zeros(1, STATE), []
        length = len(series.value)
        span = max(min(BLOCKS * block_of(setup.grid), length), self.window(setup.grid) // 2)
        size = math.ceil(min(span, length) / _HINDSIGHT_PARTS)
        for start in range(0, length, size):
            first = max(min(start - span // 2, length - span), 0)
            around = series.value[first : first + span].copy()
            around[start - first : start - first + size] = np.nan
            with suppress(TooLittleHistoryError):  # The last model goes on through a long gap.
                model = self.fit(Series(series.first + first, around), setup, seed)
            if not start:
                start_on(state[0], model["state"][0], model, series, setup.grid)
            adopt_later(state[0], model["state"][0], model, setup.grid)
            stacked = {name: model[name][np.newaxis] for name in self.stepped}
            part, seasons = series[start : start + size], model["profile"]["seasons"]
            moved = aligned(part.index, int(seasons["shift"]), int(seasons["moved_at"]))
            rules, times = rules_of(setup), local_times(setup.grid, moved)
            verdicts.append(fit.step(self._scorers, stacked, state, Batch.of(part), rules, times))
        return np.concatenate(verdicts)

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        return explain_episode(verdict, length, setup.grid)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        return simulate(model, model["state"][0]["track"], first, length, setup.grid, seed)

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return upgrade.FORMAT_1_STATE

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        upgrade.upgrade_state(old, verdict, state)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        return description.describe(model, model["state"][0]["track"])

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        return description.summarise(model, model["state"][0]["track"], setup.grid)

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return [description.usual_week(model, model["state"][0]["track"], setup.grid)]

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        # A spike that recurs is reported as noise, which takes much longer to die down.
        size = abs(details["peak"] - details["usual"])
        return Likeness((size,), busy=min(details.get("spread", size) / size, 1) if size else 1)
