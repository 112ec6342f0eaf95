"""Split delimited text into rows of cells, finding the delimiter."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from tocsin.domain.errors import InputError
from tocsin.formats.cell_kinds import TIME_KINDS, cell_kind, sample

# On a tie the earlier wins: commas also turn up inside numbers, and spaces inside times.
_DELIMITERS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*\s*', re.IGNORECASE)
_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff"
_PROBED_CHARACTERS = 1 << 16
_PROBED_CELLS = 30


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, with their cells trimmed."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def split_rows(text: str) -> Sheet:
    source = io.StringIO(text, newline="").readlines()
    if hint := _EXCEL_HINT.fullmatch(source[0] if source else ""):
        delimiter, source[0] = hint[1], ""
    else:
        probe = sample([line for line in text[:_PROBED_CHARACTERS].splitlines() if line.strip()])
        scores = {each: _score(list(probe), each) for each in _DELIMITERS}
        delimiter = max(scores, key=scores.__getitem__)

    rows, lines, done = [], [], 0
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A stray quote swallows the rows after it, which only a strict reader notices.
                spanned = source[done : reader.line_num]
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            cells = [cell.strip(_INVISIBLE) for cell in row]
            if any(cells):
                rows.append(cells)
                lines.append(done + 1)
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {done + 1}: a quote is not closed, or a cell is far too long"
        ) from None
    return Sheet(rows, lines, delimiter)


def _score(lines: list[str], delimiter: str) -> tuple[bool, bool, int]:
    """The right delimiter frees a time in most rows, and cuts them into equally many cells."""
    rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
    timed = sum(
        any(cell_kind(cell.strip(_INVISIBLE)) in TIME_KINDS for cell in row[:_PROBED_CELLS])
        for row in rows
    )
    widths = Counter(len(row) for row in rows if len(row) > 1)
    even = max(widths.values(), default=0)
    # Where nothing splits the rows, they hold one column, and a comma is the usual guess.
    usual = even > len(rows) / 3 and delimiter != " "
    return timed >= max(1, len(rows) / 3), usual or (delimiter == ","), even if usual else 0
