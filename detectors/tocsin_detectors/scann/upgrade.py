"""Reads the models and states of format 1, in which the detector kept its own episodes."""

import numpy as np

from tocsin_detectors.arrays import Records, converted
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, Model
from tocsin_detectors.network_contract import State
from tocsin_detectors.scann.jumps import JUMP
from tocsin_detectors.scann.presence import unmodelled
from tocsin_detectors.scann.rhythm import no_rhythm
from tocsin_detectors.scann.slides import anchored, no_slides
from tocsin_detectors.scann.state import WATCH

VERDICT = np.dtype([*FORMAT_1_VERDICT_FIELDS, ("p_value", "f8"), ("gamma", "f8")])


def upgrade_model(model: Model) -> Model:
    """Until the next fit it has no shapes, finds no slide or stop, and `auto` gates nothing."""
    upgraded, size = dict(model), len(model["features"])
    upgraded["closing_variance"] = upgraded.pop("closing_energy")
    lowest = np.minimum(model["opening"]["level"], model["closing"]["level"])
    floor = np.where(lowest > -model["spread"], 0, -np.inf)
    return upgraded | {
        **no_rhythm(size),
        **no_slides(size),
        "anchors": anchored(model["closing"]["level"], 0),
        "names": model["features"],
        "presence": np.array([_modelled(size)] * 2),
        "arrivals_are_news": np.array(False),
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
        "anchors": anchored(state["tracks"]["level"], 0),
        "offsets": np.zeros(len(jumps)),
        "names": state["features"],
        "presence": _modelled(len(jumps)),
    }


def _modelled(size: int) -> Records:
    table = unmodelled(size)
    table["is_known"] = table["is_modelled"] = True
    return table
