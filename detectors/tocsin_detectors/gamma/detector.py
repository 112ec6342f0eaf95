"""The detector's side of the contract."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import Field

from tocsin_detectors.arrays import Floats, Ints, Record, Records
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
from tocsin_detectors.gamma import upgrade
from tocsin_detectors.gamma.baseline import adopt, is_tainted, show_band
from tocsin_detectors.gamma.forward import close_window
from tocsin_detectors.gamma.measures import is_enough, laws_by_level, measure
from tocsin_detectors.gamma.pictures import alarm_pictures, likeness_of, model_pictures
from tocsin_detectors.gamma.records import MEASURE, VERDICT, WARM_UP, state_layout
from tocsin_detectors.gamma.reference import FEWEST_WINDOWS, learn_reference
from tocsin_detectors.gamma.simulation import draw, learn_texture
from tocsin_detectors.gamma.wording import describe_model, explain_episode
from tocsin_detectors.grid import Grid
from tocsin_detectors.pictures import Picture
from tocsin_detectors.policy.rules import rules_by_row

_REFERENCE = 128  # windows
_SAMPLE = 16  # the latest normal windows, which give the laws, the band and simulations
_BAND = (0.0015, 0.9985)  # as wide as three standard deviations
_HINDSIGHT_PARTS = 4  # of a reference


class GammaOptions(Options):
    # The least leaves 8 sums at the coarsest level. The most keeps 2 million bins of history.
    window: int = Field(2048, ge=256, le=16384, description="The bins in one decision.")


def _counts(values: Floats) -> Floats:
    """The bins that have data, joined up. A count is never negative."""
    return np.maximum(values[~np.isnan(values)], 0.0)


def _levelled(windows: list[Floats]) -> Floats:
    """The windows end to end at one volume, or its drift would pass for correlation."""
    joined = np.concatenate(windows)
    mean = joined.mean()
    levelled = np.concatenate([each / (each.mean() or 1.0) * mean for each in windows])
    if (joined == joined.round()).all():
        levelled = levelled.round()
    # Rare counts are left alone: the volumes of their windows differ by chance.
    return levelled if mean >= 1 else joined


def _step_stream(
    state: Record, latest: Record, rules: Record, index: Ints, values: Floats, verdicts: Records
) -> None:
    size, start = len(state["bins"]), 0
    while start < len(index):
        number = int(index[start]) // size
        last = (number + 1) * size - 1
        stop = int(index.searchsorted(last, side="right"))
        if number != state["window"]:
            state["window"], state["filled"] = number, 0
        counts, filled = _counts(values[start:stop]), int(state["filled"])
        state["filled"] = total = filled + len(counts)
        state["bins"][filled:total] = counts
        verdicts[start:stop] = state["verdict"].tobytes()
        if index[stop - 1] == last:
            close_window(state, latest, rules, state["bins"][:total], last)
            verdicts[stop - 1] = (held := state["verdict"]).tobytes()
            held["opens"] = held["escalated"] = held["settled"] = False
        start = stop


class Gamma(Detector):
    """Each window's shape and correlation at five time scales, against those of recent windows."""

    format = 2
    options = GammaOptions
    state = state_layout(GammaOptions().window)
    verdict = VERDICT
    format_1_verdict = upgrade.VERDICT
    stepped = ("reference",)
    takes = "count"
    gaps = "zero"

    def stride(self, options: Options) -> int:
        return options.window if isinstance(options, GammaOptions) else GammaOptions().window

    def warm_up(self, grid: Grid) -> int:
        return WARM_UP

    def window(self, grid: Grid) -> int:
        return _REFERENCE

    def state_layout(self, options: Options) -> np.dtype[Any]:
        return state_layout(self.stride(options))

    def format_1_state(self, options: Options) -> np.dtype[Any]:
        return upgrade.state_layout(self.stride(options))

    def upgrade_model(self, model: Model) -> Model:
        return upgrade.upgrade_model(model)

    def upgrade_state(self, old: Record, verdict: Record, state: Record) -> None:
        upgrade.upgrade_state(old, verdict, state)

    def fit(self, history: Series, setup: Setup, seed: int) -> Model:
        size = self.stride(setup.options)
        pieces = np.split(history.value, range(-history.first % size, len(history.value), size))
        windows = [each for each in map(_counts, pieces) if is_enough(len(each), size)]
        if len(windows) < FEWEST_WINDOWS:
            raise TooLittleHistoryError(
                f"{len(windows)} windows of {size} bins have data in half their bins, "
                f"and {FEWEST_WINDOWS} must"
            )
        measures = np.array([measure(each) for each in windows], MEASURE)
        reference, normal = learn_reference(measures, setup.false_alarms * size)
        sample = _levelled([windows[at] for at in np.flatnonzero(normal)[-_SAMPLE:]])
        reference["first"], reference["cut"] = history.first, history.first + len(history.value)
        reference["band"] = np.quantile(sample, _BAND) / (sample.mean() or 1.0)
        q, r = laws_by_level(sample)
        return {"reference": np.array(reference), "q": q, "r": r, **learn_texture(sample)}

    def adopt(self, model: Model, state: Records, setup: Setup) -> None:
        if is_tainted(state[0], model["reference"]):
            state["is_outdated"] = True
        else:
            adopt(state[0], model["reference"])

    def step(self, models: Model, states: Records, batch: Batch, setup: Setup) -> Records:
        verdicts = np.zeros(len(batch.index), VERDICT)
        # Copying records as plain bytes is many times faster than field by field.
        raw = verdicts.view(f"V{VERDICT.itemsize}")
        rules = rules_by_row(batch, len(states), setup, self.stride(setup.options))
        for row, start, stop in zip(batch.rows, batch.starts, batch.stops, strict=True):
            own, latest = slice(start, stop), models["reference"][row]
            _step_stream(
                states[row], latest, rules[row], batch.index[own], batch.value[own], raw[own]
            )
        return verdicts

    def hindsight(self, series: Series, setup: Setup, seed: int) -> Records:
        """Each part is judged by a fit of the windows around it, from the very first."""
        span, length = _REFERENCE * self.stride(setup.options), len(series.value)
        size, state = span // _HINDSIGHT_PARTS, np.zeros(1, self.state_layout(setup.options))
        starts, models = range(0, length, size), {}
        for start in starts:
            first = max(min(start + (size - span) // 2, length - span), 0)
            around = Series(series.first + first, series.value[first : first + span])
            with suppress(TooLittleHistoryError):  # The last model goes on through a long gap.
                models[start] = self.fit(around, setup, seed)
        model = next(iter(models.values()), None) or self.fit(series, setup, seed)
        self.adopt(model, state, setup)
        state["centre"] = model["reference"]["opening"]
        show_band(state[0])
        verdicts = np.zeros(length, VERDICT)
        for start in starts:
            model = models.get(start, model)
            self.adopt(model, state, setup)
            part = Batch.of(Series(series.first + start, series.value[start : start + size]))
            stacked = {"reference": model["reference"][np.newaxis]}
            verdicts[start : start + size] = self.step(stacked, state, part, setup)
        return verdicts

    def explain(self, verdict: Record, length: int, setup: Setup) -> Explanation:
        return explain_episode(verdict, length, setup.grid.width)

    def simulate(self, model: Model, first: int, length: int, setup: Setup, seed: int) -> Series:
        return Series(first, draw(model, length, seed))

    def describe(self, model: Model, setup: Setup) -> dict[str, Any]:
        return describe_model(model, setup.grid.width)

    def pictures(self, model: Model, setup: Setup) -> list[Picture]:
        return model_pictures(self.describe(model, setup))

    def evidence(self, details: Mapping[str, Any]) -> list[Picture]:
        return alarm_pictures(details)

    def likeness(self, details: Mapping[str, Any]) -> Likeness:
        return likeness_of(details)
