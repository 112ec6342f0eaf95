"""Carries a stream's track over to a new model.

Each state here has a `track` and an `episode`. The `fitted` one is where the model's fit ended.
"""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.baseline.profile import shapes_of
from tocsin_detectors.baseline.search import values_of
from tocsin_detectors.baseline.tracking import LEVEL_SPAN, rebase
from tocsin_detectors.baseline.week import local_times
from tocsin_detectors.contract import QUIET, Model, Series
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy.episodes import mirror
from tocsin_detectors.quantiles import median

_PRIOR_COUNTS = 10


def adopt_track(state: Record, fitted: Record, model: Model, grid: Grid) -> bool:
    """Returns whether the stream has taken over the fit's whole track, as its own was of no use."""
    track, theirs = state["track"], fitted["track"]
    last_bin, reading = int(track["last_bin"]), float(track["reading"])
    is_open = state["episode"]["signal"] != QUIET
    is_behind = not track["bins"] or (last_bin < theirs["last_bin"] and not is_open)
    if has_flipped := track["is_flipped"] != theirs["is_flipped"]:
        mirror(state["episode"])
    if is_behind or has_flipped or track["is_total"] != theirs["is_total"]:
        state["track"], state["episode"]["has_settled"] = theirs, False  # Its former normal goes.
        if not is_behind:
            track["last_bin"], track["reading"] = last_bin, reading
            if not (theirs["is_total"] or has_flipped):
                track["observed"] = reading
                track["offset"] += reading - theirs["reading"]
        return True
    slope, rise = theirs["progress"]["slope"], 0.0
    is_same_normal = _take_sizes(state, fitted, model)
    if is_same_normal and (
        track["is_young"] or (slope != track["progress"]["slope"] and not is_open)
    ):
        level = theirs["normal"]["level"] + slope * (last_bin - theirs["last_bin"])
        rise, track["bins"], track["progress"]["slope"] = (
            level - track["normal"]["level"],
            theirs["bins"],
            slope,
        )
    _rebase(track, model, grid, rise)
    return False


def start_on(state: Record, fitted: Record, model: Model, series: Series, grid: Grid) -> None:
    """Put a blank state at the start of a series, by a model of its later bins."""
    state["track"], profile = fitted["track"], model["profile"][()]
    track, first = state["track"], series.trimmed()[: int(profile["block"])]
    bins = values_of(first, track["is_total"], track["is_flipped"])
    slope, seen = profile["seasons"]["earlier_slope"], ~np.isnan(bins.value)
    shapes = shapes_of(profile, model["detail"], bins.index, local_times(grid, bins.index))
    values = bins.value - slope * (bins.index + 1 - first.first)
    level = median((values - shapes)[seen])
    if profile["is_count"]:
        of = np.ones(len(seen))[seen] if bins.of is None else bins.of[seen]
        # The fit's own level stands unless the first day is clearly at another.
        prior = _PRIOR_COUNTS / track["normal"]["level"]
        level = (max(values[seen] @ of, 0) + _PRIOR_COUNTS) / ((1 + shapes[seen]) @ of + prior)
        shapes *= level
    track["normal"]["level"], track["progress"]["slope"] = level, slope
    track["last_bin"], track["changed_at"], track["offset"] = first.first - 1, 0, 0
    track["observed"], track["shape"], track["error"] = (
        track["normal"]["level"] + shapes[0],
        shapes[0],
        0,
    )
    track["reading"] = first.value[0] - track["is_total"] * track["observed"]


def adopt_later(state: Record, fitted: Record, model: Model, grid: Grid) -> None:
    """For a model that has seen later bins than the stream."""
    _take_sizes(state, fitted, model)
    _rebase(state["track"], model, grid, 0.0)


def _take_sizes(state: Record, fitted: Record, model: Model) -> bool:
    """The two judge by different budgets, so either may have a new normal that the other lacks."""
    track, theirs, block = state["track"], fitted["track"], int(model["profile"]["block"])
    own, other = int(track["changed_at"]), int(theirs["changed_at"])
    is_unlearned = own > other + block and theirs["last_bin"] - own < LEVEL_SPAN * block
    if (own and (is_unlearned or own > _normal_until(fitted))) or (
        other and other > _normal_until(state)
    ):
        return False
    for name in ("swing", "noise"):
        track["normal"][name] = theirs["normal"][name]
    return True


def _normal_until(state: Record) -> int:
    episode = state["episode"]
    return int(state["track"]["last_bin"] if episode["signal"] == QUIET else episode["began"])


def _rebase(track: Record, model: Model, grid: Grid, rise: float) -> None:
    [time] = local_times(grid, np.array([track["last_bin"]]))
    rebase(track, model["profile"][()], model["detail"], time, float(rise))
