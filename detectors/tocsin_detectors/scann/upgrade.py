"""Reads the models and states of format 1, in which the detector kept its own episodes."""

import numpy as np

from tocsin_detectors.arrays import Records, converted
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, Model
from tocsin_detectors.network_contract import State
from tocsin_detectors.scann.jumps import JUMP
from tocsin_detectors.scann.state import WATCH

VERDICT = np.dtype([*FORMAT_1_VERDICT_FIELDS, ("p_value", "f8"), ("gamma", "f8")])


def upgrade_model(model: Model) -> Model:
    """It kept no ranges, so `min_change: auto` holds nothing back until the next fit."""
    upgraded, size = dict(model), len(model["features"])
    upgraded["closing_variance"] = upgraded.pop("closing_energy")
    lowest = np.minimum(model["opening"]["level"], model["closing"]["level"])
    floor = np.where(lowest > -model["spread"], 0, -np.inf)
    return upgraded | {
        "everyday_range": np.zeros(size),
        "correlation": np.eye(size),
        "bounds": np.array([floor, np.full(size, np.inf)]),
    }


def upgrade_state(state: State, episode: Records) -> State:
    old, watch, episode = state["watch"], converted(state["watch"], WATCH), episode.copy()
    watch["variance"] = old["energy"]
    episode["has_settled"] = old["resumable_until"] > old["last"]
    episode["returns_until"] = old["resumable_until"]
    jumps = np.zeros(len(state["tracks"]), JUMP)
    jumps["previous"] = np.nan
    kept = {name: state[name] for name in ("features", "tracks", "shift")}
    return kept | {
        "watch": watch,
        "episode": episode,
        "episode_tracks": state["shadow"],
        "jumps": jumps,
    }
