"""History as rows of whole numbers. What was observed is exact, and the verdicts are rounded.

No alarm and no fit reads a past verdict, and all its digits would take ten times the memory.
"""

import numpy as np

from tocsin.domain.log.history import HISTORY
from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.compiled import kernel

# A row's columns. EXPECTED, BELOW and ABOVE count steps; SCORE counts hundredths; and OBSERVED,
# P_VALUE and GAMMA hold the bits of floats. OF is 0 for none, one more than a whole number, or
# else the bits of a float, negated.
INDEX, OBSERVED, EXPECTED, BELOW, ABOVE, SCORE, P_VALUE, GAMMA, STEP, SLOT, OF = range(11)
WIDTH = 11

# A row's STEP is a position in these tables, or EXACT if its band holds the bits of floats.
# Only powers of ten from one up are exact as floats, so a step is a ratio of two numbers.
EXACT = 0
_POWERS = range(-22, 21)
_TOPS = np.array([1.0] + [float(x * 10 ** max(power, 0)) for power in _POWERS for x in (1, 2, 5)])
_BOTTOMS = np.array([1.0] + [float(10 ** max(-power, 0)) for power in _POWERS for _ in range(3)])
_STEPS = _TOPS / _BOTTOMS

_STEPS_PER_BAND = 25
# A rare count is expected far below the top of its band, and would be rounded to nothing.
_STEPS_TO_ZERO, _MOST_STEPS_PER_BAND = 16, 10_000
LARGEST_WHOLE = 2.0**50
_UNJUDGED = -1


@kernel
def value_of(steps: int, step: int) -> float:
    return float(steps * _TOPS[step] / _BOTTOMS[step])


@kernel
def steps_in(value: float, step: int) -> int:
    """0 if there are too many to count."""
    steps = value * _BOTTOMS[step] / _TOPS[step]
    return int(np.rint(steps)) if abs(steps) < LARGEST_WHOLE else 0


@kernel
def _step_for(expected: float, lower: float, upper: float) -> int:
    width = upper - lower
    most = width / _STEPS_PER_BAND
    if lower >= 0:
        most = min(most, max(expected / _STEPS_TO_ZERO, width / _MOST_STEPS_PER_BAND))
    countable = max(abs(lower), abs(upper)) < most * LARGEST_WHOLE / 8
    if not (lower <= expected <= upper and countable and _STEPS[1] <= most < _STEPS[-1]):
        return EXACT
    low, high = 1, len(_STEPS) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _STEPS[middle] <= most else (low, middle)
    return low


@kernel
def _round(numbers: Floats, rows: Ints) -> None:
    for at in range(len(rows)):
        expected, lower, upper = numbers[at, EXPECTED], numbers[at, BELOW], numbers[at, ABOVE]
        rows[at, STEP] = step = _step_for(expected, lower, upper)
        if step != EXACT:
            rows[at, EXPECTED] = steps_in(expected, step)
            # Distances change less often from bin to bin than the edges do.
            rows[at, BELOW] = steps_in(expected - lower, step)
            rows[at, ABOVE] = steps_in(upper - expected, step)
        # Downwards, so that no score crosses the alarm limit of one half.
        score = numbers[at, SCORE]
        rows[at, SCORE] = int(min(score, 1.0) * 100) if score >= 0 else _UNJUDGED
        of = numbers[at, OF]
        is_whole = of < LARGEST_WHOLE and of == np.floor(of)
        rows[at, OF] = int(of) + 1 if is_whole else -rows[at, OF] if of > 0 else 0


def rounded(records: Records, slots: Ints | int = 0) -> Ints:
    bits = np.ascontiguousarray(records).view(np.int64).reshape(-1, STEP + 1)
    rows = np.empty((len(bits), WIDTH), np.int64)
    rows[:, :STEP], rows[:, SLOT], rows[:, OF] = bits[:, :STEP], slots, bits[:, STEP]
    _round(rows.view(np.float64), rows)
    return rows


def restored(rows: Ints) -> Records:
    numbers, of = rows[:, : STEP + 1].copy().view(np.float64), rows[:, OF]
    numbers[:, STEP] = np.where(of > 0, of - 1, np.where(of, (-of).view(np.float64), np.nan))
    stepped = rows[rows[:, STEP] != EXACT]
    expected, step = stepped[:, EXPECTED], stepped[:, STEP]
    steps = np.stack([expected, expected - stepped[:, BELOW], expected + stepped[:, ABOVE]])
    numbers[rows[:, STEP] != EXACT, EXPECTED:SCORE] = (steps * _TOPS[step] / _BOTTOMS[step]).T
    numbers[:, SCORE] = np.where(rows[:, SCORE] == _UNJUDGED, np.nan, rows[:, SCORE] / 100)
    return numbers.view(HISTORY).ravel()
