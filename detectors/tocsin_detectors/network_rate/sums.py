"""What each total has added up to since an episode began, or may have begun."""

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.contract import CHANGE, DOWN, UP

# By track, the sums since an episode may have begun. The `recent` ones fade.
SUMS = np.dtype(
    [
        (name, "f8")
        for name in (
            "observed",
            "expected",
            "variance",
            "exposure",
            "recent",
            "recent_exposure",
            "bins",
        )
    ]
)

# The bins that those sums cover.
SPAN = np.dtype(
    [
        ("began", "<i8"),
        ("bins", "<i8"),  # with data
        ("opposed", "<i8"),  # how many of the latest passed a limit against the episode
        ("slow", "<f8"),  # the EWMA's ratio to its limit in the latest
        ("imbalance", "<f8"),
    ]
)

NOTABLE = 2.0  # standard deviations, from which a total counts as having moved
_ONE_SIDED = 4.0  # times the other side's evidence makes a move UP or DOWN


def add_bin(sums: Records, tracks: Records, settle: int) -> None:
    seen = ~np.isnan(tracks["observed"])
    for name in ("observed", "expected", "variance"):
        sums[name] += np.where(seen, tracks[name], 0)
    sums["bins"] += seen
    sums["exposure"] += seen * tracks["shape"]
    # A new normal is read mostly from the end of an episode, when the change is complete.
    kept = 1 - seen / max(settle / 3, 2)
    sums["recent"] = sums["recent"] * kept + np.where(seen, tracks["observed"], 0)
    sums["recent_exposure"] = sums["recent_exposure"] * kept + seen * tracks["shape"]


def lifted(sums: Records, height: int) -> Records:
    """The sums, had every total and its expected value been higher by this much."""
    sums, reports = sums.copy(), np.append(sums["bins"][:-1], sums["bins"][:-1].sum())
    for name in ("observed", "expected"):
        sums[name] += height * reports
    return sums


def spreads(sums: Records, noise: Records) -> Floats:
    """The standard deviation of each sum, widened for the skew of small counts."""
    excess = np.maximum(sums["observed"] - sums["expected"], 0)
    skew = np.minimum(excess * noise["unit"] / 3, noise["unit"] ** 2 + sums["variance"])
    return np.asarray(np.sqrt(np.maximum(sums["variance"] + skew, 1e-300)))


def deviations(sums: Records, noise: Records) -> Floats:
    return np.asarray((sums["observed"] - sums["expected"]) / spreads(sums, noise))


def beyond_chance(scores: Floats) -> Floats:
    """The scores of the totals and, last, the volume, less what some would reach by chance."""
    chance = np.full(len(scores), max(NOTABLE, np.sqrt(2 * np.log(len(scores)))))
    chance[-1] = NOTABLE
    return np.asarray(np.copysign(np.fmax(np.abs(scores) - chance, 0), scores))


def direction_of(scores: Floats) -> int:
    excess = beyond_chance(scores)
    up, down = (np.sum(np.maximum(side * excess, 0) ** 2) for side in (1, -1))
    return UP if up > _ONE_SIDED * down else DOWN if down > _ONE_SIDED * up else CHANGE
