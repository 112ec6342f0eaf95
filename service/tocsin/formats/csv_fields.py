"""The header of CSV in a request, and no more rows below it than the limit allows."""

from collections.abc import Iterator
from itertools import islice

from tocsin.domain.errors import InputError
from tocsin.formats.assembly import Causes
from tocsin.formats.delimited import NumberedRow, Sheet, open_rows
from tocsin.formats.feature_names import feature_in, feature_problem
from tocsin.formats.headers import LONGEST_PREAMBLE
from tocsin.formats.limits import Limits
from tocsin.formats.quoting import quote
from tocsin.formats.table import Table, table_below
from tocsin_detectors.traffic import KEY_FIELDS

FIELDS = ("stream", "date", "time", "count", "value", "feature")
# Short rows are padded to the header, so its width multiplies the memory that a request takes.
_MOST_FIELDS = 32
_MOST_FEATURES = 10_000
_LINES_PER_ROW = 3
_EXPECTED = (
    "CSV needs a header with stream, time, and count or value, or source and target, "
    "or values.NAME for each feature"
)


def read_fields(text: str, limits: Limits, causes: Causes) -> Table:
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
