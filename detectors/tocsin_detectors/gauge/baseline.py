"""The expected value: it follows normal bins slowly, and moves at once to a new normal."""

import math

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.records import POINT, SHORT
from tocsin_detectors.seasons.trend import combined
from tocsin_detectors.seasons.week import DAY_KIND

# Deviations count in full up to about this size, and by their logarithm beyond. That turns
# power-law tails into exponential ones, and keeps one wild bin from ruling a mean.
KNEE = 2.0
# No bin pulls the baseline by more than this many deviations.
_STRONGEST_PULL = 3.0
# A run of bins this far out is more likely an event, and hardly pulls at all.
_SUSPECT = 2.5
# The height of the shape is told only by its busiest and quietest hours, so it moves slower.
_GAIN_PACE = 0.5
# The noise follows slowly too, as it grows with a growing stream. A lull in a bursty one must
# not make it jumpy, nor a storm deaf, so the factor is bounded.
_DRIFT_PACE, _LEAST_DRIFT, _MOST_DRIFT = 0.5, 0.9, 1.25
# On a kind of day not yet seen, the noise may differ too: by this many units.
_UNSEEN_NOISE = 2.0
# A new normal is taken from about the last quarter of the episode.
_RECENT_PARTS = 4.0
# A change that settles in under this share of the level's memory was cut short by a person.
_HASTY = 0.25
# So few bins tell its noise only to about a tenth, and too low a guess would alarm again.
_STRETCH_MARGIN = 1.15
# An episode tells the height of the shape if it covered this share of the shape's variance.
_TELLING_VARIANCE = 0.1
# On a stream's first day, the slack widens by this many units of noise a bin.
_SLACK_STEP = 3.0


@kernel
def compress(deviation: float) -> float:
    return KNEE * math.asinh(deviation / KNEE)


@kernel
def expand(point: float) -> float:
    return KNEE * math.sinh(point / KNEE)


@kernel
def deviation_of(
    parameters: Record, baseline: Record, departure: float, expected: float, scale: float
) -> float:
    """A skewed stream's falls are measured by their logarithm, or even zero would be near."""
    if departure >= 0 or not parameters.log_unit or baseline.is_new or expected <= 0:
        return departure / scale
    share = (max(expected + departure, 0.0) + parameters.log_floor) / (
        expected + parameters.log_floor
    )
    return float(min(departure / scale, math.log(share) / parameters.log_unit))


@kernel
def departure_of(
    parameters: Record, baseline: Record, deviation: float, expected: float, scale: float
) -> float:
    """The inverse of `deviation_of`."""
    if deviation >= 0 or not parameters.log_unit or baseline.is_new or expected <= 0:
        return deviation * scale
    fall = (expected + parameters.log_floor) * math.expm1(deviation * parameters.log_unit)
    return float(max(deviation * scale, fall))


@kernel
def slack(parameters: Record, baseline: Record, shape: float, weekday: int) -> tuple[float, float]:
    """How far the value may rise and fall unjudged, at a time that the history has not shown."""
    # The time of day moves a stream by degrees, so a jump gets little of the slack.
    step = _SLACK_STEP * parameters.unit
    rise = min(parameters.slack, max(baseline.slack_used, 0.0) + step)
    fall = min(parameters.slack, max(-baseline.slack_used, 0.0) + step)
    gain = baseline.gain
    if parameters.unseen_days >> weekday & 1:
        noise = _UNSEEN_NOISE * parameters.unit
        rise, fall = rise + noise, fall + noise + gain * max(shape - parameters.trough, 0.0)
        if DAY_KIND[weekday] == 0:  # A weekend may be quiet, and a working day busy too.
            rise += gain * (parameters.crest - parameters.trough)
    return rise, fall


@kernel
def advance(state: Record, elapsed: int) -> None:
    """Carry all levels along their slopes."""
    progress = state.progress
    state.baseline.level += progress.slope * elapsed
    state.former.level += progress.former_slope * elapsed
    if state.recent.weight:
        state.recent.value += progress.slope * elapsed


