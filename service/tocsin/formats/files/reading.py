"""A file as someone saved it, for `tocsin scan` and `tocsin send`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.observations import Observations
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.numbers import marker_values
from tocsin.formats.cells.times import read_times
from tocsin.formats.files.clock_changes import resolve_local
from tocsin.formats.files.hints import Columns, Needs
from tocsin.formats.files.notes import note_lookalikes, note_repeats, suggest_interval
from tocsin.formats.files.opening import as_table, open_file
from tocsin.formats.files.table_observations import Observed, observe_table
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_observations import keys_of, observe_rows
from tocsin.formats.rows.json_records import NumberedRecords
from tocsin.formats.rows.json_rows import FIELDS, convert_records
from tocsin.formats.tables.table import cell_of
from tocsin_detectors.zones import load_zone

__all__ = ["Columns", "Needs", "Reading", "read_file"]

_KNOWN_FIELDS = frozenset(FIELDS)
_ANY = Needs()


@dataclass(frozen=True)
class Reading:
    observations: Observations  # in UTC, sorted by time
    interval: str | None  # the bin width that the spacing suggests
    notes: list[str]  # what was chosen, for standard error
    events: bool  # each row is one event, so a bin with no row counted nothing
    groups: list[str]  # what the streams would be if each held all its columns, as a vector does


def read_file(
    data: bytes, *, name: str, columns: Columns, timezone: str = "UTC", needs: Needs = _ANY
) -> Reading:
    """Read CSV, JSON or NDJSON. `name` is for the stream of a file that does not name its own.

    >>> data = b"Tag;Umsatz\\n30.01.2026;1.234,5\\n31.01.2026;980"
    >>> reading = read_file(data, name="shop", columns=Columns())
    >>> reading.observations.value.tolist(), reading.interval
    ([1234.5, 980.0], '1d')
    """
    try:
        load_zone(timezone)
    except ValueError as error:
        raise InputError(str(error)) from None
    notes: list[str] = []
    observations, events, groups = _observe(data, name, columns, needs, timezone, notes)
    observations = _sort_by_time(observations)
    note_lookalikes(observations.names, "streams", notes)
    if observations.links is not None:
        what = "features" if "vector" in observations.shapes else "nodes or layers"
        note_lookalikes(observations.links.names, what, notes)
    if not events:
        note_repeats(observations, notes)
    interval = suggest_interval(observations, events, needs, notes)
    return Reading(observations, interval, notes, events, groups)


def _observe(
    data: bytes, name: str, columns: Columns, needs: Needs, timezone: str, notes: list[str]
) -> Observed:
    causes: Causes = {}
    content = open_file(data, columns.encoding, causes, notes)
    if isinstance(content, list) and _are_observations(content, columns, needs):
        return _observe_records(content, name, columns, timezone, causes, notes)
    table = as_table(content, causes)
    try:
        return observe_table(table, name, columns, needs, timezone, causes, notes)
    except AmbiguityError as error:
        raise error.explain(table.lines, with_flags=True) from None


def _are_observations(records: NumberedRecords, columns: Columns, needs: Needs) -> bool:
    """Whether to read them as a request would. Otherwise their keys are a table's headings."""
    if any((columns.time, columns.value, columns.by, columns.feature, columns.of, columns.links)):
        return False
    return any(_is_observation(record, needs.vector) for _, record in records)


def _is_observation(record: object, vector: bool | None) -> bool:
    if not (isinstance(record, dict) and record.keys() <= _KNOWN_FIELDS):
        return False
    if isinstance(record.get("series"), list):
        return True
    if isinstance(record.get("values"), dict):
        return vector is not False
    return not vector and "stream" in record and not record.keys() <= {"stream", "time"}


def _observe_records(
    records: NumberedRecords,
    name: str,
    columns: Columns,
    timezone: str,
    causes: Causes,
    notes: list[str],
) -> Observed:
    if not any(isinstance(record, dict) and "stream" in record for _, record in records):
        records = [
            (line, {"stream": name} | record if isinstance(record, dict) else record)
            for line, record in records
        ]
    rows, numbers = convert_records(records, causes)
    lines = np.array(numbers, dtype=np.int64)
    try:
        times = read_times([cell_of(row.time) for row in rows], columns.date_order)
    except AmbiguityError as error:
        raise error.explain(lines, with_flags=True) from None
    if times.form:
        notes.append(f"time: {times.form}")
    keys = keys_of(rows)
    times = resolve_local(times, [row.stream for row in rows], keys, timezone, notes)
    found = observe_rows(rows, lines, times, keys, causes, marker_values(columns.missing))
    events = (
        found.links is not None
        and "vector" not in found.shapes
        and all(
            math.isnan(row.count) and math.isnan(row.value) and row.series is None for row in rows
        )
    )
    if events:
        notes.append("no count or value, so each edge counts as one")
    return Observed(found, events, found.names)


def _sort_by_time(found: Observations) -> Observations:
    order = np.argsort(found.time, kind="stable")
    return replace(
        found,
        stream=found.stream[order],
        time=found.time[order],
        offset=found.offset[order],
        value=found.value[order],
        row=found.row[order],
        links=None if found.links is None else found.links[order],
        of=None if found.of is None else found.of[order],
    )
