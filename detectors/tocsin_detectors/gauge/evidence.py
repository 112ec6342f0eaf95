"""The statistics of a stream's deviations: three of one bin, three means and the spread."""

import math

from tocsin_detectors.arrays import Floats, Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.baseline import compress, learn, overshoot
from tocsin_detectors.gauge.records import HEIGHT, JUMP, LONG, POINT, SHORT, SPREAD, STATISTICS

# A move counts towards the spread as at most this many usual ones, so a spike is not a spread.
ROUGHEST = 4.0
# Keeps the logarithm of the spread finite when a stream goes flat.
_FLAT = 0.1


@kernel
def forget(evidence: Record) -> None:
    evidence.mean_roughness = 0.0
    for statistic in range(STATISTICS):
        evidence.statistics[statistic] = 0.0
        evidence.ages[statistic] = 0


@kernel
def observe(
    evidence: Record, parameters: Record, index: int, deviation: float, height: float, sure: bool
) -> None:
    """Update the statistics with one bin. Its spread counts only if its expectation is `sure`.

    `height` is how far it is beyond the whole weekly shape, in units of the mean noise.
    """
    memory, gap = parameters.memory, index - evidence.last_bin
    kept = math.pow(memory, float(gap)) if gap > 1 else memory
    jump = deviation - kept * evidence.deviation
    evidence.move = abs(deviation - evidence.deviation)
    if gap > 1:  # The stream had longer to wander.
        jump *= math.sqrt((1 - memory**2) / (1 - kept**2))
        evidence.move *= math.sqrt((1 - memory) / (1 - kept))
    evidence.last_bin, evidence.deviation = index, deviation

    statistics, point = evidence.statistics, compress(deviation)
    # A jump is a recovery as far as it goes back towards the expected value.
    away = min(max(jump, min(deviation, 0.0)), max(deviation, 0.0))
    statistics[JUMP] = compress(away / parameters.usual_jump)
    statistics[HEIGHT] = compress(height)
    statistics[POINT] = point
    for mean in range(SHORT, LONG + 1):
        statistics[mean] += (point - statistics[mean]) / parameters.spans[mean]

    capped = min(evidence.move / parameters.usual_move, ROUGHEST)
    evidence.roughness = capped / parameters.usual_roughness - 1 if sure else 0.0
    excess = evidence.mean_roughness
    excess += (evidence.roughness - excess) / parameters.spans[SPREAD]
    evidence.mean_roughness = excess
    statistics[SPREAD] = excess if excess > 0 else math.log1p(excess / (1 + _FLAT))


@kernel
def trace(
    all_parameters: Records,
    states: Records,
    index: Ints,
    values: Floats,
    shapes: Floats,
    scales: Floats,
    deviations: Floats,
    statistics: Floats,
) -> None:
    """Write out the deviations and statistics of one history with no missing bins or alarms."""
    parameters, baseline, evidence = all_parameters[0], states[0].baseline, states[0].evidence
    for at in range(len(index)):
        scale = scales[at] * baseline.drift
        deviations[at] = (values[at] - baseline.level - baseline.gain * shapes[at]) / scale
        height = overshoot(baseline, parameters, values[at]) / (parameters.unit * baseline.drift)
        observe(evidence, parameters, index[at], deviations[at], height, at > 0)
        learn(baseline, parameters, evidence, scale, shapes[at])
        for statistic in range(STATISTICS):
            statistics[statistic, at] = evidence.statistics[statistic]
