"""The statistics of a stream's deviations: two of one bin, three means and the spread."""

import math

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.baseline import compress, deviation_of, learn
from tocsin_detectors.gauge.records import JUMP, LONG, POINT, SHORT, SPREAD, STATISTICS
from tocsin_detectors.policy.evidence import FURTHEST

# A move counts towards the spread as at most this many usual ones, so a spike is not a spread.
ROUGHEST = 4.0
# Keeps the logarithm of the spread finite when a stream goes flat.
_FLAT = 0.1


@kernel
def forget(running: Record) -> None:
    running.mean_roughness = 0.0
    for statistic in range(STATISTICS):
        running.statistics[statistic] = 0.0
        running.ages[statistic] = 0


@kernel
def update(running: Record, parameters: Record, index: int, deviation: float, sure: bool) -> None:
    """Update the statistics with one bin. Its spread counts only if its expectation is `sure`."""
    memory, gap = parameters.memory, index - running.last_bin
    kept = math.pow(memory, float(gap)) if gap > 1 else memory
    jump = deviation - kept * running.deviation
    running.move = min(abs(deviation - running.deviation), FURTHEST)
    if gap > 1:  # The stream had longer to move.
        jump *= math.sqrt((1 - memory**2) / (1 - kept**2))
        running.move *= math.sqrt((1 - memory) / (1 - kept))
    running.last_bin, running.deviation = index, deviation

    statistics, point = running.statistics, compress(deviation)
    # A jump is a recovery as far as it goes back towards the expected value.
    away = min(max(jump, min(deviation, 0.0)), max(deviation, 0.0))
    statistics[JUMP] = compress(away / parameters.usual_jump)
    statistics[POINT] = point
    for mean in range(SHORT, LONG + 1):
        statistics[mean] += (point - statistics[mean]) / parameters.spans[mean]

    capped = min(running.move / parameters.usual_move, ROUGHEST)
    running.roughness = capped / parameters.usual_roughness - 1 if sure else 0.0
    excess = running.mean_roughness
    excess += (running.roughness - excess) / parameters.spans[SPREAD]
    running.mean_roughness = excess
    statistics[SPREAD] = excess if excess > 0 else math.log1p(excess / (1 + _FLAT))


@kernel
def trace(
    all_parameters: Records,
    states: Records,
    index: Ints,
    values: Floats,
    shapes: Floats,
    offsets: Floats,
    scales: Floats,
    deviations: Floats,
    statistics: Floats,
) -> None:
    """Write out the deviations and statistics of one history with no missing bins or alarms.

    `offsets` were taken from the values, and from what is expected of them.
    """
    parameters, baseline, running = all_parameters[0], states[0].baseline, states[0].running
    for at in range(len(index)):
        scale = scales[at] * baseline.drift
        expected = baseline.level + baseline.gain * shapes[at]
        departure = values[at] - expected
        deviations[at] = deviation_of(
            parameters, baseline, departure, expected + offsets[at], scale
        )
        update(running, parameters, index[at], deviations[at], at > 0)
        learn(baseline, parameters, running, scale, shapes[at])
        for statistic in range(STATISTICS):
            statistics[statistic, at] = running.statistics[statistic]
