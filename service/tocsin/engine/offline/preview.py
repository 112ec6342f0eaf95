"""The alarms that a stream's kept history would have raised under other settings."""

from collections.abc import Mapping

import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.cells import unpack_cells
from tocsin.domain.input.links import Links
from tocsin.domain.input.ratios import paired
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.engine.offline.replay import Replay
from tocsin_detectors.arrays import Records
from tocsin_detectors.traffic import KEY_FIELDS, Cells


def preview(
    name: str,
    settings: Settings,
    history: Records,
    cells: Mapping[int, bytes],
    now: int | None = None,
) -> tuple[list[Alarm], int | None]:
    """Also returns the first bin that was judged, as the replay has to warm up too."""
    # The bins are made already, so each is one reading.
    as_binned = SettingsChange(aggregate="sum", combine="none")
    if settings.is_network:
        joined = Cells.join(unpack_cells(cells[x]) for x in history["index"].tolist() if x in cells)
        index, value = joined.records["index"], joined.records["value"]
        keys = np.column_stack([joined.records[field] for field in KEY_FIELDS])
        links = Links(joined.names, keys)
    else:
        as_binned = SettingsChange(gaps="missing").over(as_binned)
        seen = history[~np.isnan(history["observed"])]
        index, value, links = seen["index"], seen["observed"], None
    if not len(index):
        return [], None
    readings = np.empty(len(index), READING)
    readings["time"], readings["value"] = settings.grid.start(index.copy()), value
    if settings.is_ratio:
        readings["value"] *= seen["of"]
        readings, links, _ = paired(readings, None, seen["of"])
    replay = Replay()
    replay.create(name, resolve_settings(as_binned, settings))
    replay.feed(name, readings, links, now)
    replay.flush(name)
    return replay.alarms, replay.models[name][0].effective if replay.models[name] else None
