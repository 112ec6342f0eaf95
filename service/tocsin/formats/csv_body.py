"""CSV in a request: the fields of a JSON observation as columns."""

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.observations import Observations
from tocsin.formats.ambiguity import AmbiguityError
from tocsin.formats.assembly import Causes, Entries, assemble, blame
from tocsin.formats.delimited import split_rows
from tocsin.formats.json_observations import range_problem
from tocsin.formats.json_rows import UNSUPPORTED_FIELDS, field_problem
from tocsin.formats.link_keys import TOTAL_NEEDS_NUMBER, read_keys
from tocsin.formats.number_columns import read_numbers, settle_decimal
from tocsin.formats.quoting import quote
from tocsin.formats.table import Table, table_below
from tocsin.formats.time_columns import read_times, spread_times
from tocsin_detectors.traffic import KEY_FIELDS

_FIELDS = ("stream", "time", "count", "value")
# Short rows are padded to the header, so its width multiplies the memory that a request takes.
_WIDEST = 32
_EXPECTED = "CSV needs a header with stream, time, and count or value, or source and target"


def read_csv_body(text: str, now: int) -> Observations:
    causes: Causes = {}
    table = _read_table(text, causes)
    named = dict(zip(map(str.lower, table.headings), table.columns, strict=True))
    blank = [""] * len(table.lines)
    streams, times, counts, values = (named.get(name, blank) for name in _FIELDS)
    keys = None
    if not named.keys().isdisjoint(KEY_FIELDS):
        keys = read_keys([named.get(name, blank) for name in KEY_FIELDS], "")
    pairs = list(zip(counts, values, strict=True))
    cells = [count or value for count, value in pairs]
    try:
        # One empty time among others is a slip or a row of totals, so it does not mean now.
        read = read_times(times, None) if any(times) else spread_times(times, {"": (now, False)})
        numbers = read_numbers(cells, settle_decimal([cells], table.delimiter), units=False)
    except AmbiguityError as error:
        raise error.explain(table.lines, with_flags=False) from None

    counted = np.array([bool(count) for count in counts], dtype=np.bool_)
    found = read.causes | numbers.causes
    if keys is not None:
        bare = np.array([not cell for cell in cells], dtype=np.bool_)
        numbers.values[bare & keys.edge] = 1
        unnumbered = np.flatnonzero(bare & keys.total).tolist()
        found |= dict.fromkeys(unnumbered, TOTAL_NEEDS_NUMBER) | keys.causes
    for at in np.flatnonzero(np.isnan(numbers.values)).tolist():
        found.setdefault(at, f"count or value must be a number, not {quote(cells[at])}")
    for at in np.flatnonzero(counted & (numbers.values < 0)).tolist():
        found[at] = range_problem("count", float(numbers.values[at]))
    found |= {at: "give only one of count and value" for at, pair in enumerate(pairs) if all(pair)}
    blame(causes, table.lines, found)
    entries = Entries(
        streams, table.lines, read.time, read.local, counted, numbers.values, keys=keys
    )
    return assemble(entries, causes)


def _read_table(text: str, causes: Causes) -> Table:
    sheet = split_rows(text)
    at = next((at for at, row in enumerate(sheet.rows) if "stream" in map(str.lower, row)), None)
    if at is None:
        raise InputError(f"line 1: {_EXPECTED}, but this starts {quote(text.splitlines()[0])}")
    if any(cell[:1].isdigit() for row in sheet.rows[:at] if len(row) > 1 for cell in row):
        raise InputError(f"line {sheet.lines[at]}: the header comes after rows of data")
    where = f"line {sheet.lines[at]}"
    if len(sheet.rows[at]) > _WIDEST:
        raise InputError(f"{where}: there are {len(sheet.rows[at])} columns: {_EXPECTED}")
    table = table_below(sheet, sheet.rows[at], at + 1, causes)
    headings = [heading.lower() for heading in table.headings]
    for column, heading in enumerate(headings):
        if heading in UNSUPPORTED_FIELDS:
            raise InputError(f"{where}: {field_problem(heading)}")
        if heading not in _FIELDS + KEY_FIELDS and (heading or any(table.columns[column])):
            raise InputError(f"{where}: unknown field {table.title(column)}: {_EXPECTED}")
        if heading and headings.index(heading) != column:
            raise InputError(f"{where}: there are two columns named {quote(heading)}")
    if not ({"count", "value"} & set(headings) or {"source", "target"} <= set(headings)):
        raise InputError(f"{where}: {_EXPECTED}")
    return table
