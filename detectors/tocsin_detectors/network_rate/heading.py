"""How far a bin goes in the direction that an episode has taken."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import CHANGE
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.sums import beyond_chance


def shares_of_limits(scores: Floats, limits: Floats) -> Floats:
    """By speed: each total's score over the furthest one's limit, and the volume's over its own."""
    shares = scores / limits[:, 1:2]
    shares[:, -1] = scores[:, -1] / np.where(scores[:, -1] > 0, limits[:, 2], limits[:, 3])
    return shares


def along_episode(shares: Floats, moved: Floats, signal: int, correlation: Correlation) -> float:
    """From the bin's shares, and the deviations by which the episode has moved each track."""
    furthest = 0.0
    if signal != CHANGE:
        if signal * shares[-1] <= -1:  # The whole network has gone the other way.
            return float(signal * shares[-1])
        moved, furthest = np.where(signal * moved > 0, moved, 0), float((signal * shares).max())
    if abs(moved[-1]) >= np.abs(moved).max():
        along = float(np.sign(moved[-1]) * shares[-1])
    else:
        weights = beyond_chance(moved)[:-1]
        weights = weights if weights.any() else moved[:-1]
        weights = weights / np.abs(weights).max()
        along = float((weights * shares[:-1]).sum()) / math.sqrt(correlation.variance(weights))
    return max(along, furthest) if furthest >= 1 else along  # Its culprit may have changed.
