"""One request's readings for one cohort, to closed bins and to history."""

from dataclasses import replace

import numpy as np

from tocsin.domain.log.changes import Changes
from tocsin.domain.log.entries import Rows
from tocsin.engine.binning import liveness
from tocsin.engine.binning.bins import BEHIND, TAKEN, Groups, bin_readings
from tocsin.engine.binning.history_fill import fill_past, forget_pieces
from tocsin.engine.binning.jitter import steadied
from tocsin.engine.binning.late import fill_late, fillable
from tocsin.engine.binning.repeats import unrepeated
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.network import self_loops
from tocsin_detectors.arrays import Bools, Ints


def take_in(
    cohort: Cohort, readings: Groups, entry: Rows, received: Ints, changes: Changes
) -> Groups:
    """Returns the bins with data that closed. `received` is when each stream's readings came."""
    settings, clocks, binner = cohort.settings, cohort.clocks, cohort.binner
    links = entry.links if binner.has_names else None
    if entry.samples and not entry.history:
        offered, rows = int(np.sum(readings.stops - readings.starts)), readings.rows
        readings, new = unrepeated(cohort, readings, links, _filling(cohort, readings))
        links, received = links[new] if links else None, received[np.isin(rows, readings.rows)]
        changes.counts["repeated"] += offered - len(readings.records)
    if entry.received is not None:
        clocks["heard"][readings.rows] = received
        if not entry.history:
            liveness.note_arrivals(settings, clocks, cohort.parts["pace"], readings, received)
            forget_pieces(cohort, readings.rows, int(received.max(initial=0)))
    newest = readings.records["time"][readings.stops - 1]
    readings = steadied(settings, cohort.parts["phase"], readings)
    given = readings.records
    filling = np.zeros(len(given), bool) if entry.history else _filling(cohort, readings)
    for at in np.unique(readings.starts.searchsorted(np.flatnonzero(filling), "right") - 1):
        start = readings.starts[at]
        own = start + np.flatnonzero(filling[start : readings.stops[at]])
        manner = int(received[at]), False, links and links[own], entry.samples
        late = Rows.of([""], np.array([len(own)]), given[own], *manner)
        fill_late(cohort, int(readings.rows[at]), late, changes)

    readings = replace(readings, records=binner.tally(given, links))
    closed, fates = bin_readings(settings, cohort.parts, readings, entry.history, entry.distinct)
    # As it was sent, wherever jitter has moved it, so that a sender can tell where to go on from.
    clocks["newest"][readings.rows] = np.maximum(clocks["newest"][readings.rows], newest)
    if not entry.history and (lost := (fates == BEHIND) & ~filling).any():
        places = np.flatnonzero(lost & ~np.isnan(readings.records["value"]))
        np.add.at(
            clocks["late"], readings.rows[readings.starts.searchsorted(places, "right") - 1], 1
        )
        changes.counts["late"] += len(places)
    if not (links or entry.history):
        return binner.finish(cohort.networks, closed)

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
    return binner.finish(cohort.networks, closed)


def _filling(cohort: Cohort, readings: Groups) -> Bools:
    """The readings that are late, and can still be used."""
    settings, clocks, times = cohort.settings, cohort.clocks, readings.records["time"]
    found, rows = np.zeros(len(times), bool), readings.rows
    is_late = settings.grid.index(times[readings.starts]) < clocks["open_from"][rows]
    for at in np.flatnonzero(is_late & clocks["started"][rows]):
        row, own = int(rows[at]), slice(readings.starts[at], readings.stops[at])
        known = clocks[row], cohort.parts["holes"][row], cohort.recent.get(row)
        found[own] = fillable(settings, *known, times[own])
    return found
