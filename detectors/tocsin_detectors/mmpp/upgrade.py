"""Reads formats 1 and 2. A stream keeps its open episode, and its model is made anew."""

import math
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.baseline import progress
from tocsin_detectors.baseline.upgrade import shown_model
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, FORMAT_2_VERDICT_FIELDS, Model
from tocsin_detectors.policy.episodes import EPISODE

_INTERVAL = [("excess_low", "f8"), ("excess_high", "f8")]
FORMAT_1_VERDICT = np.dtype(
    [*FORMAT_1_VERDICT_FIELDS, *((x, "f8") for x in ("excess", "peak", "usual")), *_INTERVAL]
)
FORMAT_1_STATE = np.dtype([("unused", "V297")])
_STATE = [("before", "V168"), ("episode", EPISODE), ("after", "V130")]
_POOL = [("count", "f8"), ("expected", "f8"), ("of", "f8")]
FORMAT_2_PARTS = {
    "verdict": np.dtype([*FORMAT_2_VERDICT_FIELDS, *_INTERVAL, *progress.VERDICT_FIELDS]),
    "detector": np.dtype(_STATE),
}
RATIO_PARTS = {
    "verdict": np.dtype([*FORMAT_2_VERDICT_FIELDS, ("total", "f8")]),
    "detector": np.dtype(
        [*_STATE, ("usual_of", "f8"), ("is_flipped", "?"), ("runs", "V56"), ("sums", _POOL, 2)]
    ),
}


def upgrade_model(model: Model, state: np.dtype[Any], typical: np.dtype[Any]) -> Model:
    old, (effect, shape) = model["parameters"], model["structure"]
    usual_of, is_flipped = model["scale"].item() if "scale" in model else (1.0, False)
    rate, kinds = math.exp(old["level"]), max(effect, shape - 1)
    noise = math.sqrt(rate * (old["unit"] + old["white"] * rate)) / usual_of
    parts = [shape > 0, kinds > 0, kinds > 1]
    shown = shown_model(model, state, rate / usual_of, model["profile"] - 1.0, noise, parts)
    track, learned = shown["state"][0]["track"], np.zeros((), typical)
    shown["profile"]["is_count"], shown["profile"]["is_flipped"] = True, is_flipped
    track["exposure"], track["progress"]["slope"] = usual_of, rate * track["progress"]["slope"]
    for name in ("unit", "white", "wander", "memory"):
        learned["law"][name] = old[name]
    learned["limits"][:, 0] = [[old["spike_up"]], [old["spike_down"]]]
    learned["limits"][:, 1] = -np.log([[old["enter_more"]], [old["enter_fewer"]]])
    return {**shown, "typical": learned}


def upgrade_state(old: Record, state: Record) -> None:
    stored = old["detector"]
    state["episode"]["kind"], state["episode"]["has_settled"] = 0, False
    if "sums" in stored.dtype.names:
        pools, sums = state["pools"], stored["sums"]
        pools["exposure"] = sums["of"]
        for name, was in (("observed", "count"), ("expected", "expected")):
            pools[name] = sums["of"] - sums[was] if stored["is_flipped"] else sums[was]
