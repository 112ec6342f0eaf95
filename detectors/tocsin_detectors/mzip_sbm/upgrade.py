"""Reads the models and states of format 1, which followed their own episodes."""

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model
from tocsin_detectors.mzip_sbm.arrivals import no_arrivals
from tocsin_detectors.mzip_sbm.losses import no_steady_edges
from tocsin_detectors.mzip_sbm.state import NEVER, Memory
from tocsin_detectors.mzip_sbm.turnover_charts import no_turnover
from tocsin_detectors.network_contract import State

_RENAMED = {"doubt": "level_variance", "shift_doubt": "shift_variance", "leeway": "widening"}
_USUAL_LIMIT = 5.0  # standard deviations. A state does not hold the model's own.


def upgrade_model(model: Model) -> Model:
    added = {"former_level": model["level"], **no_steady_edges(), **no_arrivals()}
    return {**_renamed(model), **added}


def upgrade_state(state: State, episode: Records) -> State:
    episode = episode.copy()
    if state["blocks_moved"]:  # A slight change that was taken for a large one would end at once.
        episode["strength"] = min(float(np.linalg.norm(state["average"])) / _USUAL_LIMIT, 1.0)
    added = {"episode": episode, "former_level": state["level"], "turned": np.array(NEVER)}
    return {**Memory.load({**_renamed(state), **added}).saved(), **no_turnover()}


def _renamed(arrays: Model) -> Model:
    return {_RENAMED.get(name, name): array for name, array in arrays.items()}
