"""A table of unknown layout to observations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import Observations, name_problem
from tocsin.formats.files.clock_changes import resolve_local
from tocsin.formats.files.columns import ColumnChooser
from tocsin.formats.files.hints import Columns, Needs
from tocsin.formats.files.table_values import (
    count_bare_edges,
    read_table_keys,
    read_table_times,
    read_values,
    times_by_position,
)
from tocsin.formats.files.vector_columns import features_of, take_vector
from tocsin.formats.quoting import list_briefly
from tocsin.formats.rows.assembly import Causes, Entries, assemble, blame
from tocsin.formats.rows.feature_names import feature_in
from tocsin.formats.rows.json_observations import range_problem
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Floats
from tocsin_detectors.grid import Grid


class Observed(NamedTuple):
    observations: Observations
    counted: set[str]  # the streams in which each row counts as one
    groups: list[str]  # what the streams would be if each held all its columns, as a vector does


def observe_table(
    table: Table,
    name: str,
    asked: Columns,
    needs: Needs,
    timezone: str,
    causes: Causes,
    notes: list[str],
) -> Observed:
    vector = _is_vector(table, asked, needs)
    chooser = ColumnChooser(table, asked)
    roles = {} if vector else chooser.take_links()
    if time_columns := chooser.take_time():
        times = read_table_times(table, time_columns, asked, notes)
    else:
        grid = Grid.of(asked.step, timezone) if asked.step else None
        only_numbers = not roles and set(chooser.free.values()) <= {"number", "empty"}
        times = times_by_position(table, grid, causes, notes, only_numbers=only_numbers)
    keys, feature = read_table_keys(table, roles, notes), None
    of_column, of = chooser.take_of(is_plain=not (vector or roles)), None
    if vector:
        by, feature, value_columns = take_vector(table, chooser, times.time)
    else:
        by, value_columns = chooser.take_series(times.time, network=keys is not None)
    streams = [name] * len(table.lines) if by is None else table.columns[by]
    runs = streams if feature is None else list(zip(streams, table.columns[feature], strict=True))
    times = resolve_local(times, runs, keys, timezone, notes)
    blame(causes, table.lines, times.causes)
    if value_columns:
        values, described = read_values(table, value_columns, asked, causes)
        each = (
            "each row is one event, so rows are counted; averaged"
            if chooser.are_events
            else "value"
        )
        notes.append(f"{each}: {list_briefly(described)}")
    else:
        values = np.ones((len(table.lines), 1))
        lacking = "column of numbers" if keys is None else "count or value column"
        notes.append(f"{'--count' if asked.count else f'no {lacking}'}, so each row counts as one")
    if chooser.codes:
        notes.append(
            f"left out as identifiers or codes: {table.titles(chooser.codes)} (see --value)"
        )
    if of_column is not None:
        if not value_columns:
            raise InputError(f"nothing is a share of {table.title(of_column)}: see --value")
        read, [heading] = read_values(table, [of_column], asked, causes)
        notes.append(f"of: {heading}")
        values[np.isnan(read[:, 0])], of = np.nan, np.nan_to_num(read[:, 0])
    if keys is not None:
        blame(causes, table.lines, keys.causes)
        count_bare_edges(table, keys, value_columns, values, causes, notes)
    if vector:
        each = "column of numbers" if feature is None else f"value of {table.title(feature)}"
        notes.append(f"a vector, with one feature for each {each}")
    if by is not None:
        notes.append(f"one stream for each value of {table.title(by)}")
    if ignored := chooser.left_over():
        third = ", --feature" if vector else "" if keys is None else ", --layer"
        notes.append(f"ignored: {table.titles(ignored)} (see --value{third} and --by)")

    headings = _stream_names(table, value_columns)
    rows = Entries(streams, table.lines, times.time, times.local, None, values, keys=keys, of=of)
    if vector:
        lengths, features = (
            np.full(len(values), len(headings)),
            features_of(table, feature, headings),
        )
        entries = replace(rows, values=values.ravel(), lengths=lengths, features=features)
    elif chooser.are_events:
        entries = _with_count(table, rows, headings, causes, named=by is not None)
    else:
        entries = _by_column(table, rows, headings, causes, named=by is not None)
    groups = [each for each in dict.fromkeys(streams) if not name_problem(each)]
    found = assemble(entries, causes)
    counted = set(entries.streams[:: len(headings) + 1]) if chooser.are_events else set(streams)
    is_counted = chooser.are_events or not value_columns
    return Observed(found, counted.intersection(found.names) if is_counted else set(), groups)


def _with_count(
    table: Table, rows: Entries, headings: list[str], causes: Causes, *, named: bool
) -> Entries:
    """A stream that counts the rows, and one of values for each column."""
    first = "rows" if named or rows.streams[0] in headings else rows.streams[0]
    values = np.column_stack([np.ones(len(rows.rows)), rows.values])
    entries = _by_column(
        table, replace(rows, values=values), [first, *headings], causes, named=named
    )
    return replace(entries, counted=np.arange(values.size) % values.shape[1] == 0)


def _is_vector(table: Table, asked: Columns, needs: Needs) -> bool:
    if needs.vector is False and asked.feature is not None:
        raise InputError("--feature makes a vector, which this stream's detector does not take")
    vector = needs.vector or asked.feature is not None
    if vector and asked.count:
        raise InputError("--count makes counts, and this stream's detector takes vectors")
    if vector and (role := next(iter(asked.links), None)):
        raise InputError(f"--{role} is for networks: a vector takes --value, --feature and --by")
    return vector or (needs.vector is None and any(map(feature_in, table.headings)))


def _by_column(
    table: Table, rows: Entries, headings: list[str], causes: Causes, *, named: bool
) -> Entries:
    """One stream for each column of the rows' numbers, under their own stream if it is `named`."""
    streams, values, counted = rows.streams, rows.values, None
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
    if width > 1 and not named:
        streams = headings * len(streams)
    elif width > 1:
        streams = [stream and f"{stream}/{heading}" for stream in streams for heading in headings]
    return Entries(
        streams=streams,
        rows=rows.rows.repeat(width),
        time=rows.time.repeat(width),
        local=rows.local.repeat(width),
        counted=counted,
        values=values.ravel(),
        keys=rows.keys and rows.keys.repeat(width),
        of=None if rows.of is None else rows.of.repeat(width),
    )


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
