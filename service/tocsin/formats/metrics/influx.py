"""InfluxDB's line protocol. Each numeric field is a series, named measurement_field."""

import re
from typing import Literal

from tocsin.domain.input.series import Series, kind_by_name
from tocsin.domain.memo import Memo
from tocsin.formats.metrics.samples import Gathered, Samples

Precision = Literal["ns", "us", "ms", "s"]
_NANOSECONDS: dict[Precision, int] = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0)
_BOOLEANS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), 0.0)
_QUOTED_CHARACTERS = 60

# As in InfluxDB, a backslash in a name escapes only a delimiter. Otherwise it stands for itself.
_NAME = r"(?:[^\\ ,=\n]++|\\[ ,=]?+)++"
_NUMBER = r"-?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+|[0-9]++u|-?[0-9]++i"
_STRING = r'"(?:[^\\"]++|\\.)*+"'
_VALUE = rf'(?:{_STRING}|[^ ,"\r\n]++)'
_FIELD = re.compile(rf"({_NAME})=(?:({_NUMBER})(?![^,])|({_VALUE}))", re.S)
# It matches any line, so no text is scanned twice. Whatever does not fit is left in `rest`.
_LINE = re.compile(
    rf"""\s*+(?:\#[^\n]*+|\Z|
    (?P<key>(?:[^\\ \n]++|\\[ ]?+)++)
    (?:[ ]++(?P<fields>{_NAME}={_VALUE}(?:,{_NAME}={_VALUE})*+)
    (?:[ ]++(?P<time>-?[0-9]{{1,19}}+))?+)?+
    [ \t\r]*+(?P<rest>[^\n]*+))""",
    re.S | re.X | re.A,
)
_COMMA, _TAG = re.compile(r"(?<!\\),"), re.compile(rf"({_NAME})=(.+)")
_ESCAPE, _UNDECODED = re.compile(r"\\([ ,=])"), re.compile("[\udc80-\udcff]")


class _BadLineError(Exception):
    pass


def _series_of(names: tuple[str, str]) -> Series:
    key, field = names
    if _UNDECODED.search(key + field):
        raise _BadLineError("a name is not UTF-8")
    measurement, *pairs = _COMMA.split(key)
    if not measurement:
        raise _BadLineError("there is no measurement")
    tags = {}
    for pair in pairs:
        if not (tag := _TAG.fullmatch(pair)):
            raise _BadLineError(f"the tag {_quoted(pair)} is not key=value")
        tags[_unescaped(tag[1])] = _unescaped(tag[2])
    if len(tags) < len(pairs):
        raise _BadLineError("a tag is repeated")
    # By the field alone: Telegraf's `mem total` is a gauge.
    kind = "counter" if field == "counter" else kind_by_name(field)
    return Series.of(f"{_unescaped(measurement)}_{_unescaped(field)}", tags.items(), kind)


_SERIES = Memo(_series_of, lambda names: sum(map(len, names)))


def read_lines(body: bytes, precision: Precision, now: int, max_rows: int) -> Samples:
    text, gathered = body.decode("utf-8-sig", "surrogateescape"), Gathered(max_rows)
    unit, number, counted_to = _NANOSECONDS[precision], 1, 0
    for line in _LINE.finditer(text):
        key, fields, stamp, rest = line.groups()
        if key is None:
            continue
        try:
            if rest or not fields:
                gathered.expect(1, 0)
                raise _BadLineError(_fault(fields, rest))
            _read_fields(key, fields, int(stamp) * unit // 1000 if stamp else now, gathered)
        except _BadLineError as error:
            number += text.count("\n", counted_to, line.start("key"))
            counted_to = line.start("key")
            gathered.refuse(f"line {number}: {error}")
    return gathered.finished()


def _read_fields(key: str, fields: str, time: int, gathered: Gathered) -> None:
    """Add all of a line's numbers, or none."""
    numbers = []
    for field in _FIELD.finditer(fields):
        gathered.expect(1, len(key))
        name, digits, other = field.groups()
        if digits or other in _BOOLEANS:
            value = float(digits.rstrip("iu")) if digits else _BOOLEANS[other]
            numbers.append((_SERIES[key, name], value))
        elif other.startswith('"'):
            gathered.ignore()
        else:
            raise _BadLineError(f"{_quoted(other)} is not a number, a boolean or a quoted string")
    for series, value in numbers:
        gathered.add(series, time, value)


def _fault(fields: str | None, rest: str) -> str:
    if not rest:
        return "there are no fields"
    wanted = "a field or an integer timestamp" if fields else "field=value"
    return f"expected {wanted} at {_quoted(rest)}"


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _quoted(text: str) -> str:
    return ascii(text[:_QUOTED_CHARACTERS])
