"""A few times that lie far from all the others, as an unset clock or a typing error leaves."""

import numpy as np

from tocsin.domain.times import format_time
from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.durations import DAY

_FEWEST_ROWS, _MOST_STRAYS = 20, 0.02
# The gap is this many times the span of the other rows, and at least so long.
_TIMES_THE_SPAN, _LEAST_GAP = 5, 30 * DAY


def strays_among(times: Ints, rows: Ints, notes: list[str]) -> Bools:
    """`times` are sorted, and a row may have several."""
    is_stray = np.zeros(len(times), bool)
    if (count := len(np.unique(rows))) < _FEWEST_ROWS:
        return is_stray
    edge = max(int(_MOST_STRAYS * count), 1) * -(-len(times) // count)
    gap = max(_TIMES_THE_SPAN * (times[-edge - 1] - times[edge]), _LEAST_GAP)
    parts = np.append(0, np.diff(times) > gap).cumsum()
    is_stray[parts != parts[len(times) // 2]] = True
    if is_stray.any():
        first, last = map(format_time, times[~is_stray][[0, -1]])
        at, others = rows[is_stray].argmin(), len(np.unique(rows[is_stray])) - 1
        notes.append(
            f"skipped row {rows[is_stray][at]}{f' and {others:,} more' * bool(others)}: its time, "
            f"{format_time(times[is_stray][at])}, is far from the others, from {first} to {last}"
        )
    return is_stray
