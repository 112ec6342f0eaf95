"""What a stream carries from bin to bin, and from model to model."""

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.network_contract import State
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.scann.jumps import JUMP
from tocsin_detectors.scann.presence import unmodelled
from tocsin_detectors.scann.rhythm import rhythm_at
from tocsin_detectors.scann.scoring import QUIET_CEILING
from tocsin_detectors.scann.slides import anchored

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


def opening_state(model: Model, setup: Setup) -> State:
    """As it stood before the model's history."""
    tracks = model["opening"]
    anchors = anchored(tracks["level"], int(tracks["heard"].max()))
    return _state(model, tracks, anchors, model["presence"][0], 1.0, setup)


def _state(
    model: Model,
    tracks: Records,
    anchors: Records,
    presence: Records,
    variance: float,
    setup: Setup,
) -> State:
    watch, presence = np.zeros(1, WATCH), presence.copy()
    watch["last"] = tracks["heard"].max()
    watch["variance"], watch["ceiling"] = variance, QUIET_CEILING
    presence["is_modelled"] = np.isin(model["names"], model["features"])
    return {
        "features": model["features"],
        "watch": watch,
        "episode": np.zeros(1, EPISODE),
        "tracks": tracks.copy(),  # they stand still during an episode
        "episode_tracks": tracks.copy(),  # these follow it
        "anchors": anchors.copy(),
        "jumps": np.zeros(len(tracks), JUMP),
        "shift": np.zeros(len(tracks)),  # how the last new normal moved the levels
        "offsets": rhythm_at(model, watch["last"], setup.grid)[0][0],  # the shapes' in the last bin
        "names": model["names"],  # sorted
        "presence": presence,
    }


def adopt(model: Model, state: State, setup: Setup) -> State:
    closing = model["closing"], model["anchors"], model["presence"][1]
    fresh = dict(_state(model, *closing, float(model["closing_variance"]), setup))
    # A model that has seen later bins than the state, as after a load of history, knows better.
    if not state or state["watch"]["last"][0] < fresh["watch"]["last"][0]:
        return fresh
    _, new, old = np.intersect1d(model["features"], state["features"], return_indices=True)
    fresh["jumps"]["previous"] = np.nan
    for name in ("tracks", "episode_tracks", "anchors", "jumps", "shift"):
        fresh[name][new] = state[name][old]
    watch = state["watch"].copy()
    fresh["offsets"] = rhythm_at(model, watch["last"], setup.grid)[0][0]
    # A level either stands, or it had followed what a shape now holds. The model's own tells which.
    levels, change = state["tracks"]["level"][old], state["offsets"][old] - fresh["offsets"][new]
    moved = np.clip(model["closing"]["level"][new] - levels, *np.sort([0 * change, change], axis=0))
    for name in ("tracks", "episode_tracks"):
        fresh[name]["level"][new] += moved
        fresh[name]["count"] = state[name]["count"][0]
    for name in ("plateau", "previous"):
        fresh["jumps"][name][new] += change
    # What a noisier normal raised comes down again with the noise.
    watch["ceiling"] = np.clip(QUIET_CEILING * watch["variance"], QUIET_CEILING, watch["ceiling"])
    return (
        fresh
        | _carried_presence(fresh, state, setup)
        | {
            "watch": watch,
            "episode": state["episode"].copy(),
        }
    )


def _carried_presence(fresh: State, state: State, setup: Setup) -> dict[str, Records]:
    before = state["presence"]
    recent = state["names"][before["is_known"] & (before["absent"] < setup.settle)]
    names, fitted = with_names(fresh, recent.tolist())
    _, new, old = np.intersect1d(names, state["names"], return_indices=True)
    table = fitted.copy()
    table[new] = before[old]
    table["longest"], table["is_modelled"] = fitted["longest"], fitted["is_modelled"]
    table["allowed"] = np.where(table["absent"] > 0, table["allowed"], table["longest"])
    return {"names": names, "presence": table}


def with_names(state: State, names: list[str]) -> tuple[Records, Records]:
    """A state's names and their presence, with these too."""
    every = np.array(sorted({*state["names"].tolist(), *names}))
    table = unmodelled(len(every))
    table[every.searchsorted(state["names"])] = state["presence"]
    return every, table
