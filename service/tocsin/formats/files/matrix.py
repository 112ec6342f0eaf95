"""Any table as a matrix of numbers, for `tocsin rank`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin.domain.errors import InputError, RowProblem
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.kinds import Kind, column_kind
from tocsin.formats.files.columns import counts_rows, is_identifier
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.opening import as_table, open_file
from tocsin.formats.files.table_values import read_values
from tocsin.formats.quoting import list_briefly
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Floats, Ints

_NOT_NUMBERS = {
    "empty": "empty",
    "text": "text",
    "moment": "times",
    "date": "dates",
    "clock": "times of day",
}
# A shorter run of consecutive numbers could be measurements.
_SHORTEST_NUMBERING = 10


@dataclass(frozen=True)
class Matrix:
    values: Floats  # one row for each good row; NaN is missing
    rows: Ints  # each one's position among the rows of data, good or bad, from 0
    notes: list[str]
    problems: list[RowProblem]
    headings: list[str]
    names: list[str] | None  # of the good rows, if a column tells them apart


def read_matrix(data: bytes, ignore: Sequence[str], asked: Columns) -> Matrix:
    """
    >>> matrix = read_matrix(b"name;a;b\\nana;1,5;2\\nbo;;4", ["b"], Columns())
    >>> matrix.values.tolist(), matrix.notes[-1]
    ([[1.5], [nan]], 'left out (--ignore): "b"')
    """
    causes: Causes = {}
    notes: list[str] = []
    table = as_table(open_file(data, asked, causes, notes), causes)
    ignored = {table.locate(name, "--ignore") for name in ignore}
    by_reason: defaultdict[str | None, list[int]] = defaultdict(list)
    for at in range(len(table.columns)):
        by_reason["--ignore" if at in ignored else _why_left_out(table, at, asked)].append(at)
    used = by_reason.pop(None, [])
    left_out = [f"left out ({why}): {table.titles(columns)}" for why, columns in by_reason.items()]
    if not used:
        raise InputError(f"no column of numbers is there to rank: {'; '.join(left_out)}")
    try:
        values, described = read_values(table, used, asked, causes)
    except AmbiguityError as error:
        raise error.explain(table.lines, with_flags=True) from None
    notes += [f"columns: {list_briefly(described)}", *left_out]

    lines = np.union1d(table.lines, np.array([*causes, *table.empty_lines], np.int64))
    if (gaps := np.flatnonzero(np.diff(lines) > 1)).size and not table.from_json:
        notes.append(f"line {lines[gaps[0]] + 1} starts no row of data, so it has no row number")
    good = ~np.isin(table.lines, list(causes))
    problems = [RowProblem(*each) for each in sorted(causes.items())]
    kept = np.union1d(table.lines[good], np.array(table.empty_lines, np.int64))
    padded = np.full((len(kept), len(used)), np.nan)
    padded[kept.searchsorted(table.lines[good])] = values[good]
    headings, names = [table.headings[at] or f"column {at + 1}" for at in used], None
    labels = sorted(by_reason["identifiers"] + by_reason["times or identifiers"])
    labels = [*by_reason["text"], *labels, *by_reason["times"], *by_reason["dates"]]
    if distinct := [at for at in labels if 2 * len(set(table.columns[at])) > len(table.lines)]:
        by_line = dict(zip(table.lines.tolist(), table.columns[distinct[0]], strict=True))
        names = [by_line.get(line, "") for line in kept.tolist()]
    return Matrix(padded, lines.searchsorted(kept), notes, problems, headings, names)


def _why_left_out(table: Table, column: int, asked: Columns) -> str | None:
    cells = [cell for cell in table.columns[column] if cell not in asked.missing]
    kind: Kind = column_kind(cells)
    if kind in _NOT_NUMBERS:
        return _NOT_NUMBERS[kind]
    if is_identifier(table, column, kind) or (
        len(cells) >= _SHORTEST_NUMBERING and counts_rows(cells)
    ):
        return "times or identifiers" if kind == "stamp" else "identifiers"
    return None
