"""Which samples of a monitoring system have been seen before."""

import zlib

import numpy as np

from tocsin.domain.input.links import LAYER, Links
from tocsin.engine.binning.bins import Groups
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.features import as_features
from tocsin.engine.state.records import NEVER
from tocsin_detectors.arrays import Bools, Ints

_MOST_DELTAS = 100_000  # that a stream remembers


def unrepeated(
    cohort: Cohort, readings: Groups, links: Links | None, filling: Bools
) -> tuple[Groups, Bools]:
    """The streams that have new samples, with just those; and which of the records they are.

    Those that are `filling` a bin which closed empty are new in any order.
    """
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
        # No sample is a repeat if its bin is open and empty.
        old = places[times[places] < newest[places]]
        index, rings = cohort.settings.grid.index(times[old]), cohort.parts["open"]
        is_open = index >= cohort.clocks["open_from"][series[old]]
        newest[old[is_open & ~rings["used"][series[old], index % rings.shape[1]]]] = -NEVER
    new = times > newest
    if cohort.settings.aggregate == "sum":
        hashes = np.array([*(zlib.crc32(x.encode()) for x in (links.names if links else ())), 0])
        for row, start, stop in zip(readings.rows, readings.starts, readings.stops, strict=True):
            own = slice(start, stop)
            members = hashes[links.keys[own, LAYER]] if links else np.zeros(stop - start, np.int64)
            new[own] = _unseen_deltas(cohort, int(row), times[own], members, new[own])
    new |= filling
    order = places[np.lexsort((times[places], series[places]))]
    new[order[1:]] &= (np.diff(series[order]) != 0) | (np.diff(times[order]) != 0)
    before = np.concatenate([[0], new.cumsum()])
    starts, stops = before[readings.starts], before[readings.stops]
    left = stops > starts
    return Groups(
        readings.rows[left], starts[left], stops[left], readings.records.compress(new)
    ), new


def _unseen_deltas(cohort: Cohort, row: int, times: Ints, series: Ints, is_newer: Bools) -> Bools:
    """A delta counts in any order, so each is remembered for as long as its bin is open."""
    clock, recent = cohort.clocks[row], cohort.recent_of(row)
    if not recent.deltas:
        recent.deltas_after = int(clock["newest"]) if clock["started"] else -NEVER
    opens = cohort.settings.grid.start_of(clock["open_from"]) if clock["started"] else -NEVER
    seen = np.frombuffer(recent.deltas, "<i8").reshape(-1, 2)
    seen, pairs = seen[seen[:, 0] >= opens], np.column_stack([times, series])
    known = set(map(tuple, seen.tolist()))
    is_unseen = np.array([tuple(each) not in known for each in pairs.tolist()])
    is_new: Bools = is_unseen & (is_newer | ((times > recent.deltas_after) & (times >= opens)))
    seen = np.vstack([seen, pairs[is_new]])
    if len(seen) > _MOST_DELTAS:
        cut = np.sort(seen[:, 0])[-_MOST_DELTAS]
        recent.deltas_after = max(recent.deltas_after, int(cut))
        seen = seen[seen[:, 0] > recent.deltas_after]
    recent.deltas = seen.astype("<i8").tobytes()
    return is_new
