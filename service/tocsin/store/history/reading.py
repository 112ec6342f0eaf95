"""Reads streams' committed bins."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tocsin.domain.log.history import HISTORY
from tocsin.store.history.layout import CHUNK_BINS, merged
from tocsin.store.history.packing import unpack_runs
from tocsin.store.history.rounding import INDEX, SLOT, restored
from tocsin.store.keys import PAGE_SLOTS, PartitionKeys
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.scripting import Argument, Call
from tocsin_detectors.arrays import Records

# Other requests get their turn between reads.
_PAGES_PER_READ = 16


async def read_history(connection: Connection, spans: Mapping[str, range]) -> dict[str, Records]:
    """Each stream's kept bins among those of its span."""
    pages: defaultdict[tuple[int, int], dict[str, int]] = defaultdict(dict)
    for number, slots in (await connection.slots_of(spans)).items():
        for name, slot in slots.items():
            pages[number, slot // PAGE_SLOTS][name] = slot

    found, wanted = dict.fromkeys(spans, np.empty(0, HISTORY)), list(pages.items())
    for at in range(0, len(wanted), _PAGES_PER_READ):
        some = wanted[at : at + _PAGES_PER_READ]
        calls = [_call(connection.partitions[x], page, own, spans) for (x, page), own in some]
        for (_, own), (page, *chunks) in zip(some, await connection.run_many(calls), strict=True):
            fresh = unpack_runs(page)
            for (name, slot), stored in zip(own.items(), chunks, strict=True):
                if stored is not None:
                    rows, span = merged(stored, fresh[fresh[:, SLOT] == slot]), spans[name]
                    first, stop = rows[:, INDEX].searchsorted([span.start, span.stop])
                    found[name] = restored(rows[first:stop])
    return found


def _call(
    keys: PartitionKeys, page: int, slots: Mapping[str, int], spans: Mapping[str, range]
) -> Call:
    arguments: list[Argument] = []
    for name, slot in slots.items():
        span = spans[name]
        arguments += name, slot, span.start // CHUNK_BINS, (span.stop - 1) // CHUNK_BINS
    chunks = [keys.chunks + name for name in slots]
    return Call("history/read", [keys.slots, keys.page(page), *chunks], arguments)
