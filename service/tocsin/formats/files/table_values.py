"""The times, numbers, edges and totals in the chosen columns of a table."""

import re
from collections.abc import Mapping

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.times import LATEST
from tocsin.formats.cells.kinds import unit_in
from tocsin.formats.cells.numbers import read_numbers, settle_decimal
from tocsin.formats.cells.times import Times, join_date_and_clock, read_day_numbers, read_times
from tocsin.formats.files.hints import Columns
from tocsin.formats.quoting import aside, list_briefly, quote
from tocsin.formats.rows.assembly import Causes, blame
from tocsin.formats.rows.link_keys import TOTAL_NEEDS_NUMBER, Keys, read_keys
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Floats
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import KEY_FIELDS

_DAY_NUMBER = re.compile(r"[0-9]{5}([.,][0-9]+)?")


def read_table_times(table: Table, columns: list[int], asked: Columns, notes: list[str]) -> Times:
    cells = [table.columns[at] for at in columns]
    joined = join_date_and_clock(*cells) if cells[1:] else cells[0]
    unit = unit_in(table.headings[columns[0]])
    might_be_days = not unit and bool(_DAY_NUMBER.fullmatch(joined[len(joined) // 2]))
    times = (might_be_days and read_day_numbers(joined)) or read_times(
        joined, asked.date_order, unit
    )
    notes.append(f"time: {' with '.join(map(table.title, columns))}{aside(times.form)}")
    return times


def times_by_position(
    table: Table, grid: Grid | None, causes: Causes, notes: list[str], *, only_numbers: bool
) -> Times:
    """Consecutive bins from 1970. A column of text could hold times, so it rules this out."""
    if not (grid and only_numbers):
        first = list_briefly([quote(cells[0]) for cells in table.columns])
        raise InputError(
            f"line {table.lines[0]}: found no date or Unix time in {first}: name the column with "
            f"--time{', or give --interval if the rows are consecutive bins' * only_numbers}"
        )
    lines = np.union1d(table.lines, np.array(list(causes), np.int64))
    position = lines.searchsorted(table.lines)
    if len(table.columns) == 1 and (np.diff(lines) == 1).any():
        # In a lone column, an empty cell is a blank line.
        position = table.lines - lines[0]
    if int(position[-1]) * grid.width >= LATEST:
        raise InputError(f"{len(lines):,} rows of one bin each reach past 2200: check --interval")
    notes.append("no column of times, so the rows are consecutive bins from the start of 1970")
    first_bin = grid.bin_at(-1) + 1
    return Times(grid.start(first_bin + position), np.zeros(len(position), np.bool_), {})


def read_values(
    table: Table, columns: list[int], asked: Columns, causes: Causes
) -> tuple[Floats, list[str]]:
    """A row for each row and a column for each column, and how each column was read."""
    cells = [table.columns[at] for at in columns]
    decimal = asked.decimal or settle_decimal(cells, table.delimiter)
    values, described = [], []
    for column, texts in zip(columns, cells, strict=True):
        numbers = read_numbers(texts, decimal, asked.missing, units=True)
        found = {
            at: f"{table.title(column)}: {cause} (if it means no reading, give it to --missing)"
            for at, cause in numbers.causes.items()
        }
        blame(causes, table.lines, found)
        values.append(numbers.values)
        described.append(table.title(column) + aside(numbers.form))
    return np.column_stack(values), described


def read_table_keys(table: Table, roles: Mapping[str, int], notes: list[str]) -> Keys | None:
    if not roles:
        return None
    chosen = [f"{role} {table.title(roles[role])}" for role in KEY_FIELDS if role in roles]
    blank = [""] * len(table.lines)
    keys = read_keys([table.columns[roles[x]] if x in roles else blank for x in KEY_FIELDS], "")
    if keys is not None:
        notes.append(f"network: {', '.join(chosen)}")
    return keys


def count_bare_edges(
    table: Table, keys: Keys, columns: list[int], values: Floats, causes: Causes, notes: list[str]
) -> None:
    """Set to one, in `values`, the edges that give no number, as a request would."""
    if not columns:
        if not keys.edge.any() and keys.total.any():
            raise InputError(
                f"line {table.lines[keys.total][0]}: {TOTAL_NEEDS_NUMBER}: "
                "name the numbers with --value, or the ends with --source and --target"
            )
        found = {
            at: TOTAL_NEEDS_NUMBER if keys.total[at] else "source and target are missing"
            for at in np.flatnonzero(~keys.edge).tolist()
        }
        blame(causes, table.lines, found)
    elif all(table.headings[at].lower() in ("count", "value") for at in columns):
        cells = zip(*(table.columns[at] for at in columns), strict=True)
        bare = keys.edge & np.array([not any(row) for row in cells], dtype=np.bool_)
        if bare.any():
            values[bare, 0] = 1
            notes.append(
                f"edges with an empty {table.title(columns[0])} count as one ({bare.sum():,}, "
                f"from row {table.lines[bare][0]}); write NA for no reading"
            )
