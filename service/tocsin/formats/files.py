"""A file as someone saved it, for `tocsin scan` and `tocsin send`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.observations import Observations
from tocsin.formats.ambiguity import AmbiguityError
from tocsin.formats.assembly import Causes
from tocsin.formats.clock_changes import resolve_local
from tocsin.formats.columns import Columns
from tocsin.formats.compression import GZIP_MAGIC, gunzip
from tocsin.formats.decoding import decode_file
from tocsin.formats.delimited import split_rows
from tocsin.formats.json_observations import keys_of, observe_rows
from tocsin.formats.json_records import JSON_START, NumberedRecords, split_records
from tocsin.formats.json_rows import FIELDS, convert_records
from tocsin.formats.lookalikes import note_lookalikes
from tocsin.formats.number_columns import marker_values
from tocsin.formats.table import cell_of, table_of_file, table_of_records
from tocsin.formats.table_observations import observe_table
from tocsin.formats.time_columns import read_times
from tocsin.formats.time_notes import note_repeats, suggest_interval
from tocsin_detectors.zones import load_zone

__all__ = ["Columns", "Reading", "read_file"]

_LARGEST_UNPACKED = 2 << 30
_KNOWN_FIELDS = frozenset(FIELDS)


@dataclass(frozen=True)
class Reading:
    observations: Observations  # in UTC, sorted by time
    interval: str | None  # the bin width that the spacing suggests
    notes: list[str]  # what was chosen, for standard error
    events: bool  # each row is one event, so a bin with no row counted nothing


def read_file(data: bytes, *, name: str, columns: Columns, timezone: str = "UTC") -> Reading:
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
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, _LARGEST_UNPACKED)
    notes: list[str] = []
    observations, events = _read_text(decode_file(data, notes), name, columns, timezone, notes)
    observations = _sort_by_time(observations)
    note_lookalikes(observations.names, "streams", notes)
    if observations.links is not None:
        note_lookalikes(observations.links.names, "nodes or layers", notes)
    if not events:
        note_repeats(observations, notes)
    return Reading(observations, suggest_interval(observations, events, notes), notes, events)


def _read_text(
    text: str, name: str, columns: Columns, timezone: str, notes: list[str]
) -> tuple[Observations, bool]:
    causes: Causes = {}
    if JSON_START.match(text):
        records = _unwrap(split_records(text, causes))
        named_columns = columns.time or columns.value or columns.by or columns.links
        if not named_columns and any(_is_observation(record) for _, record in records):
            return _observe_records(records, name, columns, timezone, causes, notes)
        table = table_of_records(records, causes)
    else:
        # A no-break space in a name would start a second stream that looks the same.
        sheet = split_rows(text.replace("\u00a0", " "))
        if not sheet.rows:
            raise InputError("the file is empty")
        table = table_of_file(sheet, causes, notes)
    if not len(table.lines) or not table.columns:
        line = min(causes, default=None)
        raise InputError(f"line {line}: {causes[line]}" if line else "the file has no rows of data")
    try:
        return observe_table(table, name, columns, timezone, causes, notes)
    except AmbiguityError as error:
        raise error.explain(table.lines, with_flags=True) from None


def _unwrap(records: NumberedRecords) -> NumberedRecords:
    """Web APIs put their records in an envelope such as {"data": [...]}."""
    if len(records) == 1 and isinstance(envelope := records[0][1], dict):
        lists = [each for each in envelope.values() if isinstance(each, list) and each]
        if len(lists) == 1 and isinstance(lists[0][0], dict):
            return list(enumerate(lists[0], 1))
    return records


def _is_observation(record: object) -> bool:
    if not (isinstance(record, dict) and record.keys() <= _KNOWN_FIELDS):
        return False
    if isinstance(record.get("series"), list):
        return True
    return "stream" in record and not record.keys() <= {"stream", "time"}


def _observe_records(
    records: NumberedRecords,
    name: str,
    columns: Columns,
    timezone: str,
    causes: Causes,
    notes: list[str],
) -> tuple[Observations, bool]:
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
    events = found.links is not None and all(
        math.isnan(row.count) and math.isnan(row.value) and row.series is None for row in rows
    )
    if events:
        notes.append("no count or value, so each edge counts as one")
    return found, events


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
    )
