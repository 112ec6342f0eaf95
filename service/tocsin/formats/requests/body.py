"""The body of `POST /v1/observations`."""

import re

import numpy as np

from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import Observations
from tocsin.formats.decoding import decode_body
from tocsin.formats.limits import MAX_DEPTH, MAX_ROWS, USUAL_DEPTH, Limits
from tocsin.formats.quoting import quote
from tocsin.formats.requests.csv_body import read_csv_body
from tocsin.formats.requests.json_times import read_json_times
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_observations import keys_of, observe_rows
from tocsin.formats.rows.json_records import JSON_START, split_records
from tocsin.formats.rows.json_rows import Row, convert_records, decode_rows
from tocsin_detectors.arrays import Ints

_CSV_TYPES = ("text/csv", "application/csv", "text/tab-separated-values")
# What clients send when they were not told a type. Windows calls any .csv file Excel's.
_VAGUE_TYPES = (
    "",
    "application/x-www-form-urlencoded",
    "application/octet-stream",
    "application/vnd.ms-excel",
    "text/plain",
)
_PLAIN_JSON_TYPES = ("application/json", "application/json; charset=utf-8", *_VAGUE_TYPES)
_LONE_ROW_BYTES = 2048
_BRACKET = re.compile(rb"\s*+[\[{]")
_CHARSET = re.compile(r';\s*charset\s*=\s*"?([^\s";]+)')


def read_body(
    data: bytes,
    content_type: str,
    now: int,
    *,
    max_rows: int = MAX_ROWS,
    max_depth: int = MAX_DEPTH,
) -> Observations:
    """Read one JSON object, an array, NDJSON or CSV. Rows with no time get `now`.

    Bad rows are left out and named in `problems`. `InputError` means that there are no rows to
    speak of. `max_rows` counts numbers, so each element of a series and each feature.

    >>> found = read_body(b'[{"stream": "a", "count": 3}, {"stream": "b", "count": -1}]', "", 0)
    >>> found.names, found.problems
    (['a'], [RowProblem(row=2, cause='count cannot be negative, but is -1')])
    """
    limits = Limits(max_rows, max_depth)
    found = _read(data, content_type, now, limits)
    limits.check_numbers(len(found.value) + len(found.problems))
    return found


def lone_plain_row(data: bytes, content_type: str) -> Row | None:
    """The row of a small JSON body that holds one number for one stream, and nothing else."""
    if len(data) > _LONE_ROW_BYTES or content_type.lower() not in _PLAIN_JSON_TYPES:
        return None
    rows = decode_rows(data) if _BRACKET.match(data) else None
    is_plain = rows and len(rows) == 1 and type(rows[0]) is Row and rows[0].series is None
    return rows[0] if rows and is_plain else None


def observe_plain_rows(rows: list[Row], now: int) -> Observations:
    return _observe(rows, np.arange(1, len(rows) + 1), {}, now)


def _read(data: bytes, content_type: str, now: int, limits: Limits) -> Observations:
    content_type = content_type.lower()
    media_type = content_type.partition(";")[0].strip()
    charset = found[1] if (found := _CHARSET.search(content_type)) else None
    is_json, is_csv = "json" in media_type, media_type in _CSV_TYPES
    if not (is_json or is_csv or media_type in _VAGUE_TYPES):
        raise InputError(
            f"the content type {quote(media_type)} is not supported: "
            "send application/json, application/x-ndjson or text/csv"
        )
    is_measured = False
    if not is_csv and charset in (None, "utf-8") and _BRACKET.match(data):
        # The typed decoder follows no deep nesting, so it can be given a small body unmeasured.
        if is_measured := len(data) > limits.rows or limits.depth < USUAL_DEPTH:
            limits.check_json(data)
        if (rows := decode_rows(data)) is not None:
            return observe_plain_rows(rows, now)

    text = decode_body(data, charset)
    if not text.strip():
        raise InputError("the body is empty")
    if is_csv or not (is_json or text.lstrip().startswith("[") or JSON_START.match(text)):
        return read_csv_body(text, now, limits)
    if not is_measured:
        limits.check_json(text.encode(errors="replace"))
    causes: Causes = {}
    rows, numbers = convert_records(split_records(text, causes, limits), causes)
    return _observe(rows, np.array(numbers, dtype=np.int64), causes, now)


def _observe(rows: list[Row], numbers: Ints, causes: Causes, now: int) -> Observations:
    times = read_json_times([row.time for row in rows], now)
    return observe_rows(rows, numbers, times, keys_of(rows), causes)
