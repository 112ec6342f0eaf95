"""Carries a stream's baseline from one model to the next."""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.contract import QUIET, Model, Series, Setup
from tocsin_detectors.gauge.regimes import measure
from tocsin_detectors.seasons.model import slope_at
from tocsin_detectors.seasons.progress import SETTLES_TO_SEE
from tocsin_detectors.seasons.week import week_slots

# Long enough to cover the shape twice, and to outvote an event that has not settled.
_OPENING_SETTLES = 2


def adopt(state: Record, model: Model, settle: int, *, ends_later: bool) -> None:
    """If the model's history `ends_later` than the stream has got, so does its baseline."""
    baseline, progress, parameters = state["baseline"], state["progress"], model["parameters"]
    seasons, last_bin = model["seasons"], int(state["running"]["last_bin"])
    slope = slope_at(seasons, last_bin) if ends_later else float(seasons["slope"])
    swing, move = float(parameters["swing"]), parameters["unit"] * parameters["usual_move"]
    # The model knows a new normal if it found that change, or mostly saw what came after.
    before = baseline["settled_at"] - settle - parameters["regime_began"]
    after = parameters["fitted_to"] - baseline["settled_at"]
    was_new = bool(baseline["is_new"])
    baseline["is_new"] &= before > max(after, settle / 2) or after < 0
    if ends_later:
        baseline["is_new"] |= parameters["regime_began"] > last_bin
    # A new pace stands until a fit has seen it, or has had time to.
    pace = float(progress["slope"])
    keeps_pace = was_new and pace != progress["former_slope"] and after < SETTLES_TO_SEE * settle
    if keeps_pace and abs(slope - pace) > abs(pace - progress["former_slope"]) / 4:
        baseline["is_new"] = True
    elif state["episode"]["signal"] == QUIET:
        progress["slope"] = slope
        baseline["is_new"] &= not keeps_pace

    if baseline["is_new"] or ends_later or state["episode"]["signal"] != QUIET:
        has_shape = swing > 0 and baseline["swing"] > 0
        # A shape that has shrunk is no reason to expect more of it than before.
        gain = baseline["gain"] * (baseline["swing"] / swing if has_shape else 1)
        baseline["gain"] = min(gain, max(baseline["gain"], 1))
    else:
        for name in ("level", "gain", "drift"):
            baseline[name] = parameters[name]
        baseline["level"] += slope * (last_bin + 1 - parameters["fitted_to"])
    if was_new and not baseline["is_new"]:  # Its spread was measured against the old normal's.
        state["running"]["mean_roughness"] = 0
    stretch = baseline["stretch"] * baseline["move"] / move
    baseline["stretch"] = max(stretch, 1) if baseline["is_new"] else 1
    baseline["swing"], baseline["move"] = swing, move


def open_on(state: Record, model: Model, series: Series, setup: Setup) -> None:
    """Start a fresh state from the normal with which a series opens."""
    baseline, series = state["baseline"], series.trimmed()
    opening = slice(_OPENING_SETTLES * setup.settle)
    index, seasons = series.index[opening], model["seasons"]
    values = series.value[opening] - slope_at(seasons, series.first) * (index - series.first)
    shape = model["shape"][week_slots(setup.grid, index)].astype(np.float64)
    baseline["level"], baseline["gain"], baseline["move"] = measure(values, shape)
    baseline["swing"] = model["parameters"]["swing"]
    baseline["drift"] = baseline["stretch"] = 1
    state["running"]["last_bin"] = series.first
