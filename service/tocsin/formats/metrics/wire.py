"""Measures a protobuf message on the wire, before anything is built from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.errors import TooLargeError
from tocsin.formats.metrics.samples import check_count
from tocsin_detectors.arrays import Ints
from tocsin_detectors.compiled import kernel

_FIELDS, _DEEPEST = 32, 128  # Higher field numbers are unknown, and the parser stops sooner.
_OPAQUE = -1
_VARINT, _FIXED64, _SIZED, _FIXED32 = 0, 1, 2, 5
_PARTS_PER_ROW, _FEWEST_PARTS = 5, 1_000_000


def most_parts(max_rows: int) -> int:
    """Of labels, samples and whatever else takes memory of its own."""
    return max(_PARTS_PER_ROW * max_rows, _FEWEST_PARTS)


def too_many_parts(max_rows: int) -> TooLargeError:
    return TooLargeError(
        f"the request holds more than {most_parts(max_rows):,} labels, samples and other parts "
        "(max_rows): send smaller batches"
    )


def layout_of(descriptor: Any, row_suffix: str) -> Ints:
    """By message type and field number, the field's type. Column 0 says if the type is a row."""
    types, table = [descriptor], []
    for each in types:
        table.append(line := [int(each.name.endswith(row_suffix)), *[_OPAQUE] * (_FIELDS - 1)])
        for field in (x for x in each.fields if x.message_type):
            types += [field.message_type] * (field.message_type not in types)
            line[field.number] = types.index(field.message_type)
    return np.array(table)


def check_message(body: bytes, layout: Ints, max_rows: int) -> None:
    """What is malformed is left for the parser to refuse."""
    if len(body) // 2 <= _FEWEST_PARTS:  # No part is shorter than two bytes.
        return
    rows, parts = _count(np.frombuffer(body, np.uint8), layout, most_parts(max_rows))
    check_count(rows, max_rows)
    if parts > most_parts(max_rows):
        raise too_many_parts(max_rows)


@kernel
def _varint(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """Its low 56 bits, and where it ends."""
    value = shift = 0
    while at < len(data):
        byte, at = int(data[at]), at + 1
        value |= (byte & 127) << shift if shift < 56 else 0
        shift += 7
        if byte < 128:
            break
    return value, at


@kernel
def _count(data: NDArray[np.uint8], layout: Ints, most: int) -> tuple[int, int]:
    ends, types = np.full(_DEEPEST, len(data)), np.zeros(_DEEPEST, np.int64)
    at = depth = rows = parts = 0
    while at < len(data) and parts <= most:
        while at >= ends[depth]:
            depth -= 1
        tag, at = _varint(data, at)
        number, form = tag >> 3, tag & 7
        if form == _VARINT:
            at = _varint(data, at)[1]
        elif form != _SIZED:
            at += 8 if form == _FIXED64 else 4 if form == _FIXED32 else 0
        else:
            size, at = _varint(data, at)
            kind = layout[types[depth], number] if 0 < number < _FIELDS else _OPAQUE
            # A string that is not repeated lives in its message, but a label may be bytes.
            parts += kind != _OPAQUE or depth < 2
            if kind == _OPAQUE or depth + 1 == _DEEPEST:
                at += size
            else:
                depth, rows = depth + 1, rows + layout[kind, 0]
                ends[depth], types[depth] = min(at + size, ends[depth - 1]), kind
    return rows, parts
