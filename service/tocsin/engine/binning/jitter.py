"""Keeps the counts of a periodic sender in their own bins, when its times jitter across an edge.

Otherwise a bin would get two reports and its neighbour none. This is a phase lock: once several
readings have come a whole fraction of a bin apart, each goes to the bin in which it was due.
"""

from dataclasses import replace

import numpy as np

from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.bins import Groups
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import SECOND

# Jitter is at most an eighth of the period. Eight random times in a row then pass for periodic
# once in 65,000 tries.
_PARTS, _MOST_JITTER, _TO_LOCK = 8, 30 * SECOND, 8
_MOST_SKIPPED = 3  # periods


@kernel
def _due_times(
    phases: Records, rows: Ints, starts: Ints, stops: Ints, times: Ints, width: int, due: Ints
) -> bool:
    """Returns whether any differs from its reading's own."""
    differs = False
    for stream in range(len(rows)):
        phase = phases[rows[stream]]
        for at in range(starts[stream], stops[stream]):
            elapsed, period = times[at] - phase.due, phase.period
            steps = (elapsed + period // 2) // period if period else -1
            error = elapsed - steps * period
            if not 0 <= steps <= _MOST_SKIPPED or abs(error) > min(period // _PARTS, _MOST_JITTER):
                parts = (width + elapsed // 2) // elapsed if elapsed > 0 else 0
                phase.period = width // parts if parts and width % parts == 0 else 0
                phase.due, phase.latest, phase.streak = times[at], 0, 0
                continue
            phase.due += steps * period
            if phase.streak < _TO_LOCK:
                # The latest so far, so that a sender which straddles an edge is after it.
                phase.latest = max(phase.latest, error)
                phase.streak += steps > 0
            else:
                due[at] = phase.due + phase.latest
                differs |= due[at] != times[at]
    return differs


def steadied(settings: Settings, phases: Records, readings: Groups) -> Groups:
    """A reading that is due in another bin moves just across the edge. Only sums need that."""
    if settings.aggregate != "sum":
        return readings
    grid, times = settings.grid, readings.records["time"].copy()
    due = times.copy()
    bounds = readings.rows, readings.starts, readings.stops
    if not _due_times(phases, *bounds, times, grid.width, due):
        return readings
    index, records = grid.index(due), readings.records.copy()
    records["time"] = np.clip(times, grid.start(index), grid.start(index + 1) - 1)
    return replace(readings, records=records)
