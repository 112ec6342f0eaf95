"""Where a stream's bins are.

A write to the store costs far more than judging a bin. So new bins go to a page that a stream
shares with its neighbours by slot, and move to its own chunks a few hundred at a time.
"""

import numpy as np

from tocsin.domain.log.history import standing
from tocsin.store.history.packing import unpack_chunk
from tocsin.store.history.rounding import INDEX, OBSERVED, SLOT
from tocsin_detectors.arrays import Ints

CHUNK_BINS = 1024


def merged(chunks: list[bytes], fresh: Ints) -> Ints:
    """One stream's rows, from some of its chunks and its part of a page."""
    rows = np.concatenate([*map(unpack_chunk, chunks), fresh])
    rows[:, SLOT] = 0
    chosen, observed = standing(rows[:, INDEX], rows[:, OBSERVED].view(np.float64))
    rows = rows[chosen]
    rows[:, OBSERVED] = observed.view(np.int64)
    return rows


def grouped(rows: Ints, key: Ints) -> tuple[Ints, list[int], Ints]:
    """The rows in the order of their keys, each distinct key, and the bounds of its rows."""
    if (key[1:] < key[:-1]).any():
        order = key.argsort(kind="stable")
        rows, key = rows.take(order, axis=0), key[order]
    turns = np.ones(len(key) + 1, bool)
    np.not_equal(key[1:], key[:-1], out=turns[1:-1])
    bounds = np.flatnonzero(turns)
    return rows, key[bounds[:-1]].tolist(), bounds


def split(rows: Ints, key: Ints) -> dict[int, Ints]:
    rows, keys, bounds = grouped(rows, key)
    edges = bounds.tolist()
    return {each: rows[edges[at] : edges[at + 1]] for at, each in enumerate(keys)}
