"""Columns of text under their headings, from a sheet or from JSON records."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.formats.cells.kinds import cell_kind, sample
from tocsin.formats.cells.numbers import parse_number
from tocsin.formats.quoting import list_briefly, quote
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.feature_names import feature_in, heading_of
from tocsin.formats.rows.json_records import NumberedRecords
from tocsin.formats.tables.delimited import Sheet
from tocsin.formats.tables.headers import filled_width, find_header, holds_units
from tocsin_detectors.arrays import Ints

_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean)( \(.*\))?:?")
_SAME_LABEL_ROWS, _FEWEST_SUMMED = 100, 4


@dataclass(frozen=True)
class Table:
    headings: list[str]  # empty where a column has none
    columns: list[list[str]]
    lines: Ints
    delimiter: str = ","
    from_json: bool = False
    empty_lines: tuple[int, ...] = ()  # of rows of empty cells, which `columns` leaves out
    is_log: bool = False  # each row is one event

    def title(self, column: int) -> str:
        """How a message refers to a column."""
        return quote(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return list_briefly([self.title(at) for at in columns])

    def locate(self, name: str, flag: str) -> int:
        """The column that a flag names, by its heading, its feature or its number."""
        wanted = " ".join(name.split())
        spellings = (
            [each == wanted for each in self.headings],
            [each.lower() == wanted.lower() for each in self.headings],
            [feature_in(each) == wanted for each in self.headings],
            [str(at + 1) == wanted for at in range(len(self.headings))],
        )
        if (matches := next(filter(any, spellings), None)) is None:
            everything = self.titles(range(len(self.headings)))
            raise InputError(f"{flag}: there is no column {quote(name)}, only {everything}")
        if sum(matches) > 1:
            raise InputError(f"{flag}: two columns are named {quote(name)}: give the number")
        return matches.index(True)


def table_of_file(sheet: Sheet, causes: Causes, notes: list[str]) -> Table:
    header, start = find_header(sheet.rows)
    if header is None:
        notes.append("no header, so columns go by number")
    if skipped := start if header is None else header:
        notes.append(f"skipped the text above line {sheet.lines[skipped]}")
    if header is not None and start < len(sheet.rows) and holds_units(sheet.rows[start:]):
        notes.append(f"skipped line {sheet.lines[start]}, which looks like part of the header")
        start += 1
    while len(sheet.rows) > start + 1 and _holds_totals(sheet.rows[start:]):
        notes.append(f"skipped line {sheet.lines[-1]}, which holds totals")
        above = [line for line in sheet.empty_lines if line < sheet.lines[-2]]
        sheet = Sheet(sheet.rows[:-1], sheet.lines[:-1], sheet.delimiter, above)
    return table_below(sheet, [] if header is None else sheet.rows[header], start, causes)


def _holds_totals(rows: list[list[str]]) -> bool:
    """Whether the last row has no time, and says that it sums the others up or plainly does."""
    last = rows[-1]
    if any(cell_kind(cell) in ("moment", "date") for cell in last):
        return False
    if label := next(filter(_TOTALS.fullmatch, last), None):
        return not any(label in row for row in rows[-_SAME_LABEL_ROWS:-1])
    if last[0] or len(rows) < _FEWEST_SUMMED or not (total := parse_number(last[-1], ".")):
        return False
    parts = [
        parse_number(row[len(last) - 1], ".") or 0 for row in rows[:-1] if row[len(last) - 1 :]
    ]
    return math.isclose(sum(parts), total, rel_tol=1e-6)


def table_below(sheet: Sheet, header: list[str], start: int, causes: Causes) -> Table:
    """The rows from `start` on. Short rows are padded, and long ones refused."""
    body = sample(sheet.rows[start:])
    if header:
        usual = _most_common([filled_width(row) for row in body])
        width = max(filled_width(header), min(len(header), usual))
    else:
        width = _most_common([len(row) for row in body])
    rows, lines = [], []
    for row, line in zip(sheet.rows[start:], sheet.lines[start:], strict=True):
        # Joined files repeat their header.
        if row == header or (row[0].startswith("#") and width > 1 and len(row) == 1):
            continue
        if len(row) > width and any(row[width:]):
            causes[line] = (
                f"{filled_width(row)} cells where {width} are expected: "
                f"put quotes around a cell that holds {quote(sheet.delimiter)}"
            )
            continue
        if len(row) == 1 < width and line == sheet.lines[-1]:
            causes[line] = f"the last row is cut short after {quote(row[0])}"
            continue
        rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
        lines.append(line)
    above = sheet.lines[start - 1] if start else 0
    return Table(
        headings=[" ".join(each.split()) for each in header[:width]] or [""] * width,
        columns=[[row[column] for row in rows] for column in range(width)],
        lines=np.array(lines, dtype=np.int64),
        delimiter=sheet.delimiter,
        empty_lines=tuple(line for line in sheet.empty_lines if line > above),
    )


def table_of_records(records: NumberedRecords, causes: Causes) -> Table:
    rows, lines = [], []
    for line, record in records:
        if isinstance(record, dict):
            rows.append(_flatten(record))
            lines.append(line)
        else:
            causes[line] = f"a record is a JSON object, not {quote(record)}"
    headings = list(dict.fromkeys(key for row in rows for key in row))
    columns = [[cell_of(row.get(key)) for row in rows] for key in headings]
    return Table(headings, columns, np.array(lines, dtype=np.int64), from_json=True)


def _flatten(record: dict[str, object]) -> dict[str, object]:
    if not isinstance(values := record.get("values"), dict):
        return record
    others = {key: value for key, value in record.items() if key != "values"}
    return others | {heading_of(name): value for name, value in values.items()}


def cell_of(value: object) -> str:
    """A JSON value as the text that a CSV file would hold."""
    if type(value) is int:
        return str(value)
    return "" if value is None else value.strip() if isinstance(value, str) else quote(value)


def _most_common(widths: list[int]) -> int:
    return Counter(widths).most_common(1)[0][0] if widths else 0
