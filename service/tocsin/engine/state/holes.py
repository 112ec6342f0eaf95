"""Which of a stream's closed bins are known to be empty, in a record of fixed size.

It knows each of the latest 256 bins, and further back the last long gap.
"""

import numpy as np

from tocsin_detectors.arrays import Bools, Ints, Record, Records
from tocsin_detectors.compiled import kernel

_KNOWN_BINS, _LONG_GAP = 256, 64

HOLES = np.dtype(
    [
        ("has_data", "?"),
        ("first", "<i8"),  # the earliest and the latest closed bin with data
        ("last", "<i8"),
        ("bits", "u1", (_KNOWN_BINS // 8,)),  # a ring, set for the bins with data up to `last`
        ("gap_from", "<i8"),
        ("gap_until", "<i8"),
        # Bin `last` as it was while open, if `used`, so that its sender can still finish it.
        *(("total", "<f8"), ("weight", "<f8"), ("latest", "<i8"), ("used", "?")),
    ]
)


@kernel
def _set_bit(holes: Record, index: int, value: int) -> None:
    byte, bit = divmod(index % _KNOWN_BINS, 8)
    holes.bits[byte] = holes.bits[byte] & ~(1 << bit) | value << bit


@kernel
def mark_filled(holes: Record, index: int) -> None:
    if not holes.has_data:
        holes.has_data, holes.first, holes.last = True, index, index
    elif index > holes.last:
        for empty in range(max(holes.last + 1, index + 1 - _KNOWN_BINS), index):
            _set_bit(holes, empty, 0)
        if index - holes.last > min(_LONG_GAP, holes.gap_until - holes.gap_from + 1):
            holes.gap_from, holes.gap_until = holes.last + 1, index
        holes.last, holes.used = index, False
    elif index < holes.first:
        holes.gap_from, holes.gap_until, holes.first = index + 1, holes.first, index
    elif holes.gap_from <= index < holes.gap_until:
        if holes.gap_until - index > index - holes.gap_from:
            holes.gap_from = index + 1
        else:
            holes.gap_until = index
    if index > holes.last - _KNOWN_BINS:
        _set_bit(holes, index, 1)


@kernel
def mark_all_filled(all_holes: Records, row: int, index: Ints) -> None:
    for each in index:
        mark_filled(all_holes[row], each)


def are_empty(holes: Record, index: Ints) -> Bools:
    if not holes["has_data"]:
        return np.ones(len(index), bool)
    is_unset = np.unpackbits(holes["bits"], bitorder="little")[index % _KNOWN_BINS] == 0
    in_gap = (index >= holes["gap_from"]) & (index < holes["gap_until"])
    is_empty = np.where(index > holes["last"] - _KNOWN_BINS, is_unset, in_gap)
    found: Bools = is_empty | (index < holes["first"]) | (index > holes["last"])
    return found
