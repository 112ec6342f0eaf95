"""History for bins that have closed."""

import numpy as np

from tocsin.domain.cells import pack_by_bin
from tocsin.domain.changes import Bins, Changes
from tocsin.domain.entries import Rows
from tocsin.domain.history import COLUMNS, HISTORY, WITHDRAWN
from tocsin.domain.links import Links
from tocsin.domain.settings import Settings
from tocsin.engine.cohort import Cohort
from tocsin.engine.features import HELD, NEW_FOR, memory_of
from tocsin.engine.network import bins_alone, cells_alone, tallied
from tocsin_detectors.arrays import Ints, Record, Records
from tocsin_detectors.durations import MINUTE

_MOST_KEPT = 100_000  # readings, of the end of a piece
_KEPT_FOR = 10 * MINUTE  # by the clock


def fill_past(
    cohort: Cohort, row: int, readings: Records, links: Links | None, now: int, changes: Changes
) -> None:
    """Where a bin has data already, that stands, unless this piece carries on from the last one."""
    settings, clock, name = cohort.settings, cohort.clocks[row], cohort.names[row]
    recent, grid, times = cohort.recent_of(row), settings.grid, readings["time"]
    is_unseen = _count(settings, clock, readings, links)
    first, is_split = grid.bin_at(times[0]), False
    if recent.piece and 0 < times[0] - recent.piece.readings["time"][-1] <= memory_of(settings):
        earlier, their_links = recent.piece.readings, recent.piece.links
        is_split = is_unseen and grid.bin_at(earlier["time"][-1]) == first < grid.bin_at(
            clock["first"]
        )
        readings = np.append(earlier, readings)
        links = their_links.followed_by(links) if their_links and links else links
    recent.piece = _end_of(settings, name, readings, links, now)

    bins = bins_alone(settings, readings, links)
    bins = bins[bins["index"] >= max(clock["open_from"] - settings.kept_bins, first)]
    if not len(bins):
        return
    records = _records(settings, cohort.plans[row], clock, bins)
    if is_split and records["index"][0] == first:
        records = np.append(records[:1], records)
        records["observed"][0] = WITHDRAWN
        if settings.is_network:
            changes.withdraw_cells(name, first)
    changes.history.append(Bins(np.full(len(records), cohort.slots[row]), records))
    if links and settings.is_network:
        cells = cells_alone(settings, readings, links, np.ones(len(readings), bool))
        changes.cells[name] += [each for each in pack_by_bin(cells) if each[0] >= first]


def forget_pieces(cohort: Cohort, rows: Ints, now: int) -> None:
    for row in cohort.recent.keys() & rows.tolist() if cohort.recent else ():
        if (piece := cohort.recent[row].piece) and now > (piece.received or 0) + _KEPT_FOR:
            cohort.recent_of(row).piece = None


def _end_of(
    settings: Settings, name: str, readings: Records, links: Links | None, now: int
) -> Rows | None:
    """The readings of the last bin, and those that a counter or a sum needs before them."""
    times, grid = readings["time"], settings.grid
    since = grid.start_of(grid.bin_at(times[-1]))
    if settings.is_sum or settings.aggregate == "counter":
        since -= (2 * NEW_FOR + 2) * max(HELD, grid.width)
    kept = slice(int(times.searchsorted(since)), None)
    if (size := len(times[kept])) > _MOST_KEPT:
        return None
    return Rows.of([name], np.array([size]), readings[kept], now, True, links and links[kept])


def _count(settings: Settings, clock: Record, readings: Records, links: Links | None) -> bool:
    """Add to the stream's observations. It returns whether any of these is before all it had."""
    times = readings["time"]
    unseen = (times < clock["first"]) & ~np.isnan(tallied(settings, readings, links)["value"])
    unseen &= (times < clock["backfill_from"]) | (times > clock["backfill_to"])
    if unseen.any():
        clock["observations"] += unseen.sum()
        first_backfill = clock["backfill_from"] > clock["first"]
        clock["backfill_from"] = min(clock["backfill_from"], times[unseen][0])
        latest = times[unseen][-1]
        clock["backfill_to"] = latest if first_backfill else max(clock["backfill_to"], latest)
    return bool(unseen.any())


def _records(settings: Settings, plan: Record, clock: Record, bins: Records) -> Records:
    first = int(bins["index"][0])
    if settings.gaps == "zero":
        dense = np.zeros(bins["index"][-1] + 1 - first, bins.dtype)
        dense["index"] = first + np.arange(len(dense))
        dense[bins["index"] - first] = bins
        bins = dense
    if not plan["started"]:
        plan["started"], plan["first_bin"], plan["next_bin"] = True, first, clock["open_from"]
    plan["first_bin"] = min(plan["first_bin"], first)

    records = np.empty(len(bins), HISTORY)
    records["index"], records["observed"] = bins["index"], bins["value"]
    for name in COLUMNS[1:]:
        records[name] = bins[name] if name in (bins.dtype.names or ()) else np.nan
    return records
