"""Whether a stream's sender keeps pace with the clock, and so how far the clock may advance it.

Pace is measured in laps. A lap begins with a request, and ends with the first that comes about a
bin later or more, so a batch counts once however it is split. A sender keeps pace if its times
advanced about as much as the clock did over a lap, whatever its lag. A replay outruns the clock.
"""

import numpy as np

from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.bins import Groups, waits_of
from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import HOUR, MINUTE, SECOND

_SHORTEST_LAP = 2 * SECOND
_PACE_TOLERANCE = 2  # times as fast as the clock, or as slow
_LAG_MEMORY = 0.95  # the share of the usual lag that is kept from one lap to the next
# A backlog may be a sender's first batch, so the clock waits for another, but at most this long.
_LONGEST_BATCH, _LONGEST_BATCH_BINS = HOUR, 60
_STILL_NEWS = 15 * MINUTE  # beyond a sender's usual lag
# A stream of wide bins is not idle merely because its next reading is far off.
_LEAST_IDLE_BINS = 10


def prompt_within(settings: Settings) -> int:
    """A total that is stamped with the start of its bin may take another bin to arrive."""
    return 2 * settings.grid.width + settings.grace_length + MINUTE


def news_since(settings: Settings, pace: Record, received: int) -> int:
    """The earliest time that is still news in data which arrives then."""
    wait = int(pace["wait"]) or settings.grace_length
    return received - int(pace["usual_lag"]) - 2 * settings.grid.width - wait - _STILL_NEWS


@kernel
def _end_lap(clock: Record, pace: Record, received: int) -> None:
    elapsed, advanced = received - pace.lap_began, clock.newest - pace.lap_newest
    if elapsed <= _PACE_TOLERANCE * advanced and advanced <= _PACE_TOLERANCE * elapsed:
        pace.keeps_up = True
        pace.usual_lag = max(pace.lap_lag, int(_LAG_MEMORY * pace.usual_lag))
    pace.lap_began, pace.lap_newest = received, clock.newest
    pace.last_lap, pace.lap_lag = elapsed, 0


@kernel
def _note_arrivals(
    clocks: Records,
    paces: Records,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    readings: Records,
    arrivals: Ints,
    width: int,
    grace: int,
    prompt: int,
) -> None:
    # A little under a bin, so that each report of a sender with some jitter ends a lap.
    shortest_lap = max(width - width // 8, _SHORTEST_LAP)
    longest_batch = max(_LONGEST_BATCH, _LONGEST_BATCH_BINS * width)
    for stream in range(len(rows)):
        clock, pace, received = clocks[rows[stream]], paces[rows[stream]], arrivals[stream]
        newest, oldest_new = readings[stops[stream] - 1].time, starts[stream]
        transit = max(received - newest, 0)
        is_stuck = newest == clock.newest and transit > pace.usual_lag + prompt
        if clock.started and (newest < clock.newest or is_stuck):
            continue
        if pace.lap_began and received - pace.lap_began >= shortest_lap:
            _end_lap(clock, pace, received)
        reach = _PACE_TOLERANCE * max(pace.last_lap, received - pace.lap_began) + width + grace
        if pace.lap_began and newest - pace.lap_newest <= reach + min(pace.usual_lag, HOUR):
            while oldest_new < stops[stream] - 1 and readings[oldest_new].time <= clock.newest:
                oldest_new += 1
            pace.lap_lag = max(pace.lap_lag, received - readings[oldest_new].time)
        else:
            pace.keeps_up, pace.lap_began, pace.lap_newest = False, received, newest
            pace.last_lap = pace.lap_lag = pace.usual_lag = 0
        is_live = pace.keeps_up or transit <= prompt
        pace.live_since = (pace.live_since or newest) if is_live else 0
        clock.lag = max(pace.usual_lag, transit, min(pace.lap_lag, transit + longest_batch))
        clock.received, clock.live = received, is_live


def note_arrivals(
    settings: Settings, clocks: Records, paces: Records, readings: Groups, received: Ints
) -> None:
    """Learn each sender's pace and lag, before its readings are binned."""
    _note_arrivals(
        clocks,
        paces,
        readings.rows,
        readings.starts,
        readings.stops,
        readings.records,
        received,
        settings.grid.width,
        settings.grace_length,
        prompt_within(settings),
    )


def overdue(settings: Settings, clocks: Records, paces: Records, now: int) -> tuple[Ints, Ints]:
    """The live streams that have a bin to close by now, and the first bin that stays open."""
    rows = np.flatnonzero(clocks["live"])
    until = settings.grid.index(now - clocks["lag"][rows] - waits_of(settings, paces, rows))
    behind = until > clocks["open_from"][rows]
    return rows[behind], until[behind]


def idle(settings: Settings, clocks: Records, now: int, age: int) -> Ints:
    """The streams that have had readings, but none for that long."""
    before = now - max(age, _LEAST_IDLE_BINS * settings.grid.width)
    return np.flatnonzero((clocks["heard"] > 0) & (clocks["heard"] < before))
