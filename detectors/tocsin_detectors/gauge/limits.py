"""Sets each statistic's limits from the budget and from its own past peaks."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import stdtrit

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.calibration import Tail, excursion_peaks, tail_limit
from tocsin_detectors.gauge.baseline import KNEE, compress
from tocsin_detectors.gauge.records import (
    ABOVE,
    BELOW,
    HEIGHT,
    JUMP,
    MEDIUM,
    POINT,
    SPREAD,
    STATISTICS,
)
from tocsin_detectors.gauge.regimes import EVENT_SHARE, MOST_EVENTS

# Half of the budget is split among both sides of all statistics. The ceilings spend the rest.
_SHARE = 0.5 / (2 * STATISTICS)
# However large the budget, a limit that one bin in 20 passes is no longer in the tail.
_HIGHEST_RATE = 0.05
# Most gauges have tails heavier than exponential. A tail is taken to be no heavier if its
# recurring peak is within this factor of a normal law's.
_HEAVY_TAIL, _THIN_TAIL = Tail(shape=0.15, shape_sd=0.12), Tail(shape=-0.1, shape_sd=0.05)
_NEARLY_NORMAL = 1.15
# Peaks within this many bins are one peak, and only this many of the highest tell of the tail.
_CLUSTER, _PEAKS = 6, 90
# A heavy tail extrapolates to limits that few real events pass. So a limit may have a ceiling: the
# record, and this share more for each factor of e by which the limit is to be rarer than that.
_BEYOND_RECORD = 0.045
# A stream's wild side is the one on which this share of its bins reach further.
_WILDEST = 0.002
# A limit clears a recurring peak by this factor.
_MARGIN = 1.05
# Standard deviations for normal noise: of a compressed deviation, and of a move over its mean.
_POINT_SPREAD, _MOVE_SPREAD = 0.9, 0.75
# A statistic's spread is measured within this many standard deviations, which leaves events out.
_ORDINARY, _WITHIN_ONE = 4.0, 0.68
# Student's law with fewer degrees of freedom would put the floor out of all reach.
_LEAST_FREEDOM = 8


@dataclass(frozen=True)
class _NormalLaw:
    """A statistic as it would be if the noise were normal."""

    spread: float
    slowness: float  # the bins that it takes to forget
    bins: int

    @classmethod
    def of(cls, values: Floats, statistic: int, parameters: Records) -> "_NormalLaw":
        span = float(parameters["spans"][statistic])
        memory = 0.0 if statistic in (JUMP, HEIGHT, SPREAD) else float(parameters["memory"])
        kept = memory * (1 - 1 / span)
        implied = _MOVE_SPREAD if statistic == SPREAD else _POINT_SPREAD
        implied *= math.sqrt((1 + kept) / (1 - kept) / (2 * span - 1))
        sizes = np.abs(values)
        measured = values[sizes <= _ORDINARY * np.quantile(sizes, _WITHIN_ONE)].std()
        return cls(max(implied, measured), span + memory / (1 - memory), len(values))

    def level(self, rate: float) -> float:
        """The level that is passed about `rate` times a bin."""
        freedom = max(self.bins / self.slowness, _LEAST_FREEDOM)
        chance = min(rate * math.sqrt(self.slowness), _HIGHEST_RATE)
        return float(-self.spread * stdtrit(freedom, chance))


def find_limits(
    statistics: Floats, parameters: Records, rate: float, *, step: float, is_young: bool
) -> Floats:
    """Limits by side and statistic, which together are passed about `rate` times a bin.

    `step` is the grain of a stream of whole numbers, in deviations. While a stream `is_young`,
    nothing that it has done is taken for an event.
    """
    limits, rate = np.empty((2, STATISTICS)), min(rate * _SHARE, _HIGHEST_RATE)
    is_event = np.zeros(statistics.shape[1], bool)
    # Slowest first: an event that one of those finds must not raise the limits of the quicker.
    for statistic in reversed(range(STATISTICS)):
        span = int(parameters["spans"][statistic])
        values = np.where(is_event, 0, KNEE * np.sinh(statistics[statistic] / KNEE))
        normal = _NormalLaw.of(values, statistic, parameters)
        lean = np.quantile(statistics[POINT, ~is_event], [_WILDEST, 1 - _WILDEST]).sum()
        # Peaks on a lattice tie, which hides that the next one up is a whole step away.
        grain = step / 2 / span / (parameters["usual_jump"] if statistic == JUMP else 1)
        for side, sign in ((ABOVE, 1), (BELOW, -1)):
            # The budget cannot afford a ceiling everywhere, and a jump is mostly a point too.
            has_ceiling = statistic == SPREAD or (sign * lean > 0 and statistic != JUMP)
            widened = maximum_filter1d(sign * values, max(span, _CLUSTER))
            limit = _peak_limit(widened, normal, rate, has_ceiling)
            if is_young:
                limit = max(limit, _MARGIN * widened.max())
            # The normal law holds where there are too few peaks to go by.
            limit = max(limit + grain, normal.level(rate))
            limits[side, statistic] = compress(limit)
            if statistic >= MEDIUM:
                found = is_event | maximum_filter1d(sign * values > limit, 2 * span + 1)
                is_event = found if found.mean() < EVENT_SHARE else is_event
    return limits


def _peak_limit(values: Floats, normal: _NormalLaw, rate: float, has_ceiling: bool) -> float:
    bins, ordinary = len(values), float(np.median(values))
    peaks, allowed = np.sort(excursion_peaks(values, ordinary))[::-1], rate * bins
    # A height recurs once it has been reached more often than events and the budget explain.
    rank = int(MOST_EVENTS + 2 * allowed)
    recurring = float(peaks[rank]) if rank < len(peaks) else ordinary
    is_thin = recurring < _NEARLY_NORMAL * normal.level((rank + 1) / bins)
    highest = peaks[: max(_PEAKS, int(_CLUSTER * allowed))]
    limit = tail_limit(highest, bins, rate, _THIN_TAIL if is_thin else _HEAVY_TAIL)
    if has_ceiling:
        limit = min(limit, values.max() * (1 + _BEYOND_RECORD * max(-math.log(allowed), 1)))
    return max(limit, _MARGIN * recurring)
