"""Finds the readings whose bins are known to have closed, so that the reply can say so."""

import numpy as np

from tocsin.api.service import Service
from tocsin.domain.admission import Admitted
from tocsin.domain.settings import Settings, load_settings
from tocsin.engine.status import first_open_bin
from tocsin_detectors.arrays import Ints
from tocsin_detectors.durations import SECOND

# A replay's rows are all old and none is late. In a request of many streams, the one with the
# oldest row shows that, as a call to each partition would slow ingest by a fifth.
_MANY_STREAMS = 100


async def late_rows(
    service: Service, admitted: Admitted, names: list[str], chosen: list[Settings | str], now: int
) -> Ints:
    """The row of each such reading."""
    stops, times = admitted.sizes.cumsum(), admitted.readings["time"]
    streams = np.flatnonzero(admitted.sizes)
    oldest = times[(stops - admitted.sizes)[streams]]
    streams = streams[np.argsort(oldest, kind="stable")[: np.sum(oldest < now - SECOND)]]
    found: list[Ints] = []
    for group in (streams[:1], streams[1:]) if len(streams) > _MANY_STREAMS else (streams,):
        suspects = [
            (at, settings)
            for at in group.tolist()
            if isinstance(settings := chosen[at], Settings)
            and times[stops[at] - admitted.sizes[at]] < now - settings.grace_length
        ]
        states = await service.streams.committed([names[at] for at, _ in suspects], whole=False)
        for (at, settings), stored in zip(suspects, states, strict=True):
            if stored.settings and settings.keeps_history_of(load_settings(stored.settings)):
                own = slice(stops[at] - admitted.sizes[at], stops[at])
                is_late = settings.grid.index(times[own]) < first_open_bin(stored.state)
                found.append(admitted.rows[own][is_late & admitted.counted[own]])
        if not sum(map(len, found)):
            break
    return np.concatenate([np.zeros(0, np.int64), *found])
