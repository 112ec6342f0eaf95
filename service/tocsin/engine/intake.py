"""One request's readings for one cohort, to closed bins and to history."""

from dataclasses import replace

import numpy as np

from tocsin.domain.changes import Changes
from tocsin.domain.entries import Rows
from tocsin.engine import liveness
from tocsin.engine.binning import BEHIND, TAKEN, Groups, bin_readings
from tocsin.engine.cohort import Cohort
from tocsin.engine.network import self_loops, tallied
from tocsin.engine.past import fill_past, forget_pieces
from tocsin.engine.repeats import unrepeated
from tocsin_detectors.arrays import Ints


def take_in(
    cohort: Cohort, readings: Groups, entry: Rows, received: Ints, changes: Changes
) -> Groups:
    """Returns the bins with data that closed. `received` is when each stream's readings came."""
    settings, clocks = cohort.settings, cohort.clocks
    links = entry.links if cohort.networks else None
    if entry.samples and not entry.history:
        offered, rows = int(np.sum(readings.stops - readings.starts)), readings.rows
        readings, new = unrepeated(cohort, readings, links)
        links, received = links[new] if links else None, received[np.isin(rows, readings.rows)]
        changes.counts["repeated"] += offered - len(readings.records)
    given = readings.records
    readings = replace(readings, records=tallied(settings, given, links))
    if entry.received is not None:
        clocks["heard"][readings.rows] = received
        if not entry.history:
            liveness.note_arrivals(settings, clocks, readings, received)
            forget_pieces(cohort, readings.rows, int(received.max(initial=0)))
    closed, fates = bin_readings(settings, cohort.parts, readings, entry.history)
    if not entry.history and (fates == BEHIND).any():
        late = readings.records["value"][fates == BEHIND]
        changes.counts["late"] += int(np.count_nonzero(~np.isnan(late)))
    if not (links or entry.history):
        return summed(cohort, closed)

    for row, start, stop in zip(readings.rows, readings.starts, readings.stops, strict=True):
        own, fate = given[start:stop], fates[start:stop]
        keys, past = links[start:stop] if links else None, (fate == BEHIND) & entry.history
        if entry.history and row in cohort.recent:
            cohort.recent_of(row).deltas = b""  # Nothing says which of them history has had.
        if past.any():
            past_keys = keys[past] if keys else None
            fill_past(cohort, int(row), own[past], past_keys, entry.received or 0, changes)
        if keys:
            cohort.networks[row].add(settings, own, keys, fate == TAKEN)
            loops = self_loops(settings, keys) & (fate == TAKEN)
            clocks[row]["self_loops"] += np.count_nonzero(loops)
    return summed(cohort, closed)


def summed(cohort: Cohort, closed: Groups) -> Groups:
    """Where a stream watches a sum, put that in its closed bins."""
    if cohort.settings.is_sum and not cohort.settings.is_ratio:
        for row, start, stop in zip(closed.rows, closed.starts, closed.stops, strict=True):
            cohort.networks[row].sum_into(cohort.settings, closed.records[start:stop])
    return closed
