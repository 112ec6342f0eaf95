"""History for bins that have closed."""

import numpy as np

from tocsin.domain.input.cells import pack_by_bin
from tocsin.domain.input.links import Links
from tocsin.domain.log.changes import Bins, Changes
from tocsin.domain.log.entries import Rows
from tocsin.domain.log.history import WITHDRAWN, blank_history
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.cohort import Cohort
from tocsin.engine.state.features import HELD, NEW_FOR, memory_of
from tocsin.engine.state.holes import are_empty, mark_all_filled
from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.durations import MINUTE
from tocsin_detectors.traffic import Cells

MOST_KEPT = 100_000  # readings, of the end of a piece or of the late ones
_KEPT_FOR = 10 * MINUTE  # by the clock


def fill_past(
    cohort: Cohort, row: int, readings: Records, links: Links | None, now: int, changes: Changes
) -> None:
    """Where a bin has data already, that stands, unless this piece carries on from the last one."""
    settings, clock, name = cohort.settings, cohort.clocks[row], cohort.names[row]
    recent, grid, times = cohort.recent_of(row), settings.grid, readings["time"]
    is_unseen = _count(clock, cohort.binner.tally(readings, links))
    first, is_split = grid.bin_at(times[0]), False
    if recent.piece and 0 < times[0] - recent.piece.readings["time"][-1] <= memory_of(settings):
        earlier, their_links = recent.piece.readings, recent.piece.links
        is_split = is_unseen and grid.bin_at(earlier["time"][-1]) == first < grid.bin_at(
            clock["first"]
        )
        readings = np.append(earlier, readings)
        links = their_links.followed_by(links) if their_links and links else links
    recent.piece = _end_of(settings, name, readings, links, now)

    bins = cohort.binner.bins_alone(readings, links)
    bins = bins[bins["index"] >= max(clock["open_from"] - settings.kept_bins, first)]
    if not len(bins):
        return
    holes, cells = cohort.parts["holes"][row], cohort.binner.cells_alone(readings, links)
    # An empty bin that is stored as a zero gives way too.
    is_replaced = are_empty(holes, bins["index"]) & (settings.gaps == "zero")
    is_replaced[0] |= is_split and bins["index"][0] == first
    write_past(cohort, row, bins, cells, bins["index"][is_replaced], changes)
    if settings.gaps == "zero":
        write_zeros(cohort, row, bins["index"], changes)


def write_past(
    cohort: Cohort, row: int, bins: Records, cells: Cells | None, replaced: Ints, changes: Changes
) -> None:
    """Store closed bins. Where one has data already that stands, unless it is to be replaced."""
    if not len(bins):
        return
    name, index = cohort.names[row], bins["index"].copy()
    replaced = np.intersect1d(replaced, index[~np.isnan(bins["value"])])
    withdraw(cohort, row, replaced, changes)
    records = blank_history(index, bins["value"])
    if "of" in (bins.dtype.names or ()):
        records["of"] = bins["of"]
    append_past(cohort, row, records, changes)
    mark_all_filled(cohort.parts["holes"], row, index[~np.isnan(bins["value"])])
    if cells:
        wanted = set(index.tolist())
        changes.cells[name] += [each for each in pack_by_bin(cells) if each[0] in wanted]


def write_zeros(cohort: Cohort, row: int, index: Ints, changes: Changes) -> None:
    """For the bins between these, unless they have data."""
    between = np.setdiff1d(np.arange(index[0], index[-1]), index)
    zeros = blank_history(between, 0.0)
    zeros["of"] = 0 if cohort.settings.is_ratio else np.nan
    append_past(cohort, row, zeros, changes)


def withdraw(cohort: Cohort, row: int, index: Ints, changes: Changes) -> None:
    append_past(cohort, row, blank_history(index, WITHDRAWN), changes)
    if cohort.settings.is_network:
        changes.withdraw_cells(cohort.names[row], set(index.tolist()))


def append_past(cohort: Cohort, row: int, records: Records, changes: Changes) -> None:
    if not len(records):
        return
    plan, first = cohort.plans[row], int(records["index"].min())
    if not plan["started"]:
        plan["started"], plan["first_bin"] = True, first
        plan["next_bin"] = cohort.clocks[row]["open_from"]
    plan["first_bin"] = min(plan["first_bin"], first)
    cohort.changed.add(row)
    cohort.rewritten[row] = min(cohort.rewritten.get(row, first), first)
    changes.history.append(Bins(np.full(len(records), cohort.slots[row]), records))


def forget_pieces(cohort: Cohort, rows: Ints, now: int) -> None:
    for row in cohort.recent.keys() & rows.tolist() if cohort.recent else ():
        recent = cohort.recent[row]
        if recent.piece and now > (recent.piece.received or 0) + _KEPT_FOR:
            cohort.recent_of(row).piece = None
        if recent.late and now > (recent.late.received or 0) + _KEPT_FOR:
            cohort.recent_of(row).late, recent.late_bins = None, b""


def _end_of(
    settings: Settings, name: str, readings: Records, links: Links | None, now: int
) -> Rows | None:
    """The readings of the last bin, and those that a counter or a sum needs before them."""
    times, grid = readings["time"], settings.grid
    since = grid.start_of(grid.bin_at(times[-1]))
    if settings.is_sum or settings.aggregate == "counter":
        since -= (2 * NEW_FOR + 2) * max(HELD, grid.width)
    kept = slice(int(times.searchsorted(since)), None)
    if (size := len(times[kept])) > MOST_KEPT:
        return None
    return Rows.of([name], np.array([size]), readings[kept], now, True, links and links[kept])


def _count(clock: Record, tally: Records) -> bool:
    """Add to the stream's observations. It returns whether any of these is before all it had."""
    times = tally["time"]
    unseen = (times < clock["first"]) & ~np.isnan(tally["value"])
    unseen &= (times < clock["backfill_from"]) | (times > clock["backfill_to"])
    if unseen.any():
        clock["observations"] += unseen.sum()
        first_backfill = clock["backfill_from"] > clock["first"]
        clock["backfill_from"] = min(clock["backfill_from"], times[unseen][0])
        latest = times[unseen][-1]
        clock["backfill_to"] = latest if first_backfill else max(clock["backfill_to"], latest)
    return bool(unseen.any())
