"""Sets each statistic's limits from the budget and from its peak on each past day."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.gauge.baseline import KNEE, compress
from tocsin_detectors.gauge.records import ABOVE, BELOW, JUMP, SPREAD, STATISTICS
from tocsin_detectors.policy.limits import block_limit
from tocsin_detectors.quantiles import quantile

# The budget's share for one side of each statistic. The sum is over 1, as they often fire together.
_SHARES = np.array([0.15, 0.15, 0.02, 0.02, 0.02, 0.02])
# However large the budget, a limit that one bin in 20 passes is no longer in the tail.
_HIGHEST_RATE = 0.05
# A block is shorter than a day where that is needed to have this many, or for its peak to pass the
# limit no more often than this.
_FEWEST_BLOCKS, _SHORTEST_BLOCK, _HIGHEST_CHANCE = 8, 4, 0.25
# In its first days, a stream's limits clear all that it has done by this factor.
_MARGIN = 1.05
# Standard deviations for normal noise: of a compressed deviation, and of a move over its mean.
_POINT_SPREAD, _MOVE_SPREAD = 0.9, 0.75
_BULK = 0.9  # the share of a statistic that tells its spread, which leaves events out
# Student's law with fewer degrees of freedom would put the floor out of all reach.
_LEAST_FREEDOM = 8


def find_limits(
    statistics: Floats, parameters: Records, rate: float, *, day: int, step: float, is_young: bool
) -> Floats:
    """Limits by side and statistic, which together are passed about `rate` times a bin.

    A `day` is in bins. `step` is the grain of a stream of whole numbers, in deviations.
    """
    limits, bins = np.empty((2, STATISTICS)), statistics.shape[1]
    for statistic, share in enumerate(_SHARES):
        values, own_rate = KNEE * np.sinh(statistics[statistic] / KNEE), rate * share
        spread, least = _normal_limit(values, statistic, parameters, own_rate)
        size = max(min(day, bins // _FEWEST_BLOCKS), _SHORTEST_BLOCK)
        size = max(min(size, int(_HIGHEST_CHANCE / own_rate)), 1)
        blocks, record = values[bins % size :].reshape(-1, size), np.abs(values).max()
        # Peaks on a lattice tie, which hides that the next one up is a whole step away.
        grain = step / 2 / parameters["spans"][statistic]
        grain /= parameters["usual_jump"] if statistic == JUMP else 1
        for side, sign in ((ABOVE, 1), (BELOW, -1)):
            peaks = np.maximum((sign * blocks).max(axis=1), spread)
            limit = block_limit(peaks, min(own_rate * size, _HIGHEST_CHANCE), record)
            if is_young:
                limit = max(limit, _MARGIN * peaks.max())
            limits[side, statistic] = compress(max(limit + grain, least))
    return limits


def _normal_limit(
    values: Floats, statistic: int, parameters: Records, rate: float
) -> tuple[float, float]:
    """The statistic's standard deviation, and its limit if the noise were normal."""
    span = float(parameters["spans"][statistic])
    memory = 0.0 if statistic in (JUMP, SPREAD) else float(parameters["memory"])
    kept = memory * (1 - 1 / span)
    implied = _MOVE_SPREAD if statistic == SPREAD else _POINT_SPREAD
    implied *= math.sqrt((1 + kept) / (1 - kept) / (2 * span - 1))
    spread = max(implied, float(quantile(np.abs(values), _BULK) / ndtri((1 + _BULK) / 2)))
    slowness = span + memory / (1 - memory)  # the bins that it takes to forget
    freedom = max(len(values) / slowness, _LEAST_FREEDOM)
    chance = min(rate * math.sqrt(slowness), _HIGHEST_RATE)
    return spread, float(-spread * stdtrit(freedom, chance))
