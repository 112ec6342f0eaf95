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
# No stream takes more names in one row, and a few labels cost nothing.
_WIDEST_ROW, _FREE_FIELDS = 110_000, 100

_QUOTE, _BACKSLASH, _NEWLINE, _SPACE, _COMMA, _COLON = b'"\\\n ,:'
_ARRAY, _END_ARRAY, _OBJECT, _END_OBJECT = b"[]{}"
_VALUES = tuple(b"values")
_DELIMITERS, _RETURN = tuple(b",;|\t "), ord("\r")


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
        numbers, depth, width, at = _measure(np.frombuffer(data, np.uint8), self.rows, self.depth)
        if depth > self.depth:
            line = data.count(b"\n", 0, at) + 1
            raise InputError(
                f"line {line}: the JSON is nested more than {self.depth} deep (max_depth)"
            )
        self.check_numbers(numbers)
        _check_width(width)

    def check_delimited(self, text: str) -> None:
        if len(text) > _WIDEST_ROW:
            _check_width(_widest_row(np.frombuffer(text.encode(errors="replace"), np.uint8)))


def _check_width(width: int) -> None:
    if width > _WIDEST_ROW:
        raise TooLargeError(f"one row holds more than {_WIDEST_ROW:,} cells, values or labels")


@kernel
def _widest_row(data: NDArray[np.uint8]) -> int:
    """Whichever the delimiter is. It stops once a row is too wide."""
    width, is_quoted, may_open = 0, False, True
    for byte in data:
        if byte == _QUOTE and (is_quoted or may_open):
            is_quoted, may_open = not is_quoted, True
        elif byte in _DELIMITERS:
            width, may_open = width + 1, True
            if width > _WIDEST_ROW:
                break
        elif not is_quoted:
            may_open = byte in (_NEWLINE, _RETURN)
            width *= not may_open
    return width


@kernel
def _measure(data: NDArray[np.uint8], most: int, deepest: int) -> tuple[int, int, int, int]:
    """The numbers, the depth, an object's width and the position, at the end or at a limit.

    Each value at the top counts, and each further member of an array, of a `values` object, or of
    any other that is very wide.
    """
    # By depth: whether a comma there starts another number.
    counting = np.zeros(min(deepest, len(data)) + 2, np.bool_)
    widths = np.full(len(counting), -1)  # the commas so far, in an object
    numbers = depth = 0
    text_start, after_values, last, apart, fresh_line = -1, False, _SPACE, True, True
    at = 0
    while at < len(data) and numbers <= most and depth <= deepest and widths[depth] <= _WIDEST_ROW:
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
                widths[depth] = 0 if byte == _OBJECT else -1
            elif byte in (_END_ARRAY, _END_OBJECT):
                depth = max(depth - 1, 0)
            elif byte == _COMMA:
                widths[depth] += widths[depth] >= 0
                numbers += counting[depth] or widths[depth] > _FREE_FIELDS
            last, apart, fresh_line = byte, False, False
        at += 1
    return numbers, depth, widths[depth], at


@kernel
def _spells_values(text: NDArray[np.uint8]) -> bool:
    same = len(text) == len(_VALUES)
    for at in range(len(_VALUES)):
        same = same and text[at] == _VALUES[at]
    return same
