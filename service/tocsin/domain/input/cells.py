"""A network's cells as bytes."""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np

from tocsin_detectors.traffic import CELL, Cells


def pack_cells(cells: Cells) -> bytes:
    return zlib.compress(msgspec.msgpack.encode((cells.names, cells.records.tobytes())), 1)


def unpack_cells(packed: bytes) -> Cells:
    names, records = msgspec.msgpack.decode(zlib.decompress(packed))
    return Cells(tuple(names), np.frombuffer(records, CELL))


def pack_by_bin(cells: Cells) -> Iterator[tuple[int, bytes]]:
    """Each bin with its own names, so that it can be stored and dropped alone."""
    records = cells.records
    for piece in np.split(records, np.flatnonzero(np.diff(records["index"])) + 1):
        if len(piece):
            yield int(piece["index"][0]), pack_cells(Cells.of(cells.names, piece))
