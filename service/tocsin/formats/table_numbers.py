"""The numbers in some columns of a table."""

import numpy as np

from tocsin.formats.assembly import Causes, blame
from tocsin.formats.hints import Columns
from tocsin.formats.number_columns import read_numbers, settle_decimal
from tocsin.formats.quoting import aside
from tocsin.formats.table import Table
from tocsin_detectors.arrays import Floats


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
