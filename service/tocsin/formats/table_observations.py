"""A table of unknown layout to observations."""

import numpy as np

from tocsin.domain.observations import Observations
from tocsin.formats.assembly import Causes, Entries, assemble, blame
from tocsin.formats.clock_changes import resolve_local
from tocsin.formats.columns import ColumnChooser, Columns
from tocsin.formats.json_observations import range_problem
from tocsin.formats.number_columns import read_numbers, settle_decimal
from tocsin.formats.quoting import list_briefly
from tocsin.formats.table import Table
from tocsin.formats.table_links import count_bare_edges, read_table_keys
from tocsin.formats.time_columns import join_date_and_clock, read_times
from tocsin_detectors.arrays import Floats


def observe_table(
    table: Table, name: str, asked: Columns, timezone: str, causes: Causes, notes: list[str]
) -> tuple[Observations, bool]:
    """The observations, and whether they count rows because the table has no numbers."""
    chooser = ColumnChooser(table, asked)
    roles = chooser.take_links()
    time_columns = chooser.take_time()
    cells = [table.columns[at] for at in time_columns]
    times = read_times(join_date_and_clock(*cells) if cells[1:] else cells[0], asked.date_order)
    notes.append(f"time: {' with '.join(map(table.title, time_columns))}{_aside(times.form)}")

    keys = read_table_keys(table, roles, notes)
    by, value_columns = chooser.take_series(times.time, network=keys is not None)
    streams = [name] * len(table.lines) if by is None else table.columns[by]
    times = resolve_local(times, streams, keys, timezone, notes)
    blame(causes, table.lines, times.causes)
    if not value_columns:
        lacking = "column of numbers" if keys is None else "count or value column"
        notes.append(f"no {lacking}, so each row counts as one")
    values = _read_values(table, value_columns, asked, causes, notes)
    if keys is not None:
        blame(causes, table.lines, keys.causes)
        count_bare_edges(table, keys, value_columns, values, causes, notes)
    if by is not None:
        notes.append(f"one stream for each value of {table.title(by)}")
    if ignored := [table.title(at) for at in chooser.left_over()]:
        flags = "--value and --by" if keys is None else "--value, --layer and --by"
        notes.append(f"ignored: {list_briefly(ignored)} (see {flags})")

    headings = _stream_names(table, value_columns)
    counted = None
    if table.from_json and headings in (["count"], ["value"]):
        counted = np.full(len(values), headings == ["count"])
        negative = np.flatnonzero(counted & (values[:, 0] < 0)).tolist()
        found = {at: range_problem("count", float(values[at, 0])) for at in negative}
        blame(causes, table.lines, found)
    if _are_alternatives(headings, values):
        counts = values[:, 0 if headings[0].lower() == "count" else 1]
        counted = ~np.isnan(counts) if table.from_json else None
        values = np.fmax(values[:, :1], values[:, 1:])
    width = values.shape[1]
    if width > 1 and by is None:
        streams = headings * len(streams)
    elif width > 1:
        streams = [stream and f"{stream}/{heading}" for stream in streams for heading in headings]
    entries = Entries(
        streams=streams,
        rows=table.lines.repeat(width),
        time=times.time.repeat(width),
        local=times.local.repeat(width),
        counted=counted,
        values=values.ravel(),
        keys=keys and keys.repeat(width),
    )
    return assemble(entries, causes), not value_columns


def _read_values(
    table: Table, columns: list[int], asked: Columns, causes: Causes, notes: list[str]
) -> Floats:
    """The numbers, with a row for each row and a column for each column."""
    if not columns:
        return np.ones((len(table.lines), 1))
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
        described.append(table.title(column) + _aside(numbers.form))
    notes.append(f"value: {list_briefly(described)}")
    return np.column_stack(values)


def _stream_names(table: Table, columns: list[int]) -> list[str]:
    """The headings, with the column's number where one is missing or is used twice."""
    headings = [table.headings[at] for at in columns]
    return [
        heading
        if heading and headings.count(heading) == 1
        else f"{heading} column {at + 1}".strip()
        for at, heading in zip(columns, headings, strict=True)
    ]


def _are_alternatives(headings: list[str], values: Floats) -> bool:
    """As in a request, where each row fills either `count` or `value`."""
    named = sorted(map(str.lower, headings)) == ["count", "value"]
    return named and bool(np.isnan(values).any(axis=1).all())


def _aside(form: str) -> str:
    return f" ({form})" if form else ""
