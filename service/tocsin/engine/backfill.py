"""History that arrives for bins which a stream has already passed."""

import numpy as np

from tocsin.domain.entries import CLOSED_BIN
from tocsin.domain.history import COLUMNS, HISTORY
from tocsin.domain.links import Links
from tocsin.domain.settings import Settings
from tocsin.engine.network import bins_alone
from tocsin_detectors.arrays import Record, Records


def fill_past(
    settings: Settings, plan: Record, clock: Record, readings: Records, links: Links | None
) -> Records:
    """The history records that these readings make. Where a bin has data already, that stands."""
    times = readings["time"]
    unseen = (times < clock["first"]) & ~np.isnan(readings["value"])
    unseen &= (times < clock["backfill_from"]) | (times > clock["backfill_to"])
    if unseen.any():
        clock["observations"] += unseen.sum()
        first_backfill = clock["backfill_from"] > clock["first"]
        clock["backfill_from"] = min(clock["backfill_from"], times[unseen][0])
        latest = times[unseen][-1]
        clock["backfill_to"] = latest if first_backfill else max(clock["backfill_to"], latest)

    bins = bins_alone(settings, readings, links)
    bins = bins[bins["index"] >= clock["open_from"] - settings.kept_bins]
    if not len(bins):
        return np.empty(0, HISTORY)
    first = int(bins["index"][0])
    if settings.gaps == "zero":
        dense = np.zeros(bins["index"][-1] + 1 - first, CLOSED_BIN)
        dense["index"] = first + np.arange(len(dense))
        dense["value"][bins["index"] - first] = bins["value"]
        bins = dense
    if not plan["started"]:
        plan["started"], plan["first_bin"], plan["next_bin"] = True, first, clock["open_from"]
    plan["first_bin"] = min(plan["first_bin"], first)

    records = np.empty(len(bins), HISTORY)
    records["index"], records["observed"] = bins["index"], bins["value"]
    for name in COLUMNS[1:]:
        records[name] = np.nan
    return records
