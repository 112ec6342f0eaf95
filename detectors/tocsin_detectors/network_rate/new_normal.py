"""The levels that an episode leaves when it becomes normal, and the way back from them."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.network_rate.sums import NOTABLE, deviations, spreads

_BACK = 0.25  # of the misfit, which is half of the distance
_BROAD = 0.25  # of the totals: a change in more has moved the rest too, if only slightly
_LARGE = 0.25  # of a level: one node's change moves its partners and the network by less


def settle(tracks: Records, sums: Records, noise: Records, drift: float, memory: int) -> None:
    """Make the episode's levels the normal ones. A few that moved may return for `memory` bins."""
    moved = np.abs(deviations(sums, noise)) > NOTABLE
    broad = moved[:-1].mean() > _BROAD
    # Levels are reset together, so that they still add up. Only a given baseline needs a reason.
    free = moved | broad | (tracks["level_variance"] > 0)
    chosen: Ints = np.flatnonzero(free[:-1] & (sums["recent_exposure"][:-1] > 0))
    exposure = sums["recent_exposure"][chosen]
    tracks["former"] = tracks["level"]
    tracks["level"][chosen] = np.maximum(sums["recent"][chosen], 0) / exposure
    tracks["level_variance"][chosen] = 1 / exposure + drift * sums["bins"][chosen] / 3
    _keep_earlier(tracks, noise, memory)


def _keep_earlier(tracks: Records, noise: Records, memory: int) -> None:
    """Remember the former levels of the totals that changed much more than the network did."""
    former, step = tracks["former"], tracks["level"] - tracks["former"]
    if abs(step.sum()) > _LARGE * former.sum():
        return
    variance = former * (noise["unit"] + noise["white"] * former) * tracks["level_variance"]
    left = np.abs(step) > np.maximum(NOTABLE * np.sqrt(variance), _LARGE * former)
    # A total that is still away keeps its earlier level, whatever else settles meanwhile.
    left &= tracks["earlier_bins"] == 0
    tracks["earlier"][left], tracks["earlier_bins"][left] = former[left], memory
    tracks["return_evidence"][left] = 0


def is_all_back(tracks: Records, noise: Records, values: Floats, shape: Floats) -> bool:
    """Whether a bin fits the former levels of the whole network, and not just those of a few."""
    seen, misfits = ~np.isnan(values), []
    unit, white = (noise[name][:-1][seen] for name in ("unit", "white"))
    for name in ("level", "former"):
        mean = (tracks[name][:-1] * shape)[seen]
        middle = np.maximum(mean + values[seen], 0) / 2 + unit
        misfits.append(((values[seen] - mean) ** 2 / middle / (unit + white * middle) - 1).sum())
    return bool(max(misfits[1], 0) < _BACK * misfits[0])


def go_back(tracks: Records) -> None:
    """Totals that this brings most of the way to an earlier level are no longer away from it."""
    before, after = (np.abs(tracks[name] - tracks["earlier"]) for name in ("level", "former"))
    tracks["earlier_bins"][2 * after < before] = 0
    tracks["level"] = tracks["former"]


def from_former(tracks: Records, sums: Records, noise: Records) -> float:
    """How far the sums are from the former levels, over how far they are from the present ones."""
    seen = np.flatnonzero(sums["bins"][:-1])
    spread, observed = spreads(sums, noise)[seen], sums["observed"][seen]
    now, before = (
        float((((observed - expected) / spread) ** 2).sum()) - len(seen)
        for expected in (sums["expected"][seen], (tracks["former"] * sums["exposure"])[seen])
    )
    return math.sqrt(max(before, 0) / now) if now > 0 else math.inf
