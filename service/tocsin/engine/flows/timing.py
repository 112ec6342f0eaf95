"""Which bin each flow record counts in, and how long a source's bins wait for records."""

from dataclasses import dataclass

import numpy as np

from tocsin.domain.input.flows import Flows
from tocsin.domain.settings.streams import Settings
from tocsin.engine.flows.seen import Seen, fingerprints_of
from tocsin_detectors.arrays import Bools, Ints, Record, Records
from tocsin_detectors.durations import MINUTE
from tocsin_detectors.grid import Grid

# An exporter waits about a minute for a flow to end or go idle, and its collector batches.
USUAL_WAIT = 2 * MINUTE
_WAIT_MARGIN, _LATENESS_HALF_LIFE = 1.25, 60  # in bins
_SHORT_BINS = 2  # A longer flow is reported when it ends, so its start says little.
# The first few records are strays if a gap follows them, and then as many with none.
_MOST_STRAYS, _GAP_BINS = 12, 30


@dataclass(frozen=True)
class Placed:
    """One request's records. Each part is in the order of its starts."""

    current: Flows  # for open bins
    past: Flows  # for closed ones
    repeats: int
    too_old: int  # for any bin that is still kept


def place(flows: Flows, settings: Settings, clock: Record, seen: Seen, history: bool) -> Placed:
    """`settings` and `clock` are those of the stream that counts the flows."""
    if not clock["started"]:
        return Placed(from_opening(flows, settings.grid.width), flows[:0], 0, 0)
    grid, records = settings.grid, flows.records
    opening, starts = grid.start_of(clock["open_from"]), records["start"]
    is_repeat, is_too_old = np.zeros((2, len(starts)), bool)
    if history or (_reported(records, grid.width) < opening).any():
        old = slice(int(starts.searchsorted(clock["newest"], "right")))
        is_repeat[old] = seen.repeats(fingerprints_of(flows)[old], starts[old])
        oldest = grid.start_of(clock["open_from"] - settings.kept_bins)
        is_too_old = ~is_repeat & (starts + records["length"] < oldest)
    if (is_repeat | is_too_old).any():
        flows = flows[~(is_repeat | is_too_old)]
    if not history:
        records = flows.records
        # No wait would have been long enough for these, so they are judged as soon as they can be.
        is_long = records["start"] < clock["newest"] - settings.grace_length
        is_long |= records["length"] > _SHORT_BINS * grid.width
        flows = _moved(flows, is_long & (records["start"] + records["length"] >= opening), opening)
    if (flows.records["start"][:1] < clock["first"]).any():
        flows = from_opening(flows, grid.width, int(clock["first"]))
    cut = int(flows.records["start"].searchsorted(opening))
    current = flows[cut:] if cut else flows
    return Placed(current, flows[:cut], int(is_repeat.sum()), int(is_too_old.sum()))


def from_opening(flows: Flows, width: int, latest: int | None = None) -> Flows:
    """A source's first records, with those that began before it was recording moved up to then.

    Otherwise the bins between would be learned as zeros.
    """
    starts = flows.records["start"]
    ends = np.sort(starts + flows.records["length"])[: 2 * _MOST_STRAYS + 1]
    gaps = np.flatnonzero(np.diff(ends) > _GAP_BINS * width) + 1
    is_stray = len(gaps) and gaps[-1] <= min(_MOST_STRAYS, len(ends) - _MOST_STRAYS)
    first_end = int(ends[gaps[-1] if is_stray else 0])
    after = starts[starts.searchsorted(first_end - _SHORT_BINS * width) :]
    opening = min(first_end, *after[:1].tolist(), first_end if latest is None else latest)
    return _moved(flows, starts < opening, opening)


def has_only_strays(clock: Record, flows: Flows, grid: Grid) -> bool:
    """Whether all that a source has had is a few records, long before these many."""
    is_few = clock["started"] and clock["observations"] <= _MOST_STRAYS <= len(flows.records)
    return bool(is_few and flows.records["start"][0] - clock["newest"] > _GAP_BINS * grid.width)


def lateness_after(lateness: int, flows: Flows, settings: Settings, reached: int) -> int:
    """How far behind a source's records have lately come, given that it has `reached` a time."""
    width, records = settings.grid.width, flows.records
    behind = reached - _reported(records, width)
    advanced = max(int(records["start"].max(initial=reached)) - reached, 0)
    faded = int(lateness * 0.5 ** (advanced / (_LATENESS_HALF_LIFE * width)))
    return int(behind.max(initial=faded, where=behind <= settings.grace_length))


def wait_for(lateness: int) -> int:
    return max(USUAL_WAIT, int(_WAIT_MARGIN * lateness))


def _reported(records: Records, width: int) -> Ints:
    """The time of each record whose bin must still be open."""
    is_long = records["length"] > _SHORT_BINS * width
    times: Ints = records["start"] + is_long * records["length"]
    return times


def _moved(flows: Flows, chosen: Bools, opening: int) -> Flows:
    if not (chosen := chosen & (flows.records["start"] < opening)).any():
        return flows
    records = flows.records.copy()
    records["start"][chosen] = opening
    return Flows(flows.hosts, records[np.argsort(records["start"], kind="stable")])
