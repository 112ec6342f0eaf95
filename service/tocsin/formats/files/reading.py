"""A file as someone saved it, for `tocsin scan` and `tocsin send`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import Observations
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.numbers import marker_values
from tocsin.formats.cells.times import read_times
from tocsin.formats.files.clock_changes import resolve_local
from tocsin.formats.files.hints import Columns, Needs
from tocsin.formats.files.notes import note_lookalikes, note_repeats, suggest_interval
from tocsin.formats.files.opening import as_table, open_file
from tocsin.formats.files.spacing import own_intervals
from tocsin.formats.files.strays import strays_among
from tocsin.formats.files.table_observations import Observed, observe_table
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_observations import keys_of, observe_rows
from tocsin.formats.rows.json_records import NumberedRecords
from tocsin.formats.rows.json_rows import FIELDS, convert_records
from tocsin.formats.tables.table import cell_of
from tocsin_detectors.durations import format_duration, parse_duration
from tocsin_detectors.zones import load_zone

__all__ = ["Columns", "Needs", "Reading", "read_file"]

_KNOWN_FIELDS = frozenset(FIELDS)
_ANY = Needs()


@dataclass(frozen=True)
class Reading:
    observations: Observations  # in UTC, sorted by time
    interval: str | None  # the bin width that the spacing suggests
    notes: list[str]  # what was chosen, for standard error
    counted: set[str]  # the streams of one row for each event, in which an empty bin is zero
    groups: list[str]  # what the streams would be if each held all its columns, as a vector does
    own_intervals: dict[str, str]  # of the streams whose spacing is not the others'

    @property
    def events(self) -> bool:
        return bool(self.counted)


def read_file(
    data: bytes, *, name: str, columns: Columns, timezone: str = "UTC", needs: Needs = _ANY
) -> Reading:
    """Read a table or a log. `name` is for the stream of a file that does not name its own.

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
    observations, counted, groups = _observe(data, name, columns, needs, timezone, notes)
    observations, events = _in_order(observations, notes), bool(counted)
    note_lookalikes(observations.names, "streams", notes)
    if observations.links is not None:
        what = "features" if "vector" in observations.shapes else "nodes or layers"
        note_lookalikes(observations.links.names, what, notes)
    if not events:
        note_repeats(observations, notes)
    interval = suggest_interval(observations, events, needs, notes)
    own = {}
    if interval and not (events or needs.interval):
        own = own_intervals(observations, parse_duration(interval))
    intervals = {name: format_duration(width) for name, width in own.items()}
    return Reading(observations, interval, notes, counted, groups, intervals)


def _observe(
    data: bytes, name: str, columns: Columns, needs: Needs, timezone: str, notes: list[str]
) -> Observed:
    causes: Causes = {}
    content = open_file(data, columns, causes, notes)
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
    if columns.count:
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
    return Observed(found, set(found.names) if events else set(), found.names)


def _in_order(found: Observations, notes: list[str]) -> Observations:
    """By time. Stray times are left out."""
    order = np.argsort(found.time, kind="stable")
    order = order[~strays_among(found.time[order], found.row[order], notes)]
    return replace(
        found,
        stream=found.stream[order],
        time=found.time[order],
        local=found.local[order],
        offset=found.offset[order],
        value=found.value[order],
        row=found.row[order],
        links=None if found.links is None else found.links[order],
        of=None if found.of is None else found.of[order],
    )
