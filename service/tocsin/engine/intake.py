"""One request's readings for one cohort, to closed bins and to history."""

from dataclasses import replace

import numpy as np

from tocsin.domain.cells import pack_by_bin
from tocsin.domain.changes import Bins, Changes
from tocsin.domain.entries import Rows
from tocsin.engine import liveness
from tocsin.engine.backfill import fill_past
from tocsin.engine.binning import BEHIND, TAKEN, Groups, bin_readings
from tocsin.engine.cohort import Cohort
from tocsin.engine.network import cells_alone, self_loops, tallied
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
    closed, fates = bin_readings(settings, clocks, cohort.parts["open"], readings, entry.history)
    if not entry.history and (fates == BEHIND).any():
        changes.counts["late"] += int(np.count_nonzero(~np.isnan(given["value"][fates == BEHIND])))
    if not (links or entry.history):
        return summed(cohort, closed)

    for row, start, stop in zip(readings.rows, readings.starts, readings.stops, strict=True):
        name, own, fate = cohort.names[row], given[start:stop], fates[start:stop]
        keys, past = links[start:stop] if links else None, (fate == BEHIND) & entry.history
        if past.any():
            plan, past_keys = cohort.plans[row], keys[past] if keys else None
            filled = fill_past(settings, plan, clocks[row], own[past], past_keys)
            changes.history.append(Bins(np.full(len(filled), cohort.slots[row]), filled))
        if keys:
            cohort.networks[row].add(settings, own, keys, fate == TAKEN)
            loops = self_loops(settings, keys) & (fate == TAKEN)
            clocks[row]["self_loops"] += np.count_nonzero(loops)
            if past.any() and settings.is_network:
                changes.cells[name] += pack_by_bin(cells_alone(settings, own, keys, past))
    return summed(cohort, closed)


def summed(cohort: Cohort, closed: Groups) -> Groups:
    """Where a stream watches a sum, put that in its closed bins."""
    if cohort.settings.is_sum:
        for row, start, stop in zip(closed.rows, closed.starts, closed.stops, strict=True):
            cohort.networks[row].features.sum_into(cohort.settings, closed.records[start:stop])
    return closed
