"""Late readings for bins that closed empty or unfinished. They join the history, unjudged."""

import numpy as np

from tocsin.domain.log.changes import Changes
from tocsin.domain.log.entries import READING, Rows
from tocsin.domain.log.history import ADDED, blank_history
from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.bins import finish_last_bin
from tocsin.engine.binning.history_fill import MOST_KEPT, append_past, write_past
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.holes import are_empty
from tocsin.engine.state.records import Recent
from tocsin_detectors.arrays import Bools, Ints, Record


def fillable(
    settings: Settings, clock: Record, holes: Record, recent: Recent | None, times: Ints
) -> Bools:
    """Of readings at these times, those that are for closed bins and can still be used."""
    index = settings.grid.index(times)
    found = are_empty(holes, index) | np.isin(index, _refilled(recent))
    found |= _in_last_bin(settings, holes, index) & (times > clock["newest"])
    found &= (index < clock["open_from"]) & (index >= clock["open_from"] - settings.kept_bins)
    if settings.gaps == "zero":  # Before its first bin, nothing says which others were zeros.
        found &= index >= (holes["first"] if holes["has_data"] else clock["open_from"])
    return found


def fill_late(cohort: Cohort, row: int, new: Rows, changes: Changes) -> None:
    """The readings are kept for a while, as their bins may come in several requests."""
    settings, holes = cohort.settings, cohort.parts["holes"][row]
    is_rest = _in_last_bin(settings, holes, settings.grid.index(new.readings["time"]))
    if is_rest.any():
        rest, new = new.part(is_rest), new.part(~is_rest)
        change = finish_last_bin(settings, cohort.parts, row, rest.readings)
        cohort.clocks[row]["observations"] += _size(rest)
        if np.isfinite(change):
            records = blank_history(np.full(2, holes["last"]), np.array([ADDED, change]))
            append_past(cohort, row, records, changes)
        if is_rest.all():
            return
    recent = cohort.recent_of(row)
    index, refilled = np.unique(settings.grid.index(new.readings["time"])), _refilled(recent)
    index = np.union1d(index, refilled[refilled > index[0]])  # A counter's bin depends on the last.
    earlier = recent.late or _counters_before(cohort, row, new)
    late = earlier.merged_with(new) if earlier else new
    if new.samples:
        late = _distinct(late)
    offered, taken = _size(new), _size(late) - _size(earlier)
    cohort.clocks[row]["observations"] += taken
    changes.counts["repeated"] += offered - taken
    _advance_counters(cohort, row, new)

    readings, links = late.readings, late.links
    bins = cohort.binner.bins_alone(readings, links)
    bins = bins[np.isin(bins["index"], index)]
    if settings.gaps == "missing":
        is_new = are_empty(cohort.parts["holes"][row], bins["index"]) & ~np.isnan(bins["value"])
        cohort.plans[row]["seen"] += np.count_nonzero(is_new)
    cells = cohort.binner.cells_alone(readings, links)
    write_past(cohort, row, bins, cells, bins["index"], changes)

    index = np.union1d(index, refilled)
    if len(readings) > MOST_KEPT:
        index = index[index > settings.grid.bin_at(readings["time"][-MOST_KEPT - 1])]
        late = late.part(slice(-MOST_KEPT, None))
    recent.late, recent.late_bins = late, index.tobytes()


def _in_last_bin(settings: Settings, holes: Record, index: Ints) -> Bools:
    """A sender may pause within a bin, which the clock then closes half filled."""
    found: Bools = (index == holes["last"]) & (holes["used"] and not settings.capacity)
    return found


def _refilled(recent: Recent | None) -> Ints:
    return np.frombuffer(recent.late_bins if recent else b"", np.int64)


def _size(rows: Rows | None) -> int:
    return int(np.count_nonzero(~np.isnan(rows.readings["value"]))) if rows else 0


def _distinct(samples: Rows) -> Rows:
    """A sample that is sent again counts once."""
    times, links = samples.readings["time"], samples.links
    keys = np.column_stack([times, links.keys]) if links else times[:, None]
    return samples.part(np.sort(np.unique(keys, axis=0, return_index=True)[1]))


def _counters_before(cohort: Cohort, row: int, new: Rows) -> Rows | None:
    """The last reading of each counter, from which its first late one has risen."""
    settings, links = cohort.settings, new.links
    if settings.aggregate != "counter":
        return None
    if links:
        _, firsts = np.unique(links.keys, axis=0, return_index=True)
        links = links[firsts]
        counters = cohort.networks[row].counters_of(settings, links)
    else:
        counters = cohort.clocks[row : row + 1]
    readings = np.empty(len(counters), READING)
    readings["time"], readings["value"] = counters["counter_time"], counters["counter"]
    order = np.argsort(readings["time"], kind="stable")
    is_earlier = np.isfinite(readings["value"]) & (readings["time"] < new.readings["time"][0])
    if not len(order := order[is_earlier[order]]):
        return None
    return Rows.of(
        new.streams, np.array([len(order)]), readings[order], links=links and links[order]
    )


def _advance_counters(cohort: Cohort, row: int, new: Rows) -> None:
    """So that the next reading in an open bin does not count the same rise again."""
    settings, clock, readings = cohort.settings, cohort.clocks[row], new.readings
    if settings.has_features and (links := new.links):
        network = cohort.networks[row]
        network.add(settings, readings, links, np.ones(len(readings), bool))
        network.features.drop_before(int(clock["open_from"]))
    elif settings.aggregate == "counter":
        present = readings[~np.isnan(readings["value"])]
        if len(present) and present["time"][-1] > clock["counter_time"]:
            clock["counter_time"], clock["counter"] = present[-1].tolist()
            cohort.parts["fall"][row]["before"] = 0
