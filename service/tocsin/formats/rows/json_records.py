"""Split JSON or NDJSON text into numbered records, whatever they hold.

This uses the standard library's parser because it reads NaN, Infinity and 1e999, so that the
row that holds one can be named.
"""

import json
import re
from typing import Any

from tocsin.domain.errors import InputError
from tocsin.formats.limits import Limits
from tocsin.formats.rows.assembly import Causes

# A title such as [Sales] starts with a bracket too. Comments are not JSON, but what follows them
# should not be taken for CSV.
JSON_START = re.compile(r"\s*+(?:(?://|#|```).*+\s*+)*+(?:\{|\[\s*+[]\[{])")
_LINE = re.compile(r"^[ \t\r]*+.+", re.MULTILINE)
_NOT_SPACE = re.compile(r"[^ \t\r\n]")
# Python refuses to make an int of thousands of digits. One that could name a node stays exact.
_DECODER = json.JSONDecoder(parse_int=lambda text: int(text) if len(text) < 300 else float(text))
_TOO_DEEP = "nested too deeply"

NumberedRecords = list[tuple[int, Any]]


def split_records(text: str, causes: Causes, limits: Limits | None = None) -> NumberedRecords:
    """An array's elements by position, or else each value by the line that it starts on.

    The caller has measured the text. `limits` only bound the lines that turn out to be broken.
    """
    if "\n" not in text.rstrip():
        text = text.replace("\r", "\n")
    try:
        records = _read_values(text)
    except json.JSONDecodeError as error:
        # One broken line spoils only itself in NDJSON, but everything in an array.
        records = [] if text.lstrip().startswith("[") else _read_lines(text, causes, limits)
        if not any(isinstance(record, dict) and record for _, record in records):
            raise InputError(f"line {error.lineno}, {_describe(error)}") from None
        return records
    if len(records) == 1 and isinstance(records[0][1], list):
        return list(enumerate(records[0][1], 1))
    return records


def _read_values(text: str) -> NumberedRecords:
    records: NumberedRecords = []
    line, start, end = 1, 0, 0
    while found := _NOT_SPACE.search(text, end):
        line += text.count("\n", start, found.start())
        start = found.start()
        try:
            record, end = _DECODER.raw_decode(text, start)
        except RecursionError:
            raise json.JSONDecodeError(_TOO_DEEP, text, start) from None
        records.append((line, record))
    return records


def _read_lines(text: str, causes: Causes, limits: Limits | None) -> NumberedRecords:
    records: NumberedRecords = []
    number, start = 1, 0
    for line in _LINE.finditer(text):
        number, start = number + text.count("\n", start, line.start()), line.start()
        try:
            records += [(number, record) for _, record in _read_values(line[0])]
        except json.JSONDecodeError as error:
            causes[number] = _describe(error)
        if limits:
            limits.check_numbers(len(records) + len(causes))
    return records


def _describe(error: json.JSONDecodeError) -> str:
    reason = error.msg.removesuffix(" at").removesuffix(" starting")
    return f"column {error.colno}: not valid JSON: {reason[0].lower()}{reason[1:]}"
