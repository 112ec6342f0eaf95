"""Split delimited text into rows of cells, finding the delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from tocsin.domain.errors import InputError
from tocsin.formats.cells.kinds import TIME_KINDS, cell_kind, sample

# On a tie the earlier wins: commas also turn up inside numbers.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\s;|,]*', re.IGNORECASE)
_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff"
_PROBED_CHARACTERS = 1 << 16
_PROBED_CELLS = 30


NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, with their cells trimmed."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    empty_lines: list[int] = field(default_factory=list)  # of rows of empty cells, such as ,,

    @classmethod
    def of(cls, numbered: Iterable[NumberedRow], delimiter: str) -> "Sheet":
        sheet = cls([], [], delimiter)
        for line, row in numbered:
            if any(row):
                sheet.lines.append(line)
                sheet.rows.append(row)
            else:
                sheet.empty_lines.append(line)
        return sheet


def split_rows(text: str) -> Sheet:
    delimiter, rows = _open_with_empty_rows(text)
    return Sheet.of(rows, delimiter)


def open_rows(text: str) -> tuple[str, Iterator[NumberedRow]]:
    """The delimiter, and the rows of a sheet after their line numbers, read as they are needed."""
    delimiter, rows = _open_with_empty_rows(text)
    return delimiter, (row for row in rows if any(row[1]))


def _open_with_empty_rows(text: str) -> tuple[str, Iterator[NumberedRow]]:
    source = io.StringIO(text, newline="")
    if hint := _EXCEL_HINT.fullmatch(source.readline()):
        return hint[1], _read_rows(source, hint[1], 1)
    source.seek(0)
    delimiter = _find_delimiter(text)
    return delimiter, _read_rows(source, delimiter, 0)


def _read_rows(source: io.StringIO, delimiter: str, skipped: int) -> Iterator[NumberedRow]:
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    done, start = 0, source.tell()
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A stray quote swallows the rows after it, which only a strict reader notices.
                source.seek(start)
                spanned = islice(source, reader.line_num - done)
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            cells = [cell.strip(_INVISIBLE) for cell in row]
            if any(cells) or _has_cells(source, start, delimiter):
                yield skipped + done + 1, cells
            done, start = reader.line_num, source.tell()
    except csv.Error:
        raise InputError(
            f"line {skipped + done + 1}: a quote is not closed, or a cell is far too long"
        ) from None


def _has_cells(source: io.StringIO, start: int, delimiter: str) -> bool:
    """Whether what was read since `start` is more than a blank line, as ,, and "" are."""
    length = source.tell() - start
    source.seek(start)
    text = source.read(length)
    return '"' in text or (delimiter != " " and delimiter in text)


def _find_delimiter(text: str) -> str:
    lines = [line for line in text[:_PROBED_CHARACTERS].splitlines() if line.strip()]
    cut_short = len(text) > _PROBED_CHARACTERS and len(lines) > 1
    probe = sample(lines[:-1] if cut_short else lines)
    scores = {each: _score(probe, each) for each in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best][1]:
        return best
    # Spaces also stand inside times, so they are the last resort. Otherwise there is one column.
    spaced = _score(probe, " ")[0] or _are_spaced_numbers(probe)
    return " " if not scores[best][0] and spaced else ","


def _are_spaced_numbers(lines: Sequence[str]) -> bool:
    """One column of numbers such as 1 234 has rows of other widths, if only its header."""
    rows = [line.split() for line in lines if not line.startswith("#")]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        return False
    return any(cell_kind(cell) == "number" for cell in rows[-1][:_PROBED_CELLS])


def _score(lines: Sequence[str], delimiter: str) -> tuple[bool, int]:
    """Whether the delimiter frees times, and how many rows it cuts into equally many cells."""
    rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
    timed = sum(
        any(cell_kind(cell.strip(_INVISIBLE)) in TIME_KINDS for cell in row[:_PROBED_CELLS])
        for row in rows
    )
    even = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    # Titles and headers may be most of a short file.
    enough = max(1, len(rows) / 3)
    return timed >= enough, even if even >= enough else 0
