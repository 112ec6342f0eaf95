"""What a stream carries from bin to bin, and from model to model."""

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model
from tocsin_detectors.network_contract import State
from tocsin_detectors.scann.scoring import QUIET_CEILING

WATCH = np.dtype(
    [
        ("last", "<i8"),  # the last bin that was stepped
        ("energy", "<f8"),
        ("ceiling", "<f8"),  # of the energy, outside an episode
        ("resumable_until", "<i8"),  # the last bin in which the earlier levels may come back
        # The rest describes an episode.
        ("kind", "<i8"),  # its signal, even if `direction` mutes it
        ("began", "<i8"),
        ("latest", "<i8"),
        ("calm_bins", "<i8"),
        ("stayed", "?"),  # it grew calm without moving back
        ("explained_at", "<f8"),  # the statistic of the bin that its explanation is from
        ("own_energy", "<f8"),  # of the distances from its own levels
        ("late_squares", "<f8"),  # the same for its second half, unclipped, as a sum
        ("late_bins", "<i8"),
    ]
)


def fresh_state(model: Model, tracks: Records, energy: float) -> State:
    watch = np.zeros(1, WATCH)
    watch["last"] = watch["resumable_until"] = tracks["heard"].max()
    watch["energy"], watch["ceiling"] = energy, QUIET_CEILING
    return {
        "features": model["features"],
        "watch": watch,
        "tracks": tracks.copy(),  # they stand still during an episode
        "shadow": tracks.copy(),  # these follow it
        "shift": np.zeros(len(tracks)),  # how the last lasting change moved the levels
    }


def adopt(model: Model, state: State) -> State:
    fresh = dict(fresh_state(model, model["closing"], float(model["closing_energy"])))
    # A model that has seen later bins than the state, as after a load of history, knows better.
    if not state or state["watch"]["last"][0] < fresh["watch"]["last"][0]:
        return fresh
    _, new, old = np.intersect1d(model["features"], state["features"], return_indices=True)
    for name in ("tracks", "shadow", "shift"):
        fresh[name][new] = state[name][old]
    for name in ("tracks", "shadow"):
        fresh[name]["count"] = state[name]["count"][0]
    watch = state["watch"].copy()
    # What an episode of noise raised comes down again with the noise.
    watch["ceiling"] = np.clip(QUIET_CEILING * watch["energy"], QUIET_CEILING, watch["ceiling"])
    return fresh | {"watch": watch}
