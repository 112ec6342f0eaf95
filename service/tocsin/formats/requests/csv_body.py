"""CSV in a request: the fields of a JSON observation as columns."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import Observations
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.numbers import NO_READING, DecimalMark, read_numbers, settle_decimal
from tocsin.formats.cells.times import join_date_and_clock, read_times, spread_times
from tocsin.formats.limits import Limits
from tocsin.formats.quoting import quote
from tocsin.formats.rows.assembly import Causes, Entries, assemble, blame
from tocsin.formats.rows.feature_names import Features, feature_in, feature_problem
from tocsin.formats.rows.json_observations import range_problem
from tocsin.formats.rows.link_keys import TOTAL_NEEDS_NUMBER, read_keys
from tocsin.formats.tables.delimited import NumberedRow, Sheet, open_rows
from tocsin.formats.tables.headers import LONGEST_PREAMBLE
from tocsin.formats.tables.table import Table, table_below
from tocsin_detectors.arrays import Floats
from tocsin_detectors.traffic import KEY_FIELDS, NONE

FIELDS = ("stream", "date", "time", "count", "value", "feature", "of")
# Short rows are padded to the header, so its width multiplies the memory that a request takes.
_MOST_FIELDS = 32
_MOST_FEATURES = 10_000
_LINES_PER_ROW = 3
_EXPECTED = (
    "CSV needs a header with stream, time, and count or value, or source and target, "
    "or values.NAME for each feature"
)


def read_fields(text: str, limits: Limits, causes: Causes) -> Table:
    limits.check_delimited(text)
    delimiter, rows = open_rows(text)
    # Blank rows and empty cells cost time and memory too, though less than a number does.
    lines = max(text.count("\n"), text.count("\r")) // _LINES_PER_ROW
    limits.check_numbers(max(lines, text.count(delimiter) // _MOST_FIELDS) - LONGEST_PREAMBLE)
    line, header = _find_header(rows, text)
    features = [name for heading in header if (name := feature_in(heading)) is not None]
    limits.check_numbers(len(features))
    if len(header) - len(features) > _MOST_FIELDS or len(features) > _MOST_FEATURES:
        raise InputError(f"line {line}: there are {len(header)} columns: {_EXPECTED}")
    per_row = max(len(features), 1)
    below = list(islice((each for each in rows if each[1] != header), limits.rows // per_row + 1))
    limits.check_numbers(len(below) * per_row)
    table = table_below(Sheet.of(below, delimiter), header, 0, causes)
    if problem := next(filter(None, map(feature_problem, features)), _header_problem(table)):
        raise InputError(f"line {line}: {problem}")
    return table


def _find_header(rows: Iterator[NumberedRow], text: str) -> NumberedRow:
    after_data = False
    for line, row in islice(rows, LONGEST_PREAMBLE):
        if "stream" in map(str.lower, row):
            if after_data:
                raise InputError(f"line {line}: the header comes after rows of data")
            return line, row
        after_data |= len(row) > 1 and any(cell[:1].isdigit() for cell in row)
    raise InputError(f"line 1: {_EXPECTED}, but this starts {quote(text[:99].splitlines()[0])}")


def _header_problem(table: Table) -> str | None:
    fields: set[str] = set()
    features: set[str] = set()
    for column, heading in enumerate(table.headings):
        feature = feature_in(heading)
        name, seen = (heading.lower(), fields) if feature is None else (feature, features)
        if feature is None and name not in FIELDS + KEY_FIELDS:
            if name or any(table.columns[column]):
                return f"unknown field {table.title(column)}: {_EXPECTED}"
        elif name in seen:
            return f"there are two columns named {quote(name)}"
        seen.add(name)
    if features and "feature" in fields:
        return "give either a feature column or values.NAME columns, not both"
    if not (features or {"count", "value"} & fields or {"source", "target"} <= fields):
        return _EXPECTED
    return None


def read_csv_body(text: str, now: int, limits: Limits) -> Observations:
    causes: Causes = {}
    table = read_fields(text, limits, causes)
    try:
        return assemble(_entries(table, now, causes), causes)
    except AmbiguityError as error:
        raise error.explain(table.lines, with_flags=False) from None


def _entries(table: Table, now: int, causes: Causes) -> Entries:
    named = dict(zip(map(str.lower, table.headings), table.columns, strict=True))
    blank = [""] * len(table.lines)
    streams, dates, times, counts, values, features, of = (
        named.get(name, blank) for name in FIELDS
    )
    if "date" in named:
        times = join_date_and_clock(dates, times) if "time" in named else dates
    keys = None
    if not named.keys().isdisjoint(KEY_FIELDS):
        keys = read_keys([named.get(name, blank) for name in KEY_FIELDS], "")
    wide = [at for at, heading in enumerate(table.headings) if feature_in(heading)]
    pairs = list(zip(counts, values, strict=True))
    cells = [count or value for count, value in pairs]
    # One empty time among others is a slip or a row of totals, so it does not mean now.
    timed = any(times) or any(dates)
    read = read_times(times, None) if timed else spread_times(times, {"": (now, False)})
    decimal = settle_decimal([cells, of, *(table.columns[at] for at in wide)], table.delimiter)
    numbers = read_numbers(cells, decimal, units=False)

    counted = np.array([bool(count) for count in counts], dtype=np.bool_)
    bare = np.array([not cell for cell in cells], dtype=np.bool_)
    found = read.causes | numbers.causes
    vector = bare & bool(wide)
    if keys is not None:
        numbers.values[bare & keys.edge] = 1
        unnumbered = np.flatnonzero(bare & keys.total).tolist()
        found |= dict.fromkeys(unnumbered, TOTAL_NEEDS_NUMBER) | keys.causes
        vector &= ~keys.edge
    for at in np.flatnonzero(np.isnan(numbers.values) & ~vector).tolist():
        if not (features[at] and cells[at].lower() in NO_READING):
            found.setdefault(at, f"count or value must be a number, not {quote(cells[at])}")
    for at in np.flatnonzero(counted & (numbers.values < 0)).tolist():
        found[at] = range_problem("count", float(numbers.values[at]))
    found |= {at: "give only one of count and value" for at, pair in enumerate(pairs) if all(pair)}

    denominators = read_numbers(of, decimal, units=False).values if any(of) else None
    if denominators is not None:
        for at in np.flatnonzero(np.isnan(denominators)).tolist():
            if of[at]:
                found.setdefault(at, f"of must be a number, not {quote(of[at])}")

    readings, lengths = numbers.values, None
    names = Features.of([name or None for name in features]) if any(features) else None
    if wide:
        matrix = np.column_stack([readings, *_read_wide(table, wide, decimal, found)])
        mixed = np.flatnonzero(~vector & ~np.isnan(matrix[:, 1:]).all(axis=1)).tolist()
        found |= dict.fromkeys(mixed, "a row with values takes no count, value, source or target")
        used = vector[:, None] == (np.arange(len(wide) + 1) > 0)
        place = np.broadcast_to([NONE, *range(len(wide))], used.shape)[used]
        names = Features([feature_in(table.headings[at]) or "" for at in wide], place)
        readings, lengths = matrix[used], used.sum(axis=1)
    blame(causes, table.lines, found)
    rows = streams, table.lines, read.time, read.local, counted, readings, lengths
    return Entries(*rows, keys=keys, features=names, of=denominators)


def _read_wide(
    table: Table, columns: list[int], decimal: DecimalMark, found: dict[int, str]
) -> list[Floats]:
    read = [read_numbers(table.columns[at], decimal, units=False) for at in columns]
    for column, numbers in zip(columns, read, strict=True):
        for at, cause in numbers.causes.items():
            found.setdefault(at, f"{table.title(column)}: {cause}")
    return [numbers.values for numbers in read]
