"""Finds the fields of flows in a table or among JSON records."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from tocsin.domain.errors import InputError
from tocsin.formats.files.hints import Columns
from tocsin.formats.files.opening import open_text
from tocsin.formats.flows.layouts import AWS_VERSION_2, FIELDS, FLOW_KINDS, ORIENTED
from tocsin.formats.quoting import list_briefly, quote
from tocsin.formats.rows.assembly import Causes
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Ints

_AWS_ROW = re.compile(r"2 \S+ eni-")
_NFDUMP_FOOT = re.compile(r"^(Summary|No matching flows)\s*$", re.MULTILINE)
_ABSENT = (None, "", "-")


@dataclass(frozen=True)
class FlowColumns:
    cells: dict[str, list[Any]]  # by field: text, or any JSON value
    headings: dict[str, str]
    lines: Ints

    @property
    def is_oriented(self) -> bool:
        return any(each in ORIENTED for each in self.headings.values())


def find_columns(text: str, asked: Columns, causes: Causes, notes: list[str]) -> FlowColumns:
    named, lines = _by_heading(text, causes, notes)
    given = asked.links | dict(zip(("time",), asked.time, strict=False))
    given |= dict(zip(("count",), asked.value, strict=False))
    cells, headings = {}, {}
    for field, spellings in FIELDS.items():
        wanted = [given[field].lower().replace(" ", "_")] if field in given else spellings
        for heading in (each for each in wanted if each in named):
            if field not in cells:
                cells[field], headings[field] = named[heading](), heading
            elif field in ("source", "target"):  # IPv4 and IPv6 may have a field each.
                pairs = zip(cells[field], named[heading](), strict=True)
                cells[field] = [second if first in _ABSENT else first for first, second in pairs]
        if field in given and field not in cells:
            raise InputError(f"there is no column {quote(given[field])} for the {field}")
    if "kind" in cells:
        kept = [at for at, kind in enumerate(cells["kind"]) if kind is None or kind in FLOW_KINDS]
        if len(kept) < len(lines):
            notes.append(f"skipped {len(lines) - len(kept):,} rows that hold no flow")
            cells, lines = {x: [each[at] for at in kept] for x, each in cells.items()}, lines[kept]
    if len(lines) and (lacking := [x for x in ("time", "source", "target") if x not in cells]):
        there = list_briefly([quote(each) for each in named])
        raise InputError(f"a flow needs a {' and a '.join(lacking)}, and the fields are {there}")
    return FlowColumns(cells, headings, lines)


def _by_heading(text: str, causes: Causes, notes: list[str]) -> tuple[dict[str, Any], Ints]:
    """A function for each heading that gives its cells, as most are never read."""
    if _AWS_ROW.match(text):
        own: Causes = {}
        named, lines = _by_heading(f"{' '.join(AWS_VERSION_2)}\n{text}", own, notes)
        causes |= {line - 1: cause for line, cause in own.items()}
        return named, lines - 1
    if foot := _NFDUMP_FOOT.search(text, max(len(text) - 1000, 0)):
        text = text[: foot.start()]
    if not (records := _plain_records(text)):
        if text.strip().strip("[]").strip() == "":
            return {}, np.zeros(0, np.int64)
        content = open_text(text, causes, notes)
        if isinstance(content, Table):
            pairs = zip(content.headings, content.columns, strict=True)
            return {
                heading.lower().replace(" ", "_"): cells.copy for heading, cells in pairs
            }, content.lines
        causes |= {at: "a flow is a JSON object" for at, x in content if not isinstance(x, dict)}
        records = [(at, each) for at, each in content if isinstance(each, dict)]
    rows = [each for _, each in records]
    named = {key.lower(): _getter(rows, key) for key in sorted(set[str]().union(*rows))}
    for outer in ("flow", "tcp"):
        inner = [
            x if isinstance(x := row.get(outer), dict) else {} for row in rows * (outer in named)
        ]
        named |= {f"{outer}.{key}": _getter(inner, key) for key in set[str]().union(*inner)}
    return named, np.array([at for at, _ in records], np.int64)


def _getter(rows: list[dict[str, Any]], key: str) -> Any:
    return lambda: [row.get(key) for row in rows]


def _plain_records(text: str) -> list[tuple[int, Any]]:
    """Well-formed objects, in an array or one to a line, which a faster parser can read."""
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        if text.startswith("["):
            return list(enumerate(msgspec.json.decode(text, type=list[dict[str, Any]]), 1))
        if text.startswith("{"):
            rows = msgspec.json.Decoder(dict[str, Any]).decode_lines(text)
            return (
                list(enumerate(rows, 1)) if 1 < len(rows) == text.rstrip().count("\n") + 1 else []
            )
    return []
