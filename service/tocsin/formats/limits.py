"""How much one request may hold. JSON is measured before anything is built from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.errors import InputError, TooLargeError
from tocsin_detectors.compiled import kernel

MAX_ROWS = 1_000_000
MAX_DEPTH = 32
# An array of observations, one of them, and its series, values or labels.
USUAL_DEPTH = 3

_QUOTE, _BACKSLASH, _NEWLINE, _SPACE, _COMMA, _COLON = b'"\\\n ,:'
_ARRAY, _END_ARRAY, _OBJECT, _END_OBJECT = b"[]{}"
_VALUES = tuple(b"values")


@dataclass(frozen=True)
class Limits:
    rows: int
    depth: int

    def check_numbers(self, count: int) -> None:
        if count > self.rows:
            raise TooLargeError(
                f"the request holds more than {self.rows:,} rows or numbers (max_rows): split it"
            )

    def check_json(self, data: bytes) -> None:
        if len(data) <= self.rows and data.count(b"[") + data.count(b"{") <= self.depth:
            return
        numbers, depth, at = _measure(np.frombuffer(data, np.uint8), self.rows, self.depth)
        if depth > self.depth:
            line = data.count(b"\n", 0, at) + 1
            raise InputError(
                f"line {line}: the JSON is nested more than {self.depth} deep (max_depth)"
            )
        self.check_numbers(numbers)


@kernel
def _measure(data: NDArray[np.uint8], most: int, deepest: int) -> tuple[int, int, int]:
    """The numbers so far, the depth and the position, at the end or where a limit is passed.

    Each value at the top counts, and each further member of an array or of a `values` object.
    """
    # By depth: whether a comma there starts another number.
    counting = np.zeros(min(deepest, len(data)) + 2, np.bool_)
    numbers = depth = 0
    text_start, after_values, last, apart, fresh_line = -1, False, _SPACE, True, True
    at = 0
    while at < len(data) and numbers <= most and depth <= deepest:
        byte = data[at]
        if byte <= _SPACE:
            apart = True
            if byte == _NEWLINE:
                text_start, fresh_line = -1, True
        elif text_start >= 0:
            if byte == _BACKSLASH:
                at += 1
            elif byte == _QUOTE:
                after_values, text_start = _spells_values(data[text_start:at]), -1
        else:
            # A line of NDJSON that was cut short must not deepen the lines after it.
            if fresh_line and byte == _OBJECT and last not in (_COLON, _COMMA, _ARRAY):
                depth = 0
            if depth == 0 and (apart or last in (_END_ARRAY, _END_OBJECT)):
                numbers += 1
            if byte == _QUOTE:
                text_start = at + 1
            elif byte in (_ARRAY, _OBJECT):
                # No observation nests so, but each level would take memory.
                numbers += depth >= USUAL_DEPTH
                depth += 1
                counting[depth] = byte == _ARRAY or (after_values and last == _COLON)
            elif byte in (_END_ARRAY, _END_OBJECT):
                depth = max(depth - 1, 0)
            elif byte == _COMMA:
                numbers += counting[depth]
            last, apart, fresh_line = byte, False, False
        at += 1
    return numbers, depth, at


@kernel
def _spells_values(text: NDArray[np.uint8]) -> bool:
    same = len(text) == len(_VALUES)
    for at in range(len(_VALUES)):
        same = same and text[at] == _VALUES[at]
    return same
