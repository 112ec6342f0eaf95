"""One request's readings for one cohort, to closed bins and to history."""

from dataclasses import replace

import numpy as np

from tocsin.domain.cells import pack_by_bin
from tocsin.domain.changes import Bins, Changes
from tocsin.domain.entries import Rows
from tocsin.domain.history import COLUMNS, HISTORY
from tocsin.domain.links import LAYER, Links
from tocsin.domain.settings import Settings
from tocsin.engine import liveness
from tocsin.engine.binning import BEHIND, TAKEN, Groups, bin_readings
from tocsin.engine.cohort import Cohort
from tocsin.engine.features import as_features
from tocsin.engine.network import bins_alone, cells_alone, self_loops, tallied
from tocsin.engine.records import NEVER
from tocsin_detectors.arrays import Bools, Ints, Record, Records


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
    closed, fates = bin_readings(settings, cohort.parts, readings, entry.history)
    if not entry.history and (fates == BEHIND).any():
        late = readings.records["value"][fates == BEHIND]
        changes.counts["late"] += int(np.count_nonzero(~np.isnan(late)))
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
    if cohort.settings.is_sum and not cohort.settings.is_ratio:
        for row, start, stop in zip(closed.rows, closed.starts, closed.stops, strict=True):
            cohort.networks[row].sum_into(cohort.settings, closed.records[start:stop])
    return closed


def unrepeated(cohort: Cohort, readings: Groups, links: Links | None) -> tuple[Groups, Bools]:
    """The streams that have new samples, with just those; and which of the records they are."""
    times, sizes = readings.records["time"], readings.stops - readings.starts
    places = np.repeat(readings.stops - sizes.cumsum(), sizes) + np.arange(sizes.sum())
    series, newest = np.zeros(len(times), np.int64), np.full(len(times), NEVER)
    series[places] = np.repeat(readings.rows, sizes)
    if links:
        links = as_features(cohort.settings, links)
        series = series * len(links.names) + links.keys[:, LAYER]
        for row, start, stop in zip(readings.rows, readings.starts, readings.stops, strict=True):
            newest[start:stop] = cohort.networks[row].features.newest_of(links[start:stop])
    else:
        clocks = cohort.clocks.take(readings.rows)
        newest[places] = np.repeat(np.where(clocks["started"], clocks["newest"], -NEVER), sizes)
    new = times > newest
    order = places[np.lexsort((times[places], series[places]))]
    new[order[1:]] &= (np.diff(series[order]) != 0) | (np.diff(times[order]) != 0)
    before = np.concatenate([[0], new.cumsum()])
    starts, stops = before[readings.starts], before[readings.stops]
    left = stops > starts
    return Groups(
        readings.rows[left], starts[left], stops[left], readings.records.compress(new)
    ), new


def fill_past(
    settings: Settings, plan: Record, clock: Record, readings: Records, links: Links | None
) -> Records:
    """The history records that these readings make. Where a bin has data already, that stands."""
    times = readings["time"]
    unseen = (times < clock["first"]) & ~np.isnan(tallied(settings, readings, links)["value"])
    unseen &= (times < clock["backfill_from"]) | (times > clock["backfill_to"])
    if unseen.any():
        clock["observations"] += unseen.sum()
        first_backfill = clock["backfill_from"] > clock["first"]
        clock["backfill_from"] = min(clock["backfill_from"], times[unseen][0])
        latest = times[unseen][-1]
        clock["backfill_to"] = latest if first_backfill else max(clock["backfill_to"], latest)

    bins = bins_alone(settings, readings, links)
    bins = bins[bins["index"] >= clock["open_from"] - settings.kept_bins]
    if not len(bins):
        return np.empty(0, HISTORY)
    first = int(bins["index"][0])
    if settings.gaps == "zero":
        dense = np.zeros(bins["index"][-1] + 1 - first, bins.dtype)
        dense["index"] = first + np.arange(len(dense))
        dense[bins["index"] - first] = bins
        bins = dense
    if not plan["started"]:
        plan["started"], plan["first_bin"], plan["next_bin"] = True, first, clock["open_from"]
    plan["first_bin"] = min(plan["first_bin"], first)

    records = np.empty(len(bins), HISTORY)
    records["index"], records["observed"] = bins["index"], bins["value"]
    for name in COLUMNS[1:]:
        records[name] = bins[name] if name in (bins.dtype.names or ()) else np.nan
    return records
