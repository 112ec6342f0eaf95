"""The contract's side of a detector that the baseline and the policy drive."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.baseline import description
from tocsin_detectors.baseline.adoption import adopt_later, adopt_track, start_on
from tocsin_detectors.baseline.learning import Arrays, blank_arrays
from tocsin_detectors.baseline.memory import Memory
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.baseline.shift import aligned
from tocsin_detectors.baseline.simulation import simulate
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.contract import (
    Batch,
    Detector,
    Explanation,
    Model,
    Options,
    Series,
    Setup,
    Task,
    TooLittleHistoryError,
)
from tocsin_detectors.driver import fitting
from tocsin_detectors.driver.stepping import Kernel
from tocsin_detectors.durations import DAY, YEAR
from tocsin_detectors.grid import Grid
from tocsin_detectors.pictures import Picture
from tocsin_detectors.policy.rules import rules_by_row, rules_of

BASELINE_MEMORY = frozenset(Memory._fields) - {"losses"}
_BLOCKS_PER_FIT = 2
# A part this small leaves its fit nearly all of the bins around it to learn from.
_HINDSIGHT_PARTS = 10
_NONE = np.zeros(0)


class Driven(Detector):
    """Its model has a baseline, and a record of what is `typical` of its own statistics."""

    options: ClassVar[type[Options]] = Options
    stepped = ("profile", "detail", "typical")
    has_seasons = True
    is_incremental = True

    # The layouts that its kernels use. A note has the baseline's `seen`.
    typical: ClassVar[np.dtype[Any]]
    note: ClassVar[np.dtype[Any]]
    scratch: ClassVar[np.dtype[Any]]
    kernel: ClassVar[Kernel]  # from `stepper`
    given: Records = _NONE  # what its kernels read for every stream
    remembered: ClassVar[int] = 42  # the blocks that a model rests on

    @abstractmethod
    def blank_memory(self, count: int) -> Arrays:
        """What so many fits keep of their notes, stacked."""

    @abstractmethod
    def learn(self, arrays: Arrays, parts: Records, notes: Records, setup: Setup) -> None:
        """Add the notes of these parts to the stacked models, whose baselines have them already."""

    @abstractmethod
    def say(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        """As `explain`, for a total in terms of what it adds."""

    @property
    def is_count(self) -> bool:
        return not self.takes_reals

    def blank_arrays(self, grid: Grid, count: int) -> Arrays:
        own = {"typical": np.zeros(count, self.typical), "state": np.zeros((count, 1), self.state)}
        return blank_arrays(grid, count, self.is_count) | own | self.blank_memory(count)

    def window(self, grid: Grid) -> int:
        """It takes two earlier years to learn a yearly pattern."""
        return max(super().window(grid), (grid.width >= DAY) * grid.bins_in(9 * YEAR // 4))

    def refit_period(self, grid: Grid) -> int:
        return min(_BLOCKS_PER_FIT * block_of(grid), grid.bins_in(YEAR // 2))

    def needs_window(self, model: Model, new: Series, setup: Setup) -> bool:
        return fitting.needs_window(self, model, new, setup)

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        return self.fit_many([(None, history)], setup)[0]

    def fit_many(self, tasks: Sequence[Task], setup: Setup) -> list[Model]:
        return fitting.fit_many(self, tasks, setup)

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        [own], [fitted] = state, model["state"]
        if adopt_track(own, fitted, model, setup.grid):
            own["running"] = self.running_after(fitted)

    def running_after(self, fitted: Record) -> Record:
        """The statistics with which a stream starts, when it takes over its fit's baseline."""
        return fitted["running"]

    def step(
        self,
        models: Model,
        states: Records,
        batch: Batch,
        setup: Setup,
        notes: Records | None = None,
    ) -> Records:
        batch = replace(batch, rules=rules_by_row(batch, len(states), setup))
        times = local_times(setup.grid, batch.index)
        return self.run(models, states, batch, times, notes, len(times))

    def run(
        self,
        models: Model,
        states: Records,
        batch: Batch,
        times: Ints,
        notes: Records | None,
        room: int,
    ) -> Records:
        """`times` are local. With `room` for one verdict, each bin's overwrites the last."""
        verdicts, scratch = np.zeros(room, self.verdict), np.zeros(1, self.scratch)
        notes = np.zeros(1, self.note) if notes is None else notes
        learned = models["profile"], models["detail"], models["typical"], self.given
        exposures = _NONE if batch.denominators is None else batch.denominators
        bins = batch.rows, batch.starts, batch.stops, batch.index, times, batch.value, exposures
        type(self).kernel(*learned, states, *bins, batch.rules, scratch, notes, verdicts)
        return verdicts

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        return np.concatenate([x for _, x, _ in self.cross_validated(series, setup)])

    def cross_validated(
        self, series: Series, setup: Setup
    ) -> Iterator[tuple[Model, Records, Records]]:
        """Each part is judged by a fit of the bins around it, or no record would stand out.

        Yields that model, and the part's verdicts and notes.
        """
        [model], state = fitting.fit_many(self, [(None, series)], setup), np.zeros(1, self.state)
        length, window = len(series.value), self.window(setup.grid)
        span = max(min(self.remembered * block_of(setup.grid), length), window // 2)
        size = math.ceil(min(span, length) / _HINDSIGHT_PARTS)
        for start in range(0, length, size):
            first = max(min(start - span // 2, length - span), 0)
            around = series[first : first + span]
            around = replace(around, value=around.value.copy())
            around.value[start - first : start - first + size] = np.nan
            with suppress(TooLittleHistoryError):  # The last model goes on through a long gap.
                [model] = fitting.fit_many(self, [(None, around)], setup)
            if not start:
                start_on(state[0], model["state"][0], model, series, setup.grid)
            adopt_later(state[0], model["state"][0], model, setup.grid)
            stacked = {name: model[name][np.newaxis] for name in self.stepped}
            part, seasons = series[start : start + size], model["profile"]["seasons"]
            moved = aligned(part.index, int(seasons["shift"]), int(seasons["moved_at"]))
            batch, times = (
                replace(Batch.of(part), rules=rules_of(setup)),
                local_times(setup.grid, moved),
            )
            notes = np.zeros(len(times) + 1, self.note)
            yield model, self.run(stacked, state, batch, times, notes, len(times)), notes[:-1]

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        said = self.say(verdict, length, setup)
        if verdict["is_total"]:
            summary = f"Of what this total adds in a bin: {said.summary[0].lower()}"
            return Explanation(summary + said.summary[1:], said.details)
        return said

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        return simulate(model, model["state"][0]["track"], first, length, setup.grid, seed)

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        return description.describe(model, model["state"][0]["track"])

    def summarise(self, model: Model, setup: Setup) -> list[str]:
        return description.summarise(model, model["state"][0]["track"], setup.grid)

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return [description.usual_week(model, model["state"][0]["track"], setup.grid)]
