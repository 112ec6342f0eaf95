"""A stream's state: how it starts, and how it passes from one model to the next."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.network_contract import State
from tocsin_detectors.network_rate.edge_test import LASTING
from tocsin_detectors.network_rate.shapes import Shapes, phases
from tocsin_detectors.network_rate.sums import SPAN, SUMS, lifted
from tocsin_detectors.network_rate.totals import Totals
from tocsin_detectors.network_rate.tracking import MOST_VARIANCE
from tocsin_detectors.policy.episodes import EPISODE

NEVER = np.iinfo(np.int64).min  # in place of a bin's number
_SHAPE_TOLERANCE = 0.1  # a refit that moves a shape by more makes the level uncertain


def adopt(model: Model, state: State, setup: Setup) -> State:
    """A stream keeps its own levels: they are newer than the model's, and know what settled."""
    tracks, sums = model["tracks"].copy(), np.zeros(len(model["tracks"]), SUMS)
    fresh = {"episode": np.zeros(1, EPISODE), "span": np.zeros(1, SPAN)}
    fresh |= {"last": np.array(NEVER), "excused": np.array(0)}
    if state and state["last"] != NEVER:
        fresh = {name: state[name] for name in fresh}
        places = Totals.of(state).places_of(Totals.of(model))
        kept = np.flatnonzero(places >= 0)
        sums[kept], sums[-1] = state["sums"][places[kept]], state["sums"][-1]
        if state["floor"] == model["floor"]:
            tracks[kept], tracks[-1] = state["tracks"][places[kept]], state["tracks"][-1]
            _reshape(tracks, model, int(state["last"]), kept, setup)
        else:  # Its levels are measured from elsewhere, and mean nothing to this model.
            sums = lifted(sums, int(state["floor"] - model["floor"]))
            sums["recent"] = sums["recent_exposure"] = 0
    copied = {name: model[name] for name in ("names", "keys", "floor")}
    return {**copied, "tracks": tracks, "sums": sums, "scores": no_scores(tracks), **fresh}


def no_scores(tracks: Records) -> Floats:
    return np.zeros((LASTING, len(tracks) - 1))


def _reshape(tracks: Records, model: Model, last: int, kept: Ints, setup: Setup) -> None:
    """A level means something else under another shape, and may have followed a rhythm."""
    shapes = Shapes(model["shared_shape"], model["own_shape"])
    shape = shapes.at(phases(setup.grid, np.array([last])), setup.grid)[0]
    old, noise = tracks[kept], model["noise"][kept]
    ratio = old["shape"] / np.broadcast_to(shape, len(tracks) - 1)[kept]
    gap = old["level"] * np.where(np.abs(ratio - 1) > _SHAPE_TOLERANCE, ratio - 1, 0)
    variance = (old["level"] + noise["unit"]) * (noise["unit"] + noise["white"] * old["level"])
    # Only a level with a short memory can have followed a rhythm.
    followed = np.minimum(old["level_variance"] * setup.settle, 1)
    tracks["level_variance"][kept] = np.minimum(
        old["level_variance"] + followed * gap**2 / variance, MOST_VARIANCE
    )
    # The level either stands or makes up for the new shape. The model's own tells which.
    fitted, rescaled = model["tracks"]["level"][kept], old["level"] * ratio
    nearest = np.clip(fitted, *np.sort([old["level"], rescaled], axis=0))
    agrees = np.abs(nearest - fitted) < np.abs(nearest - old["level"])
    tracks["level"][kept] = np.where(agrees, nearest, old["level"])
