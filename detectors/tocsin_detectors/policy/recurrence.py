"""Holds back an event that keeps recurring, until a fit has seen enough of it to do so."""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, UP

RECURRENCE = np.dtype(
    [
        ("until", "<i8"),  # the bin from which all this is forgotten
        # By signal: the departures with which the latest episode and the one before began.
        ("latest", "<f4", 3),
        ("before", "<f4", 3),
    ]
)

# The lesser of two says little of how far the next will go, so a third must clear it by half.
_CLEARANCE = 1.5


@kernel
def _place(signal: int) -> int:
    return 2 if signal == CHANGE else int(signal == UP)


@kernel
def held_back(
    recent: Record, rules: Record, index: int, signal: int, ratio: float, departure: float
) -> float:
    """A statistic's ratio to its limit, or less if its departure is like the recent ones."""
    least = _CLEARANCE * min(recent.latest[_place(signal)], recent.before[_place(signal)])
    if index >= recent.until or not least:
        return ratio
    if ratio >= 1:
        recent.until = index + rules.recent
    return float(min(ratio, abs(departure) / least))


@kernel
def note(recent: Record, rules: Record, evidence: Record, episode: Record) -> None:
    """An episode has just begun."""
    for each in range(3 * (evidence.index >= recent.until)):
        recent.latest[each] = recent.before[each] = 0.0
    place, departure = _place(episode.signal), episode.excess / episode.decisions
    recent.before[place], recent.latest[place] = recent.latest[place], abs(departure)
    recent.until = evidence.index + rules.recent
