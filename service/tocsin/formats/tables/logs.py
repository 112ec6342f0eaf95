"""Logs whose layout is known: Zeek's, and the access logs of nginx and Apache."""

import re

import numpy as np

from tocsin.formats.rows.assembly import Causes
from tocsin.formats.tables.table import Table

_ZEEK_START = re.compile(r"(?:#.*\n){0,8}?#fields\t")
_QUOTED = r'"((?:[^"\\]|\\.)*+)"'
# The Common Log Format, perhaps after a virtual host, and before the fields of the combined one.
_ACCESS = re.compile(
    rf"(?:\S+:[0-9]+ )?((?:\S+, ){{0,20}}\S+) \S+ \S+ \[([^]\n]{{20,40}})] {_QUOTED} "
    r"([0-9]{3}|-) ([0-9]+|-)(?: .*)?"
)
_ACCESS_HEADINGS = ["client", "time", "request", "status", "bytes"]
_PROBED_LINES = 5


def table_of_log(text: str, causes: Causes, notes: list[str]) -> Table | None:
    if _ZEEK_START.match(text):
        notes.append("read as a Zeek log")
        return _zeek(_lines_of(text), causes)
    if any(map(_ACCESS.fullmatch, _lines_of(text[: 1 << 14].lstrip())[:_PROBED_LINES])):
        notes.append("read as a web server's access log")
        return _access(_lines_of(text), causes)
    return None


def _lines_of(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _zeek(lines: list[str], causes: Causes) -> Table:
    headings: list[str] = []
    rows = {}
    for number, line in enumerate(lines, 1):
        cells = line.split("\t")
        if cells[0] == "#fields":
            if headings and cells[1:] != headings:
                causes[number] = "the fields change here: read each log on its own"
                break
            headings = cells[1:]
        elif line.strip() and not line.startswith("#"):
            if len(cells) == len(headings):
                rows[number] = ["" if each in ("-", "(empty)") else each for each in cells]
            else:
                causes[number] = f"{len(cells)} fields where {len(headings)} are expected"
    return _table(headings, rows)


def _access(lines: list[str], causes: Causes) -> Table:
    rows = {}
    for number, line in enumerate(lines, 1):
        if found := _ACCESS.fullmatch(line.strip()):
            rows[number] = list(found.groups())
        elif line.strip():
            causes[number] = "this is not a line of an access log"
    return _table(_ACCESS_HEADINGS, rows)


def _table(headings: list[str], rows: dict[int, list[str]]) -> Table:
    columns = [[row[at] for row in rows.values()] for at in range(len(headings))]
    return Table(headings, columns, np.array(list(rows), np.int64), is_log=True)
