"""CSV in a request: the fields of a JSON observation as columns."""

import numpy as np

from tocsin.domain.observations import Observations
from tocsin.formats.ambiguity import AmbiguityError
from tocsin.formats.assembly import Causes, Entries, assemble, blame
from tocsin.formats.csv_fields import FIELDS, read_fields
from tocsin.formats.feature_names import Features, feature_in
from tocsin.formats.json_observations import range_problem
from tocsin.formats.limits import Limits
from tocsin.formats.link_keys import TOTAL_NEEDS_NUMBER, read_keys
from tocsin.formats.number_columns import NO_READING, DecimalMark, read_numbers, settle_decimal
from tocsin.formats.quoting import quote
from tocsin.formats.table import Table
from tocsin.formats.time_columns import join_date_and_clock, read_times, spread_times
from tocsin_detectors.arrays import Floats
from tocsin_detectors.traffic import KEY_FIELDS, NONE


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
    streams, dates, times, counts, values, features = (named.get(name, blank) for name in FIELDS)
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
    decimal = settle_decimal([cells, *(table.columns[at] for at in wide)], table.delimiter)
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
    return Entries(
        streams, table.lines, read.time, read.local, counted, readings, lengths, {}, keys, names
    )


def _read_wide(
    table: Table, columns: list[int], decimal: DecimalMark, found: dict[int, str]
) -> list[Floats]:
    read = [read_numbers(table.columns[at], decimal, units=False) for at in columns]
    for column, numbers in zip(columns, read, strict=True):
        for at, cause in numbers.causes.items():
            found.setdefault(at, f"{table.title(column)}: {cause}")
    return [numbers.values for numbers in read]
