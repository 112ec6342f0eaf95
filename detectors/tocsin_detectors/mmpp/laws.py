"""The law of a count in each of the three states, at a cost that does not grow with the count.

All three are negative binomial with variance ``unit * mean + spread * mean**2``. With `unit` 1
and `spread` 0 that is Poisson; a `unit` under 1 is under-dispersed.
"""

import math

from tocsin_detectors.compiled import kernel

# An event typically adds this many standard deviations of the normal count,
EVENT_SIZE = 1.7
# or removes this many,
DROP_SIZE = 3.0
# varies from bin to bin like a gamma law of this shape (a^E in the paper),
EVENT_SHAPE = 4.0
# adds at least this much to a bin, however sparse the stream,
SMALLEST_EVENT = 0.5
# and typically leaves at least this share of the normal count.
SMALLEST_SHARE = 0.2
_FAR = 3.0  # standard deviations


@kernel
def _stirling_error(x: float) -> float:
    """log(x!) less Stirling's approximation of it."""
    if x > 4:
        return (1 - 1 / (30 * x * x)) / (12 * x)
    return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)


@kernel
def log_likelihood(count: float, mean: float, unit: float, spread: float) -> tuple[float, float]:
    """The log-probability of a count, less terms in the count alone; and half its deviance.

    The saddle-point form keeps its precision where differences of log-gammas lose it.
    """
    count, mean, size = count / unit, mean / unit, 1 / max(spread, 1e-18)
    half_deviance = -(count + size) * _log_ratio(count + size, mean + size, count - mean)
    if count > 0:
        half_deviance += count * _log_ratio(count, mean, count - mean)
    correction = _stirling_error(count + size) - _stirling_error(size)
    return correction - half_deviance - 0.5 * math.log1p(count / size), max(half_deviance, 0.0)


@kernel
def count_term(count: float) -> float:
    """What `log_likelihood` leaves out, for a count in units."""
    return -_stirling_error(count) - 0.5 * math.log(2 * math.pi * count) if count > 0 else 0.0


@kernel
def log_probability(count: float, mean: float, unit: float, spread: float) -> float:
    return log_likelihood(count, mean, unit, spread)[0] + count_term(count / unit)


@kernel
def _log_ratio(top: float, bottom: float, difference: float) -> float:
    return math.log1p(difference / bottom) if top > bottom / 2 else math.log(top / bottom)


@kernel
def event_size(mean: float, typical_mean: float, unit: float, spread: float) -> float:
    """What an event adds to a bin. It scales with the stream, and stays sizeable at night."""
    scale = max(mean, typical_mean)
    return max(EVENT_SIZE * math.sqrt(scale * (unit + spread * scale)), SMALLEST_EVENT)


@kernel
def more_law(mean: float, added: float, spread: float) -> tuple[float, float]:
    """The mean and spread of the normal count plus the event's, matched by moments."""
    total = mean + added
    return total, (spread * mean**2 + added**2 / EVENT_SHAPE) / total**2


@kernel
def fewer_law(mean: float, unit: float, spread: float) -> tuple[float, float]:
    """The mean and spread of what an event leaves of the normal count."""
    removed = min(DROP_SIZE * math.sqrt(unit / mean + spread), 1 - SMALLEST_SHARE)
    return mean * (1 - removed), spread + min((removed / (1 - removed)) ** 2 / EVENT_SHAPE, 0.5)


@kernel
def weigh(
    count: float, mean: float, under: float, over: float, size: float, unit: float, spread: float
) -> tuple[float, float, float]:
    """A count's normal score, and the log-likelihood ratios of "more" and of "fewer" to normal.

    The normal part has the mean `under` what "more" adds, and `over` what "fewer" leaves.
    """
    normal, half_deviance = log_likelihood(count, mean, unit, spread)
    deviation = math.copysign(math.sqrt(2 * half_deviance), count - mean)
    event_mean, event_spread = more_law(under, size, spread)
    more = log_likelihood(count, event_mean, unit, event_spread)[0] - normal
    event_mean, event_spread = fewer_law(over, unit, spread)
    fewer = log_likelihood(count, event_mean, unit, event_spread)[0] - normal
    # The matched laws are wide on both sides, but an event moves counts one way only.
    if deviation < -1:
        more = min(more, deviation)
    elif deviation > 1:
        fewer = min(fewer, -deviation)
    # Where normal counts scatter widely, the matched law has the lighter tail, and a flood would
    # pass for normal.
    if deviation > _FAR:
        more = max(more, (deviation**2 - _FAR**2) / 4)
    return deviation, more, fewer


@kernel
def band(mean: float, unit: float, spread: float, deviations: float) -> tuple[float, float]:
    """Approximate quantiles: by the power that removes the skew, and by Cornish-Fisher above."""
    variation, skew = math.sqrt(unit / mean + spread), unit + 2 * spread * mean
    power = 1 - skew / (3 * (unit + spread * mean))
    lower = 1 - power * variation * (deviations + (1 - power) * variation / 2)
    upper = mean * (1 + deviations * variation) + (deviations**2 - 1) * skew / 6
    return mean * max(lower, 0.0) ** (1 / power), upper
