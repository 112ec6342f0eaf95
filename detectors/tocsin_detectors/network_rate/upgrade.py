"""Reads the models and states of format 1, which followed their own episodes."""

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model
from tocsin_detectors.network_contract import State
from tocsin_detectors.network_rate.adoption import NEVER, no_scores
from tocsin_detectors.network_rate.edge_test import no_edge_test
from tocsin_detectors.network_rate.sums import SPAN
from tocsin_detectors.network_rate.tracking import TRACK

# A state does not know its stream's settings. These are the default five days, in 5-minute bins.
_RETURNS_WITHIN = 1440


def upgrade_model(model: Model) -> Model:
    return {**_renamed(model), **no_edge_test()}


def _renamed(arrays: Model) -> Model:
    # Only the fields' names changed, and `astype` goes by position.
    return {**arrays, "tracks": arrays["tracks"].astype(TRACK)}


def upgrade_state(state: State, episode: Records) -> State:
    _, began, _, _, bins, loud, _, _, slow, imbalance = state["episode"].tolist()
    episode, span = episode.copy(), np.array([(began, bins, 0, slow, imbalance)], SPAN)
    if 2 * loud <= bins:  # A slight change that was taken for a large one would end at once.
        episode["strength"] = 0
    if state["settled"] != NEVER:
        episode["has_settled"], episode["returns_until"] = True, state["settled"] + _RETURNS_WITHIN
    kept = {name: array for name, array in _renamed(state).items() if name != "settled"}
    return {**kept, "episode": episode, "span": span, "scores": no_scores(state["tracks"])}
