"""Raises the limits between refits, while a stream keeps doing the same thing.

`block_limit` clears what recurs in the history. This does so at once for what has only begun to
recur, which would otherwise alarm every day until enough of it is in a fit.
"""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, QUIET, UP
from tocsin_detectors.policy import episodes

RECURRENCE = np.dtype(
    [
        ("until", "<i8"),  # the bin from which all this is forgotten
        # By signal: the highest ratios of the latest episode, and of the one before.
        ("latest", "<f4", 3),
        ("before", "<f4", 3),
        ("factors", "<f4", 3),
        ("present", "<f4", 3),  # the highest in this decision
    ]
)

# Episodes recur if they are within this many times `settle`: by default, on the next day too.
_WITHIN = 1.5
# The lesser of two says little of how high the next will go, so the limit clears it by half.
_CLEARANCE = 1.5


@kernel
def _place(signal: int) -> int:
    return 2 if signal == CHANGE else int(signal == UP)


@kernel
def raised_ratio(recent: Record, rules: Record, index: int, signal: int, ratio: float) -> float:
    """A statistic's ratio to its limit as raised. Each one of 1 or more must pass through here."""
    place = _place(signal)
    recent.present[place] = max(recent.present[place], ratio)
    if index >= recent.until:
        return ratio
    if ratio >= 1:
        recent.until = index + int(_WITHIN * rules.settle)
    return float(ratio / max(recent.factors[place], 1.0))


@kernel
def note(recent: Record, rules: Record, episode: Record, action: int) -> None:
    """After each decision."""
    place = _place(episode.signal)
    ratio = recent.present[place]
    recent.present[0] = recent.present[1] = recent.present[2] = 0.0
    if episode.signal == QUIET:
        return
    if action == episodes.BEGIN:
        for each in range(3):
            if episode.seen >= recent.until:
                recent.latest[each] = recent.before[each] = recent.factors[each] = 0.0
        recent.before[place], recent.latest[place] = recent.latest[place], 0.0
    recent.latest[place] = max(recent.latest[place], ratio)
    recent.factors[place] = _CLEARANCE * min(recent.latest[place], recent.before[place])
    recent.until = episode.seen + int(_WITHIN * rules.settle)
