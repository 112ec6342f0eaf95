"""The size and the memory of a stream's noise, from running its history past the baseline."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.gauge.records import STATE, STATISTICS
from tocsin_detectors.gauge.regimes import winsorised
from tocsin_detectors.gauge.statistics import ROUGHEST, trace
from tocsin_detectors.quantiles import median, quantile

# Nine tenths of a normal law lie within 1.645 standard deviations.
_BULK, _BULK_DEVIATIONS = 0.9, 1.645
# A stream with no noise may still move by this share of its swing or, if flat, of its value.
_FINEST = 1e-3
# Double precision resolves no less of a value, and an all-zero stream needs some unit.
_ROUNDING, _SMALLEST_UNIT = 1e-14, 1e-30
# The shares that may be events: of the residuals, and of the changes from one to the next.
_EVENT_BINS, _EVENT_EDGES = 0.02, 0.005
# Deviations beyond this are left out of the memory, or one long event would be all of it.
_ORDINARY = 4.0
# A fall of this many units is plain to see, and no logarithm tells this share of a value from 0.
_PLAIN, _LOG_FLOOR = 8.0, 1e-3
# Changes in a stream with a perfect memory would have no size to be compared with.
_LONGEST_MEMORY, _SMALLEST_CHANGE = 0.999, 0.01


def fit_noise(
    parameters: Records, offsets: Floats, index: Ints, values: Floats, shape: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Fill in the noise and the baseline, and return the history's deviations and statistics.

    `values` are counted from `offsets`, and none is missing.
    """
    residuals, origin = values - shape, float(median(offsets))
    first_level = median(residuals[: round(1 / parameters["learning_rate"])])
    deviations, statistics = np.empty(len(values)), np.empty((STATISTICS, len(values)))

    def run() -> None:
        states = np.zeros(1, STATE)
        baseline, scales = states["baseline"][0], parameters["unit"] * noise
        baseline["level"], baseline["gain"], baseline["drift"] = first_level, 1, 1
        bins = index, values, shape, offsets, scales
        trace(parameters.reshape(1), states, *bins, deviations, statistics)
        parameters["level"] = baseline["level"]
        parameters["gain"], parameters["drift"] = baseline["gain"], baseline["drift"]

    # A first run takes out the slow moves of the level.
    swing = float(parameters["swing"])
    parameters["unit"] = rough = _unit((residuals - median(residuals)) / noise, origin, swing)
    _fit_changes(parameters, (residuals - median(residuals)) / noise / rough)
    run()
    parameters["unit"] = _unit(deviations * rough, origin, swing)
    _fit_changes(parameters, deviations * rough / parameters["unit"])
    actual = values + offsets
    if _fit_skew(parameters, actual, actual - deviations * rough * noise, noise):
        run()
        _fit_changes(parameters, deviations)
    run()
    return deviations, statistics


def _fit_skew(parameters: Records, values: Floats, expected: Floats, noise: Floats) -> bool:
    """Take falls by their logarithm if zero would not stand out, and that is the likelier law."""
    low, middle = quantile(values, [_EVENT_BINS, 0.5])
    if values.min() < 0 or low <= 0 or middle > _PLAIN * parameters["unit"]:
        return False
    floor = _LOG_FLOOR * middle
    logs = np.log((values + floor) / (np.maximum(expected, low) + floor))
    plain = winsorised((values - expected) / noise, _EVENT_BINS).std() * np.exp(
        np.log(noise).mean()
    )
    if winsorised(logs, _EVENT_BINS).std() * np.exp(np.log(values + floor).mean()) >= plain:
        return False
    spread = float(quantile(np.abs(logs), _BULK)) / _BULK_DEVIATIONS
    parameters["log_unit"], parameters["log_floor"] = max(spread, _FINEST), floor
    return True


def _unit(residuals: Floats, origin: float, swing: float) -> float:
    """The standard deviation if the residuals are normal, and a size of their bulk if not."""
    sizes = np.abs(residuals)
    floor = max(_FINEST * swing, _ROUNDING * abs(origin), _SMALLEST_UNIT)
    unit = max(quantile(sizes, _BULK) / _BULK_DEVIATIONS, winsorised(sizes, _EVENT_BINS).mean())
    if unit <= floor:
        unit = max(sizes.mean(), 0 if swing else _FINEST * abs(origin))
    return float(max(unit, floor))


def _fit_changes(parameters: Records, deviations: Floats) -> None:
    ordinary = np.abs(deviations) < _ORDINARY
    tamed = np.where(ordinary, deviations - deviations[ordinary].mean(), 0)
    memory = tamed[1:] @ tamed[:-1] / max(tamed @ tamed, _SMALLEST_UNIT)
    parameters["memory"] = memory = np.clip(memory, 0, _LONGEST_MEMORY)
    jumps, moves = np.abs(deviations[1:] - memory * deviations[:-1]), np.abs(np.diff(deviations))
    for name, changes in (("usual_jump", jumps), ("usual_move", moves)):
        usual = winsorised(changes, _EVENT_EDGES).mean()
        parameters[name] = usual if usual > _SMALLEST_CHANGE else 1
    capped = np.minimum(moves / parameters["usual_move"], ROUGHEST)
    parameters["usual_roughness"] = max(capped.mean(), _SMALLEST_CHANGE)
