"""Columns of text under their headings, from a sheet or from JSON records."""

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from tocsin.formats.assembly import Causes
from tocsin.formats.cell_kinds import TIME_KINDS, cell_kind, column_kind, names_time, sample
from tocsin.formats.delimited import Sheet
from tocsin.formats.json_records import NumberedRecords
from tocsin.formats.quoting import quote
from tocsin_detectors.arrays import Ints

LONGEST_PREAMBLE = 100


@dataclass(frozen=True)
class Table:
    headings: list[str]  # empty where a column has none
    columns: list[list[str]]
    lines: Ints
    delimiter: str = ","
    from_json: bool = False

    def title(self, column: int) -> str:
        """How a message refers to a column."""
        return quote(self.headings[column]) if self.headings[column] else f"column {column + 1}"


def table_of_file(sheet: Sheet, causes: Causes, notes: list[str]) -> Table:
    header, start = _find_header(sheet.rows)
    if header is None:
        notes.append("no header, so columns go by number")
    if skipped := start if header is None else header:
        notes.append(f"skipped the text above line {sheet.lines[skipped]}")
    if header is not None and start < len(sheet.rows) and _holds_units(sheet.rows[start]):
        notes.append(f"skipped line {sheet.lines[start]}, which looks like part of the header")
        start += 1
    return table_below(sheet, [] if header is None else sheet.rows[header], start, causes)


def table_below(sheet: Sheet, header: list[str], start: int, causes: Causes) -> Table:
    """The rows from `start` on. Short rows are padded, and long ones refused."""
    body = sample(sheet.rows[start:])
    if header:
        usual = _most_common([_filled_width(row) for row in body])
        width = max(_filled_width(header), min(len(header), usual))
    else:
        width = _most_common([len(row) for row in body])
    rows, lines = [], []
    for row, line in zip(sheet.rows[start:], sheet.lines[start:], strict=True):
        # Joined files repeat their header.
        if row == header or (row[0].startswith("#") and width > 1 and len(row) == 1):
            continue
        if len(row) > width and any(row[width:]):
            causes[line] = (
                f"{_filled_width(row)} cells where {width} are expected: "
                f"put quotes around a cell that holds {quote(sheet.delimiter)}"
            )
            continue
        if len(row) == 1 < width and line == sheet.lines[-1]:
            causes[line] = f"the last row is cut short after {quote(row[0])}"
            continue
        rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
        lines.append(line)
    return Table(
        headings=[" ".join(each.split()) for each in header[:width]] or [""] * width,
        columns=[[row[column] for row in rows] for column in range(width)],
        lines=np.array(lines, dtype=np.int64),
        delimiter=sheet.delimiter,
    )


def table_of_records(records: NumberedRecords, causes: Causes) -> Table:
    rows, lines = [], []
    for line, record in records:
        if isinstance(record, dict):
            rows.append(record)
            lines.append(line)
        else:
            causes[line] = f"a record is a JSON object, not {quote(record)}"
    headings = list(dict.fromkeys(key for row in rows for key in row))
    columns = [[cell_of(row.get(key)) for row in rows] for key in headings]
    return Table(headings, columns, np.array(lines, dtype=np.int64), from_json=True)


def cell_of(value: object) -> str:
    """A JSON value as the text that a CSV file would hold."""
    if type(value) is int:
        return str(value)
    return "" if value is None else value.strip() if isinstance(value, str) else quote(value)


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """Where the header is, if there is one, and where the data starts."""
    # The later rows show what data looks like, clear of any titles.
    later = sample(rows[min(len(rows) // 2, LONGEST_PREAMBLE) :])
    kinds = [column_kind(cells) for cells in zip_longest(*later, fillvalue="")]
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    times = [at for at, kind in enumerate(kinds) if kind in TIME_KINDS]
    least = min(2, sum(kind != "empty" for kind in kinds))

    def holds(row: list[str], columns: list[int], wanted: tuple[str, ...]) -> bool:
        return any(cell_kind(row[at]) in wanted for at in columns if at < len(row))

    def has_key(row: list[str]) -> bool:
        return holds(row, times, TIME_KINDS) if times else holds(row, numbers, ("number",))

    def could_be_header(row: list[str]) -> bool:
        if has_key(row) or _filled_width(row) < least:
            return False
        return any(map(names_time, row)) or not holds(row, numbers, ("number",))

    top = rows[:LONGEST_PREAMBLE]
    first = next((at for at, row in enumerate(top) if has_key(row) and _filled(row) >= least), 1)
    candidates = [at for at, row in enumerate(top[:first]) if could_be_header(row)]
    if candidates:
        # Titles above the header and units below it fill fewer cells, or name no time.
        width = len(kinds)
        header = max(
            candidates,
            key=lambda at: (min(_filled(rows[at]), width), any(map(names_time, rows[at])), at),
        )
        return header, header + 1
    return None, next((at for at, row in enumerate(top) if has_key(row) or _filled(row) > 1), 0)


def _holds_units(row: list[str]) -> bool:
    return not any(character.isdigit() for cell in row for character in cell)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _filled_width(row: list[str]) -> int:
    return max(at for at, cell in enumerate(row, 1) if cell)


def _most_common(widths: list[int]) -> int:
    return Counter(widths).most_common(1)[0][0] if widths else 0
