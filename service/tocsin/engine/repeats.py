"""Leaves out samples that were sent again.

Monitoring protocols have no idempotency key, but each series comes in time order. So a sample that
is no newer than its series has been seen.
"""

import numpy as np

from tocsin.domain.links import LAYER, Links
from tocsin.engine.binning import Groups
from tocsin.engine.cohort import Cohort
from tocsin.engine.records import NEVER
from tocsin_detectors.arrays import Bools


def unrepeated(cohort: Cohort, readings: Groups, links: Links | None) -> tuple[Groups, Bools]:
    """The streams that have new samples, with just those; and which of the records they are."""
    times, sizes = readings.records["time"], readings.stops - readings.starts
    places = np.repeat(readings.stops - sizes.cumsum(), sizes) + np.arange(sizes.sum())
    series, newest = np.zeros(len(times), np.int64), np.full(len(times), NEVER)
    series[places] = np.repeat(readings.rows, sizes)
    if links:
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