@kernel
def learn(
    baseline: Record, parameters: Record, running: Record, scale: float, shape: float
) -> None:
    """Move towards the last bin, as far as it looks normal."""
    point, mean = running.statistics[POINT], running.statistics[SHORT]
    rate = parameters.learning_rate / (1 + (mean / _SUSPECT) ** 8)
    drift = baseline.drift * (1 + _DRIFT_PACE * rate * running.roughness)
    if drift < _LEAST_DRIFT:  # A new normal is calming down again.
        baseline.stretch = max(baseline.stretch * drift / _LEAST_DRIFT, 1.0)
    baseline.drift = min(max(drift, _LEAST_DRIFT), _MOST_DRIFT)
    if 0 < baseline.hasty_bins * parameters.learning_rate < 1:
        baseline.hasty_bins += 1  # The level and the noise are the means of the bins so far.
        rate /= min(baseline.hasty_bins * parameters.learning_rate, 1.0)
        baseline.stretch = max(baseline.stretch * (1 + rate * running.roughness), 1.0)
    step = rate * scale * min(max(point, -_STRONGEST_PULL), _STRONGEST_PULL)
    baseline.level += step
    if parameters.swing > 0:
        leverage = shape / (parameters.swing**2 + shape**2 + scale**2)
        baseline.gain = max(baseline.gain + _GAIN_PACE * step * leverage, 0.0)


@kernel
def forget_episode(recent: Record) -> None:
    recent.weight = recent.value = recent.shape = 0.0
    recent.shape_variance = recent.covariance = recent.move = 0.0


@kernel
def remember(recent: Record, value: float, shape: float, move: float, settle: int) -> None:
    """Add one bin of an episode to the weighted moments."""
    recent.weight = recent.weight * max(1 - _RECENT_PARTS / settle, 0.5) + 1
    if recent.weight == 1:
        # The first move is the change itself, and says nothing of the noise after it.
        recent.value, recent.shape = value, shape
        return
    share, value_gap, shape_gap = 1 / recent.weight, value - recent.value, shape - recent.shape
    recent.value += share * value_gap
    recent.shape += share * shape_gap
    recent.shape_variance = (1 - share) * (recent.shape_variance + share * shape_gap**2)
    recent.covariance = (1 - share) * (recent.covariance + share * shape_gap * value_gap)
    recent.move += share * (move - recent.move)


@kernel
def settle_on(
    baseline: Record, parameters: Record, recent: Record, index: int, settle: int
) -> None:
    """Make the episode's later part the normal."""
    if recent.shape_variance > _TELLING_VARIANCE * parameters.swing**2 > 0:
        # One odd evening says little of the shape, which can hardly have grown more than the level.
        before = baseline.level + baseline.gain * recent.shape
        growth = max(recent.value / before, 1.0) if before > 0 else 1.0
        highest = _STRETCH_MARGIN * growth * max(baseline.gain, 1.0)
        baseline.gain = min(max(recent.covariance / recent.shape_variance, 0.0), highest)
    baseline.level = recent.value - baseline.gain * recent.shape
    stretch = baseline.stretch * recent.move / parameters.usual_move
    baseline.hasty_bins = recent.weight if settle * parameters.learning_rate < _HASTY else 0.0
    # Two standard errors, where those are more than the usual margin.
    margin = 1 + 2 / math.sqrt(baseline.hasty_bins) if baseline.hasty_bins else 1.0
    baseline.stretch = max(max(_STRETCH_MARGIN, margin) * stretch, 1.0)
    baseline.settled_at, baseline.is_new = index, True


@kernel
def settle_on_ramp(baseline: Record, progress: Record, slope: float, index: int) -> None:
    """Make the episode's steady climb the normal."""
    baseline.level += progress.ramp.mean + slope * progress.ramp.age
    progress.slope = combined(progress.slope, slope)
    baseline.settled_at, baseline.is_new = index, True


@kernel
def keep_as_former(baseline: Record, former: Record) -> None:
    former.level, former.swing = baseline.level, baseline.gain * baseline.swing
    former.move = baseline.stretch * baseline.move


@kernel
def go_back(baseline: Record, former: Record, index: int) -> None:
    """Resume the former normal. No fit can know of that before bin `index`."""
    baseline.level, baseline.hasty_bins = former.level, 0.0
    baseline.gain = former.swing / baseline.swing if baseline.swing > 0 else 1.0
    baseline.stretch = max(former.move / baseline.move, 1.0)
    baseline.settled_at, baseline.is_new = index, True
