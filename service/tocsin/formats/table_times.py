"""The time of each row of a table, from its columns or else from its position."""

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.times import LATEST
from tocsin.formats.assembly import Causes
from tocsin.formats.cell_kinds import unit_in
from tocsin.formats.hints import Columns
from tocsin.formats.quoting import aside, list_briefly, quote
from tocsin.formats.table import Table
from tocsin.formats.time_columns import Times, join_date_and_clock, read_times
from tocsin_detectors.grid import Grid


def read_table_times(table: Table, columns: list[int], asked: Columns, notes: list[str]) -> Times:
    cells = [table.columns[at] for at in columns]
    joined = join_date_and_clock(*cells) if cells[1:] else cells[0]
    times = read_times(joined, asked.date_order, unit_in(table.headings[columns[0]]))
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
