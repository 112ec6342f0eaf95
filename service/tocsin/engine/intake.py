"""One request's readings for one cohort, to closed bins and to history."""

from dataclasses import replace

import numpy as np

from tocsin.domain.cells import pack_by_bin
from tocsin.domain.changes import Changes
from tocsin.domain.entries import Rows
from tocsin.engine import liveness
from tocsin.engine.backfill import fill_past
from tocsin.engine.binning import BEHIND, TAKEN, Groups, bin_readings
from tocsin.engine.cohort import Cohort
from tocsin.engine.network import cells_alone, self_loops, tallied


def take_in(cohort: Cohort, readings: Groups, entry: Rows, changes: Changes) -> Groups:
    """Returns the bins with data that closed."""
    settings, clocks, given = cohort.settings, cohort.clocks, readings.records
    links = entry.links if cohort.networks else None
    records = tallied(settings, given, links)
    readings = replace(readings, records=records)
    if entry.received is not None:
        clocks["heard"][readings.rows] = entry.received
    if not entry.history and entry.received is not None:
        liveness.note_arrivals(settings, clocks, readings, entry.received)
    closed, fates = bin_readings(settings, clocks, cohort.parts["open"], readings, entry.history)
    if not entry.history and (fates == BEHIND).any():
        late = records["value"][fates == BEHIND]
        changes.counts["late"] += int(np.count_nonzero(~np.isnan(late)))
    if not (links or entry.history):
        return closed

    for row, start, stop in zip(readings.rows, readings.starts, readings.stops, strict=True):
        name, own, fate = cohort.names[row], records[start:stop], fates[start:stop]
        past = (fate == BEHIND) & entry.history
        if past.any():
            filled = fill_past(settings, cohort.plans[row], clocks[row], own[past])
            changes.history[name].append(filled.tobytes())
        if links:
            own, keys = given[start:stop], links[start:stop]
            cohort.networks[row].add(settings, own, keys, fate == TAKEN)
            clocks[row]["self_loops"] += np.count_nonzero(
                self_loops(settings, keys) & (fate == TAKEN)
            )
            if past.any():
                changes.cells[name] += pack_by_bin(cells_alone(settings, own, keys, past))
    return closed
