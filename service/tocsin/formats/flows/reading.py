"""Columns of text to flow records that are checked, scaled and oriented."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from tocsin.domain.errors import InputError, RowProblem
from tocsin.domain.input.flows import FLOW, Flows
from tocsin.domain.input.links import MAX_NODE_NAME_BYTES
from tocsin.domain.input.observations import MAX_MAGNITUDE
from tocsin.domain.times import LATEST
from tocsin.formats.cells.ambiguity import AmbiguityError
from tocsin.formats.cells.numbers import NO_READING
from tocsin.formats.cells.times import Times, read_times
from tocsin.formats.decoding import decode_body
from tocsin.formats.files.clock_changes import resolve_local
from tocsin.formats.files.hints import Columns
from tocsin.formats.flows.columns import FlowColumns, find_columns
from tocsin.formats.limits import Limits
from tocsin.formats.quoting import quote
from tocsin.formats.rows.assembly import Causes, blame
from tocsin.formats.rows.json_records import JSON_START
from tocsin.formats.tables.table import cell_of
from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.durations import DAY, SECOND
from tocsin_detectors.traffic import NONE

_SYN, _RST, _ACK = 2, 4, 16
_WITH_PORTS = ("", "-", "6", "17", "132", "tcp", "udp", "sctp", "ipv4-tcp", "ipv4-udp")
# A port below one of these, with its peer's above, is the server's.
_WELL_KNOWN, _EPHEMERAL, _LAST_PORT = 1024, 32768, 65535
_LONGEST = 366 * DAY


@dataclass(frozen=True)
class FlowReading:
    flows: Flows  # in the order of their starts
    lines: Ints
    problems: list[RowProblem]
    notes: list[str]
    source: str | None  # if the records name theirs


def read_flow_body(body: bytes, limits: Limits, timezone: str) -> FlowReading:
    text = decode_body(body, None)
    if JSON_START.match(text):
        limits.check_json(text.encode())
    else:
        limits.check_numbers(max(text.count("\n"), text.count("\r")) - 1)
        limits.check_delimited(text)
    return read_flows(text, Columns(), timezone)


def read_flows(text: str, asked: Columns, timezone: str) -> FlowReading:
    """`timezone` is for times with no offset.

    >>> text = "ts,sa,da,sp,dp,ibyt\\n2026-01-05 10:00:00,10.0.0.2,10.0.0.1,80,40000,500"
    >>> flows = read_flows(text, Columns(), "UTC").flows
    >>> flows.hosts[flows.records["source"][0]], flows.records[["port", "bytes"]].tolist()
    ('10.0.0.1', [(80, 500.0)])
    """
    causes: Causes = {}
    notes: list[str] = []
    columns = find_columns(text, asked, causes, notes)
    if len(sources := set(map(cell_of, columns.cells.get("stream", ()))) - {""}) > 1:
        raise InputError("these flows name several sources in `stream`: send each on its own")
    source, hosts, records = min(sources, default=None), [], np.zeros(len(columns.lines), FLOW)
    if len(records):
        notes.append("flows: " + ", ".join(f"{x} {quote(y)}" for x, y in columns.headings.items()))
        reader = _Reader(columns, causes)
        reader.fill_times(records, asked, timezone, notes)
        hosts = reader.fill_hosts(records)
        reader.fill_amounts(records)
    good = np.flatnonzero(~np.isin(columns.lines, list(causes)) & (records["flows"] > 0))
    good = good[np.argsort(records["start"][good], kind="stable")]
    problems = [RowProblem(*each) for each in sorted(causes.items())]
    return FlowReading(Flows(hosts, records)[good], columns.lines[good], problems, notes, source)


class _Reader:
    def __init__(self, columns: FlowColumns, causes: Causes) -> None:
        self._columns, self._causes, self._size = columns, causes, len(columns.lines)

    def fill_times(self, records: Records, asked: Columns, zone: str, notes: list[str]) -> None:
        start = self._times("time", asked, zone, notes)
        blame(self._causes, self._columns.lines, start.causes)
        length = self._numbers("duration") * SECOND
        if "end" in self._columns.cells and "duration" not in self._columns.cells:
            # Some collectors write zeros for an end that they do not know.
            end = self._times("end", asked, zone, [])
            length = (end.time - start.time).astype(float)
            length[list(end.causes)] = 0
        records["start"], records["length"] = (
            start.time.clip(max=LATEST),
            length.round().clip(0, _LONGEST),
        )
        # softflowd's first flow reaches nfdump with no time. It takes that of the next record.
        known = np.flatnonzero(np.abs(start.time) > DAY)
        if len(known) > self._size / 2:
            nearest = known[known.searchsorted(np.arange(self._size)).clip(max=len(known) - 1)]
            records["start"] = records["start"][nearest]

    def fill_hosts(self, records: Records) -> list[str]:
        places: dict[str, int] = {}
        for end in ("source", "target"):
            records[end] = [places.setdefault(x, len(places)) for x in self._texts(end)]
        bad = [at for name, at in places.items() if not _is_host(name)]
        for end in ("source", "target"):
            cause = f"the {end} is missing, unprintable or over {MAX_NODE_NAME_BYTES} bytes"
            self._refuse(np.isin(records[end], bad), lambda _, cause=cause: cause)
        return list(places)

    def fill_amounts(self, records: Records) -> None:
        count, scale = self._numbers("count", 1), self._numbers("sampling_rate").clip(1)
        for name in ("packets", "bytes"):
            total = (self._numbers(name) + self._numbers(f"reply_{name}")) * scale
            records[name] = total.clip(max=MAX_MAGNITUDE)
        flags = self._mapped("flags", _flags_in) | self._mapped("history", _flags_in_history)
        for name, bit in (("syn", _SYN), ("rst", _RST)):
            records[name] = np.maximum(self._numbers(name), (flags & bit > 0) * count)
        own, other = (self._numbers(x, 0, _LAST_PORT) for x in ("source_port", "target_port"))
        has_ports = self._mapped("protocol", lambda text: text.lower() in _WITH_PORTS) > 0
        is_reply = has_ports & (own > 0) & (flags & (_SYN | _ACK) != _SYN)
        is_reply &= np.any([(own < x) & (other >= x) for x in (_WELL_KNOWN, _EPHEMERAL)], axis=0)
        is_reply &= not self._columns.is_oriented
        ends = records["source"].copy(), records["target"].copy()
        records["source"], records["target"] = np.where(is_reply, ends[::-1], ends)
        port = np.where(is_reply, own, other)
        records["port"] = np.where(has_ports & (port > 0), port, NONE)
        records["flows"], records["opened"] = (
            count,
            count * ~is_reply * (self._numbers("reply") == 0),
        )

    def _texts(self, field: str) -> list[str]:
        return [x if type(x) is str else cell_of(x) for x in self._columns.cells[field]]

    def _mapped(self, field: str, meaning: Callable[[str], int]) -> Ints:
        if field not in self._columns.cells:
            return np.full(self._size, int(meaning("")))
        texts = self._texts(field)
        meanings = {text: meaning(text) for text in set(texts)}
        return np.fromiter(map(meanings.__getitem__, texts), np.int64, self._size)

    def _times(self, field: str, asked: Columns, zone: str, notes: list[str]) -> Times:
        texts = [repr(x) if type(x) is float else cell_of(x) for x in self._columns.cells[field]]
        try:
            times = read_times(texts, asked.date_order)
        except AmbiguityError as error:
            raise error.explain(self._columns.lines, with_flags=True) from None
        return resolve_local(times, [""] * self._size, None, zone, notes)

    def _numbers(self, field: str, absent: float = 0, most: float = MAX_MAGNITUDE) -> Floats:
        if (cells := self._columns.cells.get(field)) is None:
            return np.full(self._size, float(absent))
        try:
            numbers = np.fromiter(map(float, cells), float, self._size)
        except (TypeError, ValueError, OverflowError):
            numbers = np.array(
                [_number(each, absent, is_port=most == _LAST_PORT) for each in cells]
            )
        is_bad, heading = ~((numbers >= 0) & (numbers <= most)), self._columns.headings[field]
        self._refuse(
            is_bad,
            lambda at: (
                f"{heading} is {quote(cells[at])}, and not a plain number from 0 to {most:g}"
            ),
        )
        return np.where(is_bad, 0, numbers)

    def _refuse(self, is_bad: np.ndarray, cause_at: Callable[..., str]) -> None:
        found = {at: cause_at(at) for at in np.flatnonzero(is_bad).tolist()}
        blame(self._causes, self._columns.lines, found)


def _is_host(name: str) -> bool:
    is_named = name not in ("", "-") and name.isprintable()
    return is_named and len(name.encode()) <= MAX_NODE_NAME_BYTES


def _number(cell: Any, absent: float, *, is_port: bool) -> float:
    if cell is None or str(cell).lower() in NO_READING:
        return absent
    with suppress(TypeError, ValueError, OverflowError):
        return float(cell)
    with suppress(TypeError, ValueError, AttributeError):  # nfdump's 00:01:02.500
        hours, minutes, seconds = map(float, cell.split(":"))
        return 3600 * hours + 60 * minutes + seconds
    return absent if is_port and isinstance(cell, str) and cell.isalpha() else math.nan


def _flags_in(text: str) -> int:
    """
    >>> [_flags_in(each) for each in ("18", "0x12", "...A..S.", "SYN,ACK", "RST", "")]
    [18, 18, 18, 18, 4, 0]
    """
    with suppress(ValueError):
        return int(text, 16 if "x" in text else 10) & 0xFF
    letters = text.upper().replace("RST", "R").replace("PSH", "").replace("URG", "")
    letters = letters.replace("CWR", "")
    return _SYN * ("S" in letters) | _RST * ("R" in letters) | _ACK * ("A" in letters)


def _flags_in_history(text: str) -> int:
    """Zeek's, in which the originator's letters are capitals."""
    return _SYN * ("S" in text) | _RST * ("r" in text.lower())
