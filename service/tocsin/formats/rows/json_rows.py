"""The fields of a JSON observation and their types: decoded at speed, or explained by row."""

import math
from typing import Any

import msgspec
from msgspec.json import Decoder

from tocsin.formats.quoting import quote
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.rows.json_records import NumberedRecords
from tocsin.formats.rows.link_keys import NodeName
from tocsin_detectors.traffic import KEY_FIELDS


class Row(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """JSON cannot spell NaN, which leaves it free to mean that a field is absent."""

    stream: str
    time: str | float | None = None
    count: float = math.nan
    value: float = math.nan
    series: list[float | None] | None = None
    labels: dict[str, str] | None = None


class NetworkRow(Row, gc=False):
    """A type of its own, so that a request of plain rows is never searched for names."""

    source: NodeName = None
    target: NodeName = None
    via: NodeName = None
    layer: NodeName = None
    values: dict[str, float | None] | None = None
    of: float = math.nan


FIELDS = NetworkRow.__struct_fields__
_DECODERS: tuple[tuple[Decoder[Any], Decoder[Any]], ...] = (
    (Decoder(Row), Decoder(list[Row])),
    (Decoder(NetworkRow), Decoder(list[NetworkRow])),
)


def decode_rows(data: bytes) -> list[Row] | None:
    """The rows of an array, or of one object a line. None if anything needs a closer look."""
    lines = None
    if not data[:64].lstrip().startswith(b"["):
        # More lines than objects are no NDJSON, and could be millions of blank ones.
        lines = data.rstrip().split(b"\n", data.count(b"{"))
    for one, array in _DECODERS:
        try:
            rows: list[Row] = array.decode(data) if lines is None else list(map(one.decode, lines))
        except msgspec.ValidationError:
            continue
        except (msgspec.DecodeError, UnicodeDecodeError):
            break
        return rows
    return None


def convert_records(records: NumberedRecords, causes: Causes) -> tuple[list[Row], list[int]]:
    """The records that have the right fields and types, and their row numbers."""
    rows: list[Row] = []
    numbers = []
    for number, record in records:
        if cause := _record_problem(record):
            causes.setdefault(number, cause)
        else:
            rows.append(NetworkRow(**record))
            numbers.append(number)
    return rows, numbers


def _record_problem(record: Any) -> str | None:
    if not isinstance(record, dict):
        return f"an observation is a JSON object, not {quote(record)}"
    for name, value in record.items():
        if name not in FIELDS:
            return f"unknown field {quote(name)}"
        if cause := _type_problem(name, value):
            return cause
    return None if "stream" in record else "stream is missing"


def _type_problem(name: str, value: Any) -> str | None:
    match name:
        case "stream" if not isinstance(value, str):
            return f"stream must be text, not {quote(value)}"
        case "time" if not (value is None or isinstance(value, str) or _is_finite(value)):
            return f"time must be RFC 3339 or Unix seconds, not {quote(value)}"
        case "count" | "value" | "of" if not _is_finite(value):
            return f"{name} must be a finite number, not {quote(value)}"
        case _ if name in KEY_FIELDS and not (value is None or type(value) in (str, int)):
            return f"{name} must be text or an integer, not {quote(value)}"
        case "series" if value is not None:
            if not isinstance(value, list):
                return f"series must be a list of numbers and nulls, not {quote(value)}"
            for at, each in enumerate(value):
                if each is not None and not _is_finite(each):
                    return f"series[{at}] must be a finite number or null, not {quote(each)}"
        case "values" if value is not None:
            if not isinstance(value, dict):
                return f"values must be an object that names each number, not {quote(value)}"
            for key, each in value.items():
                if each is not None and not _is_finite(each):
                    return (
                        f"values[{quote(key)}] must be a finite number or null, not {quote(each)}"
                    )
        case "labels" if value is not None:
            if not isinstance(value, dict):
                return f"labels must be an object, not {quote(value)}"
            for key, text in value.items():
                if not (_is_text(key) and _is_text(text)):
                    return f"labels map text to text, not {quote(key)} to {quote(text)}"
    return None


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _is_text(value: Any) -> bool:
    """JSON escapes can spell half a surrogate pair, which UTF-8 cannot store."""
    return isinstance(value, str) and value.encode(errors="ignore").decode() == value
