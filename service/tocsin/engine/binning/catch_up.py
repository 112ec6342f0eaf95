"""Puts a sum's samples back in time order, while their sender catches up shard by shard.

Remote write keeps each series in order, and nothing else. After an outage, one shard would close
the bins that the others have yet to fill. So old samples wait for the sum's slowest series.
"""

import numpy as np
from msgspec.structs import replace

from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.log.entries import Rows
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.features import as_features
from tocsin.engine.state.records import NEVER
from tocsin_detectors.arrays import Records
from tocsin_detectors.durations import MINUTE

# By the clock, from when a slower series last came. One that has gone for good costs this delay.
PATIENCE = MINUTE
_MOST_WAITING = 250_000  # samples, which are stored with each commit


def concerns(cohort: Cohort, row: int, terms: Rows, oldest: int, received: int) -> bool:
    if not (terms.samples and cohort.settings.is_sum) or terms.history:
        return False
    return bool(waiting(cohort, row)) or received - oldest > cohort.settings.grace_length


def waiting(cohort: Cohort, row: int) -> Rows | None:
    return cohort.recent[row].ahead if row in cohort.recent else None


def holds_clock(cohort: Cohort, row: int) -> bool:
    """Whether samples wait, whose bins the clock must leave open."""
    ahead = waiting(cohort, row)
    return bool(ahead and ahead.samples and cohort.settings.is_sum)


def out_of_patience(cohort: Cohort, now: int) -> list[int]:
    """The streams whose waiting readings are due, whatever else may still come."""
    found = []
    for row, ahead in ((row, x.ahead) for row, x in cohort.recent.items() if x.ahead):
        clock, due = cohort.clocks[row], (ahead.received or 0) + PATIENCE
        if clock["live"] and not holds_clock(cohort, row):
            due = ahead.readings["time"][0] + clock["lag"]
        found += [row] * bool(now > due)
    return sorted(found)


def release(cohort: Cohort, row: int, now: int | None = None) -> Rows:
    recent = cohort.recent_of(row)
    ahead, recent.ahead = recent.ahead, None
    assert ahead
    return replace(ahead, received=now or ahead.received)


def sift(cohort: Cohort, row: int, new: Rows) -> Rows | None:
    """The samples that can be taken now, of these and of those that were waiting."""
    settings, since, both = cohort.settings, new.received, new
    if ahead := waiting(cohort, row):
        is_slower = new.readings["time"][0] < ahead.readings["time"][-1] - settings.grace_length
        since, both = new.received if is_slower else ahead.received, ahead.merged_with(new)
    readings, links = both.readings, both.links
    cut = len(readings)
    if links and new.received and new.received <= (since or 0) + PATIENCE:
        reach = (
            _slowest(cohort, row, readings, as_features(settings, links)) + settings.grace_length
        )
        cut = max(int(readings["time"].searchsorted(reach, "right")), cut - _MOST_WAITING)
    rest = replace(both.part(slice(cut, None)), received=since) if cut < len(readings) else None
    cohort.recent_of(row).ahead = rest
    return both.part(slice(cut)) if cut else None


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
