"""Sets each statistic's limits from the budget and from its own past peaks."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import stdtrit

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.calibration import Tail, excursion_peaks, tail_limit
from tocsin_detectors.gauge.baseline import KNEE, compress
from tocsin_detectors.gauge.records import ABOVE, BELOW, HEIGHT, JUMP, SPREAD, STATISTICS

# The budget is split among the sides of all the statistics. None is passed in over 1 bin in 20.
_SHARE, _HIGHEST_RATE = 1 / (2 * STATISTICS), 0.05
# Most gauges have tails a little heavier than exponential.
_TAIL = Tail(shape=0.05, shape_doubt=0.12)
# Peaks within this many bins are one peak, and only this many of the highest tell of the tail.
_CLUSTER, _PEAKS = 6, 90
# A heavy tail extrapolates to limits that nothing would ever pass. So a limit is no further above
# the record than this share of it, for each factor of e by which it is rarer than the record.
_BEYOND_RECORD = 0.05
# A height is a habit once it has been reached this many times more than the budget explains.
_EVENTS = 3
# A limit clears a habit by this factor.
_MARGIN = 1.05
# Standard deviations for normal noise: of a compressed deviation, and of a move over its mean.
_POINT_SPREAD, _MOVE_SPREAD = 0.9, 0.75
# A statistic's spread is measured within this many standard deviations, which leaves events out.
_ORDINARY, _WITHIN_ONE = 4.0, 0.68
# Student's law with fewer degrees of freedom would put the floor out of all reach.
_LEAST_FREEDOM = 8


def find_limits(
    statistics: Floats, parameters: Records, rate: float, *, step: float, is_young: bool
) -> Floats:
    """Limits by side and statistic, which together are passed about `rate` times a bin.

    `step` is the grain of a stream of whole numbers, in deviations. While a stream `is_young`,
    nothing that it has done is taken for an event.
    """
    limits, rate = np.empty((2, STATISTICS)), min(rate * _SHARE, _HIGHEST_RATE)
    for statistic, span in enumerate(parameters["spans"]):
        values = KNEE * np.sinh(statistics[statistic] / KNEE)
        floor = _normal_limit(values, statistic, span, float(parameters["memory"]), rate)
        # Peaks on a lattice tie, which hides that the next one up is a whole step away.
        grain = step / 2 / span / (parameters["usual_jump"] if statistic == JUMP else 1)
        for side, sign in ((ABOVE, 1), (BELOW, -1)):
            limit = _peak_limit(sign * values, span, rate, is_young) + grain
            limits[side, statistic] = compress(max(limit, floor))
    return limits


def _peak_limit(values: Floats, span: float, rate: float, is_young: bool) -> float:
    widened = maximum_filter1d(values, max(int(span), _CLUSTER))
    ordinary, record = float(np.median(widened)), float(widened.max())
    peaks = np.sort(excursion_peaks(widened, ordinary))[::-1]
    allowed = rate * len(values)
    ceiling = record * (1 + _BEYOND_RECORD * max(-math.log(allowed), 1))
    tail = peaks[: max(_PEAKS, int(_CLUSTER * allowed))]
    limit = min(tail_limit(tail, len(values), rate, _TAIL), ceiling)
    rank = int(_EVENTS + 2 * allowed)
    habit = record if is_young else peaks[rank] if rank < len(peaks) else ordinary
    return max(limit, _MARGIN * habit)


def _normal_limit(values: Floats, statistic: int, span: float, memory: float, rate: float) -> float:
    """The limit if the noise were normal. It holds where there are too few peaks to go by."""
    if statistic in (JUMP, HEIGHT, SPREAD):
        memory = 0.0
    kept = memory * (1 - 1 / span)
    spread = _MOVE_SPREAD if statistic == SPREAD else _POINT_SPREAD
    spread *= math.sqrt((1 + kept) / (1 - kept) / (2 * span - 1))
    sizes = np.abs(values)
    spread = max(spread, values[sizes <= _ORDINARY * np.quantile(sizes, _WITHIN_ONE)].std())
    # A slow statistic has fewer independent looks at the stream, and fewer chances to pass.
    slowness = span + memory / (1 - memory)
    freedom = max(len(values) / slowness, _LEAST_FREEDOM)
    return float(-spread * stdtrit(freedom, min(rate * math.sqrt(slowness), _HIGHEST_RATE)))
