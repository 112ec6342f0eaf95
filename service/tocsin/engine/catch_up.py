"""Puts a sum's samples back in time order, while their sender catches up shard by shard.

Remote write keeps each series in order, and nothing else. After an outage, one shard would close
the bins that the others have yet to fill. So old samples wait for the sum's slowest series.
"""

import numpy as np

from tocsin.domain.entries import READING, Rows
from tocsin.domain.links import LAYER, Links
from tocsin.domain.settings import Settings
from tocsin.engine.cohort import Cohort
from tocsin.engine.features import as_features
from tocsin.engine.records import NEVER
from tocsin_detectors.arrays import Records
from tocsin_detectors.durations import MINUTE

# By the clock, from when a slower series last came. One that has gone for good costs this delay.
_PATIENCE = MINUTE
_MOST_WAITING = 250_000  # samples, which are stored with each commit


def concerns(cohort: Cohort, row: int, terms: Rows, oldest: int, received: int) -> bool:
    if not (terms.samples and cohort.settings.is_sum) or terms.history:
        return False
    return bool(waiting(cohort, row)) or received - oldest > cohort.settings.grace_length


def waiting(cohort: Cohort, row: int) -> Rows | None:
    return cohort.recent[row].ahead if row in cohort.recent else None


def out_of_patience(cohort: Cohort, now: int) -> list[int]:
    found = cohort.recent.items() if cohort.settings.is_sum else ()
    return sorted(row for row, x in found if x.ahead and now > (x.ahead.received or 0) + _PATIENCE)


def release(cohort: Cohort, row: int, now: int | None = None) -> Rows:
    recent = cohort.recent_of(row)
    ahead, recent.ahead = recent.ahead, None
    assert ahead
    return _rows(ahead, ahead.readings, ahead.links, now or ahead.received)


def sift(cohort: Cohort, row: int, new: Rows) -> Rows | None:
    """The samples that can be taken now, of these and of those that were waiting."""
    settings, readings, links, since = cohort.settings, new.readings, new.links, new.received
    if not (links and new.received):
        return new
    if (ahead := waiting(cohort, row)) and (earlier := ahead.links):
        is_slower = readings["time"][0] < ahead.readings["time"][-1] - settings.grace_length
        since = new.received if is_slower else ahead.received
        readings, links = np.append(ahead.readings, readings), earlier.followed_by(links)
        order = np.argsort(readings["time"], kind="stable")
        readings, links = readings[order], links[order]
    cut = len(readings)
    if new.received <= (since or 0) + _PATIENCE:
        reach = (
            _slowest(cohort, row, readings, as_features(settings, links)) + settings.grace_length
        )
        cut = max(int(readings["time"].searchsorted(reach, "right")), cut - _MOST_WAITING)
    rest = _rows(new, readings[cut:], links[cut:], since) if cut < len(readings) else None
    cohort.recent_of(row).ahead = rest
    if rest:  # Or the clock would close their bins.
        cohort.clocks[row]["live"] = False
    return _rows(new, readings[:cut], links[:cut], new.received) if cut else None


def _slowest(cohort: Cohort, row: int, readings: Records, links: Links) -> int:
    """How far all the series have come that were keeping up with the stream."""
    since = cohort.clocks[row]["newest"] - _slack(cohort.settings)
    reached = {x: t for x, t in cohort.networks[row].features.current().items() if t >= since}
    last = np.zeros(len(links.names), np.int64)
    last[links.keys[:, LAYER]] = np.arange(len(readings))
    for name, (time, value) in zip(links.names, readings[last].tolist(), strict=True):
        if name in reached:
            reached[name] = NEVER if np.isnan(value) else max(reached[name], time)
    return min(reached.values(), default=NEVER)


def _slack(settings: Settings) -> int:
    return settings.grace_length + settings.grid.width


def _rows(like: Rows, readings: Records, links: Links | None, received: int | None) -> Rows:
    sizes = np.array([len(readings)])
    return Rows.of(like.streams, sizes, readings.astype(READING), received, False, links, True)
