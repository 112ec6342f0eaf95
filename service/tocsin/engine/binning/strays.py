"""Holds back a reading at the clock's time, in a stream that lags.

One row with no time of its own would otherwise close the bins that its sender has yet to fill. It
waits until the stream gets there, or until the next request shows that the stream has jumped.
"""

import numpy as np

from tocsin.domain.log.entries import Rows
from tocsin.engine.binning.bins import Groups
from tocsin.engine.binning.catch_up import PATIENCE, waiting
from tocsin.engine.binning.liveness import prompt_within
from tocsin.engine.state.cohort import Cohort
from tocsin_detectors.arrays import Bools, Ints


def suspects(cohort: Cohort, readings: Groups, terms: Rows, received: Ints) -> Bools:
    """The streams whose readings must go through `sift`."""
    rows, clocks, prompt = readings.rows, cohort.clocks, prompt_within(cohort.settings)
    if terms.history or terms.received is None or (terms.samples and cohort.settings.is_sum):
        return np.zeros(len(rows), bool)
    found: Bools = readings.records["time"][readings.stops - 1] >= received - prompt
    if found.any():
        earlier = clocks["received"][rows]
        found &= (earlier > 0) & (earlier - clocks["newest"][rows] > prompt)
        found &= clocks["live"][rows] | (received - earlier <= PATIENCE)
    if cohort.recent:
        found |= [bool(waiting(cohort, row)) for row in rows.tolist()]
    return found


def sift(cohort: Cohort, row: int, new: Rows) -> Rows | None:
    """The readings that can be taken now, of these and of those that were waiting."""
    settings, clock, received = cohort.settings, cohort.clocks[row], new.received or 0
    times, prompt, held = new.readings["time"], prompt_within(settings), waiting(cohort, row)
    lagging = int(times.searchsorted(received - prompt))
    reached = times[lagging - 1] if lagging else clock["newest"] + received - clock["received"]
    strays = times[lagging:]
    is_stray = len(strays) and strays[0] - reached > prompt and np.ptp(strays) < settings.grid.width
    has_jumped = held and not lagging and (held.received or 0) > clock["received"]
    reach = reached if is_stray and not has_jumped else times[-1]
    both = held.merged_with(new) if held else new
    cut = int(both.readings["time"].searchsorted(reach, "right"))
    cohort.recent_of(row).ahead = both.part(slice(cut, None)) if cut < len(both.readings) else None
    return both.part(slice(cut)) if cut else None
