"""What a stream carries from bin to bin, and from model to model."""

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model
from tocsin_detectors.network_contract import State
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.scann.jumps import JUMP
from tocsin_detectors.scann.scoring import QUIET_CEILING

WATCH = np.dtype(
    [
        ("last", "<i8"),  # the last bin that was stepped
        ("variance", "<f8"),  # the running mean square of the distances, over the usual one
        ("ceiling", "<f8"),  # of that variance
        # The latest run of bins that were past the limit on one side.
        ("run_side", "<i8"),
        ("run_first", "<i8"),
        ("run_last", "<i8"),
        # The squared distances of the second half of an episode, about its own levels, as a sum.
        ("late_squares", "<f8"),
        ("late_bins", "<i8"),
    ]
)


def fresh_state(model: Model, tracks: Records, variance: float) -> State:
    watch = np.zeros(1, WATCH)
    watch["last"] = tracks["heard"].max()
    watch["variance"], watch["ceiling"] = variance, QUIET_CEILING
    return {
        "features": model["features"],
        "watch": watch,
        "episode": np.zeros(1, EPISODE),
        "tracks": tracks.copy(),  # they stand still during an episode
        "episode_tracks": tracks.copy(),  # these follow it
        "jumps": np.zeros(len(tracks), JUMP),
        "shift": np.zeros(len(tracks)),  # how the last new normal moved the levels
    }


def adopt(model: Model, state: State) -> State:
    fresh = dict(fresh_state(model, model["closing"], float(model["closing_variance"])))
    # A model that has seen later bins than the state, as after a load of history, knows better.
    if not state or state["watch"]["last"][0] < fresh["watch"]["last"][0]:
        return fresh
    _, new, old = np.intersect1d(model["features"], state["features"], return_indices=True)
    fresh["jumps"]["previous"] = np.nan
    for name in ("tracks", "episode_tracks", "jumps", "shift"):
        fresh[name][new] = state[name][old]
    for name in ("tracks", "episode_tracks"):
        fresh[name]["count"] = state[name]["count"][0]
    watch = state["watch"].copy()
    # What a noisier normal raised comes down again with the noise.
    watch["ceiling"] = np.clip(QUIET_CEILING * watch["variance"], QUIET_CEILING, watch["ceiling"])
    return fresh | {"watch": watch, "episode": state["episode"].copy()}
