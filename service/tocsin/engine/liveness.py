"""Which streams the clock may advance, and how far."""

import numpy as np

from tocsin.domain.settings import Settings
from tocsin.engine.binning import Groups
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import MINUTE

# The share of the usual lag that is remembered from one request to the next.
_LAG_MEMORY = 0.95
# A stream of wide bins is not idle merely because its next reading is far off.
_LEAST_IDLE_BINS = 10


@kernel
def _note_arrivals(
    clocks: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    readings: Records,
    arrivals: Ints,
    slack: int,
    horizon: int,
) -> None:
    for stream in range(len(rows)):
        clock, newest = clocks[rows[stream]], readings[stops[stream] - 1].time
        received = arrivals[stream]
        if clock.started and newest < clock.newest:
            continue
        # A sender that batches keeps pace with the clock. A backfill outruns it.
        if clock.live and newest - clock.newest <= 2 * (received - clock.received) + slack:
            oldest_new = starts[stream]
            while readings[oldest_new].time < clock.newest:
                oldest_new += 1
            clock.lag = max(received - readings[oldest_new].time, int(_LAG_MEMORY * clock.lag))
        else:
            clock.lag = max(received - newest, 0)
        clock.received, clock.live = received, received - newest <= horizon


def note_arrivals(settings: Settings, clocks: Records, readings: Groups, received: Ints) -> None:
    """Learn each sender's lag, before its readings are binned."""
    slack = settings.grid.width + settings.grace_length
    # A total stamped with the start of its bin may take another bin to arrive.
    horizon = slack + settings.grid.width + MINUTE
    _note_arrivals(
        clocks,
        readings.rows,
        readings.starts,
        readings.stops,
        readings.records,
        received,
        slack,
        horizon,
    )


def overdue(settings: Settings, clocks: Records, now: int) -> tuple[Ints, Ints]:
    """The live streams that have a bin to close by now, and the first bin that stays open."""
    rows = np.flatnonzero(clocks["live"])
    until = settings.grid.index(now - clocks["lag"][rows] - settings.grace_length)
    behind = until > clocks["open_from"][rows]
    return rows[behind], until[behind]


def idle(settings: Settings, clocks: Records, now: int, age: int) -> Ints:
    """The streams that have had readings, but none for that long."""
    before = now - max(age, _LEAST_IDLE_BINS * settings.grid.width)
    return np.flatnonzero((clocks["heard"] > 0) & (clocks["heard"] < before))
