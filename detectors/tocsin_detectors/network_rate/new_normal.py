"""The levels that an episode leaves when it becomes normal, and the way back from them."""

import math

import numpy as np

from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.network_rate.sums import NOTABLE, deviations, spreads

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


def from_former(tracks: Records, sums: Records, noise: Records) -> float:
    """How far the sums are from the former levels, over how far they are from the present ones."""
    seen = np.flatnonzero(sums["bins"][:-1])
    spread, observed = spreads(sums, noise)[seen], sums["observed"][seen]
    now, before = (
        float((((observed - expected) / spread) ** 2).sum()) - len(seen)
        for expected in (sums["expected"][seen], (tracks["former"] * sums["exposure"])[seen])
    )
    return math.sqrt(max(before, 0) / now) if now > 0 else math.inf
