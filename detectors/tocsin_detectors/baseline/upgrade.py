"""Shows what a model of formats 1 and 2 had learned. It cannot judge, and is made anew."""

from typing import Any

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.baseline.memory import WEIGHTS
from tocsin_detectors.baseline.profile import CELLS, PROFILE
from tocsin_detectors.contract import Model


def shown_model(
    old: Model, layout: np.dtype[Any], level: float, shape: Floats, noise: float, parts: list[bool]
) -> Model:
    """`shape` is by slot of the week, `parts` say which it has, and `layout` is of the state."""
    profile, state, slots = np.zeros((), PROFILE), np.zeros(1, layout), len(shape) // 7
    cells = profile["slots"] = profile["cells"] = min(slots, CELLS)
    week = shape[np.arange(7 * cells) * slots // cells]
    profile["week"][: 7 * cells], profile["trough"], profile["crest"] = week, week.min(), week.max()
    profile["noise"], profile["local_noise"], profile["periods"] = noise, 1, 1
    if "seasons" in old:
        profile["seasons"] = old["seasons"]
    track = state[0]["track"]
    track["normal"]["level"], track["has_been_negative"] = level, level < 0
    track["progress"]["slope"], track["exposure"] = profile["seasons"]["slope"], 1
    losses = np.zeros((4, len(WEIGHTS)), np.float32)
    losses[:3, -1] = parts
    details = np.zeros((2, cells), np.int16)
    return {"profile": profile, "detail": details, "losses": losses, "state": state}
