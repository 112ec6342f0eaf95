"""Which columns of a table plainly name the nodes and layers of a network."""

import re
from collections.abc import Mapping
from itertools import product

from tocsin.formats.cell_kinds import TIME_KINDS, Kind, sample, words_of
from tocsin.formats.table import Table

# The plainest come first, and win where a table has several pairs.
_ENDS = {
    "source": ("source", "src", "sender", "origin", "from"),
    "target": ("target", "dst", "dest", "destination", "receiver", "recipient", "to"),
}
# src_ip names a node, but src_bytes and src_port do not.
_SUFFIXES = ("", "id", "ip", "node", "name", "host", "addr", "address")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]*[1-9]0*%?")


def find_link_columns(
    table: Table, free: Mapping[int, Kind], named: Mapping[str, int]
) -> dict[str, int]:
    """The column for each of source, target, via and layer that has one, `named` included."""
    spelled = {at: " ".join(words_of(table.headings[at])) for at in free}

    def find_end(end: str, suffix: str) -> int | None:
        for word, at in product(_ENDS[end], free):
            if spelled[at] == f"{word} {suffix}".strip() and _holds_names(table, at, free[at]):
                return at
        return None

    found = dict(named)
    # One end alone is no sign of a network: many tables of metrics have a source or a target.
    for suffix in _SUFFIXES:
        source, target = (named[end] if end in named else find_end(end, suffix) for end in _ENDS)
        if source is not None and target is not None:
            found |= {"source": source, "target": target}
            break
    if found.keys() - {"layer"}:
        for at in free:
            if (heading := table.headings[at].lower()) in ("via", "layer"):
                found.setdefault(heading, at)
    return found


def _holds_names(table: Table, column: int, kind: Kind) -> bool:
    """From and to may bound a period, and a target may be a figure to reach."""
    if words_of(table.headings[column]) in (["from"], ["to"]) and kind in (*TIME_KINDS, "clock"):
        return False
    cells = sample(table.columns[column])
    return sum(bool(_FRACTION.fullmatch(cell)) for cell in cells) <= len(cells) / 2
