"""Rounded rows to bytes and back.

A run of rows is its length, a mask of the columns that follow, and their departures. Columns
of zeros are left out. Every number is a zigzag varint. A page is runs end to end, and a chunk is
one run, deflated.
"""

import zlib
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.errors import TocsinError
from tocsin.domain.log.history import HISTORY
from tocsin.store.history.prediction import COLUMNS, from_departures, to_departures
from tocsin.store.history.rounding import WIDTH, restored, rounded
from tocsin_detectors.arrays import Ints
from tocsin_detectors.compiled import kernel

_LONGEST_VARINT = 10
# A small window and little memory, which are quick to set up and enough for a chunk.
_RAW_DEFLATE, _MEMORY_LEVEL = -12, 5


@kernel
def _put(packed: NDArray[np.uint8], at: int, number: int) -> int:
    rest = np.uint64((number << 1) ^ (number >> 63))
    while rest >= np.uint64(128):
        packed[at], rest, at = rest | np.uint64(128), rest >> np.uint64(7), at + 1
    packed[at] = rest
    return at + 1


@kernel
def _get(packed: NDArray[np.uint8], at: int) -> tuple[int, int]:
    number, shift = np.int64(0), 0
    while at < len(packed) and packed[at] >= 128:
        number, shift, at = number | np.int64(packed[at] & 127) << shift, shift + 7, at + 1
    if at < len(packed):
        number |= np.int64(packed[at]) << shift
    return int((number >> 1 & 2**63 - 1) ^ -(number & 1)), at + 1


@kernel
def _pack(
    rows: Ints, bounds: Ints, departures: Ints, packed: NDArray[np.uint8], ends: Ints
) -> None:
    at = 0
    for run in range(len(bounds) - 1):
        first, stop, mask = bounds[run], bounds[run + 1], 1
        to_departures(rows, first, stop, departures)
        for row in range(first, stop):
            for column in range(COLUMNS):
                mask |= (departures[row, column] != 0) << column
        at = _put(packed, _put(packed, at, stop - first), mask)
        for column in range(COLUMNS):
            for row in range(first, stop if mask >> column & 1 else first):
                number = departures[row, column]
                if -64 <= number < 64:  # Nearly all are, and a call costs more than they do.
                    packed[at], at = (number << 1) ^ (number >> 63), at + 1
                else:
                    at = _put(packed, at, number)
            ends[run, column] = at


@kernel
def _unpack(packed: NDArray[np.uint8], departures: Ints, rows: Ints) -> int:
    """Returns the number of rows, or -1 if the bytes are damaged."""
    at = first = 0
    while at < len(packed):
        size, at = _get(packed, at)
        mask, at = _get(packed, at)
        if not 0 <= size <= len(rows) - first:
            return -1
        for column in range(COLUMNS):
            for row in range(first, first + size):
                if not mask >> column & 1:
                    departures[row, column] = 0
                elif at < len(packed) and packed[at] < 128:
                    byte = np.int64(packed[at])
                    departures[row, column], at = (byte >> 1) ^ -(byte & 1), at + 1
                else:
                    departures[row, column], at = _get(packed, at)
        from_departures(departures, first, first + size, rows)
        first += size
    return first if at == len(packed) else -1


def _packed(rows: Ints, bounds: Ints) -> tuple[bytes, Ints]:
    """The runs, and where each of their columns ends."""
    runs = len(bounds) - 1
    packed = np.empty((len(rows) * COLUMNS + 2 * runs) * _LONGEST_VARINT, np.uint8)
    ends = np.empty((runs, COLUMNS), np.int64)
    _pack(rows, bounds, np.empty((len(rows), COLUMNS), np.int64), packed, ends)
    return packed[: ends[-1, -1]].tobytes(), ends


def pack_runs(rows: Ints, bounds: Ints) -> list[bytes]:
    """Run `i` holds `rows[bounds[i]:bounds[i + 1]]`."""
    packed, ends = _packed(rows, bounds)
    return [packed[start:stop] for start, stop in pairwise([0, *ends[:, -1].tolist()])]


def unpack_runs(packed: bytes) -> Ints:
    # The first column is never left out, so there are no more rows than bytes.
    departures = np.empty((len(packed), COLUMNS), np.int64)
    rows = np.empty((len(packed), WIDTH), np.int64)
    if (size := _unpack(np.frombuffer(packed, np.uint8), departures, rows)) < 0:
        raise TocsinError("the store holds damaged history")
    return rows[:size]


def pack_chunk(rows: Ints, final: bool) -> bytes:
    """A chunk that is still to be rewritten is not worth a search for repeats."""
    packed, ends = _packed(rows, np.array([0, len(rows)]))
    strategy = zlib.Z_DEFAULT_STRATEGY if final else zlib.Z_RLE
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=_MEMORY_LEVEL, strategy=strategy)
    # A block for each column gives each a Huffman code of its own.
    blocks = [
        deflater.compress(packed[start:stop]) + deflater.flush(zlib.Z_BLOCK)
        for start, stop in pairwise([0, *ends[0].tolist()])
        if stop > start
    ]
    return b"".join(blocks) + deflater.flush()


def unpack_chunk(packed: bytes) -> Ints:
    return unpack_runs(zlib.decompress(packed, _RAW_DEFLATE))


def compile_packing() -> None:
    restored(unpack_chunk(pack_chunk(rounded(np.zeros(1, HISTORY)), final=True)))
