"""The source, target, via and layer of each row: numbered, and checked for sense."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tocsin.domain.input.links import MAX_NODE_NAME_BYTES, Links
from tocsin.domain.input.observations import name_problem
from tocsin_detectors.arrays import Bools
from tocsin_detectors.traffic import KEY_FIELDS, NONE

NodeName = str | int | None
TOTAL_NEEDS_NUMBER = "a node's total needs a count or value; an edge needs both source and target"

# A row's form has one bit for each field that it fills.
_SOURCE, _TARGET, _VIA, _LAYER = _BITS = (1, 2, 4, 8)
_EDGES = (_SOURCE | _TARGET, _SOURCE | _TARGET | _LAYER)
_TOTALS = (_SOURCE, _TARGET, _VIA)


@dataclass(frozen=True)
class Keys:
    """What each row is about, good or bad."""

    links: Links
    edge: Bools
    total: Bools
    causes: dict[int, str]  # by position

    def repeat(self, times: int) -> "Keys":
        """For rows that hold several numbers. The causes stay with the rows."""
        links = Links(self.links.names, self.links.keys.repeat(times, axis=0))
        return Keys(links, self.edge.repeat(times), self.total.repeat(times), {})


def read_keys(columns: Sequence[Sequence[NodeName]], absent: str | None = None) -> Keys | None:
    """From the columns source, target, via and layer. None if they are all `absent`.

    >>> keys = read_keys([[7, "7"], ["bo", None], [None, None], [None, None]])
    >>> keys.links.names, keys.links.keys.tolist()
    (['7', 'bo'], [[0, 1, -1, -1], [0, -1, -1, -1]])
    """
    names: dict[str, int] = {}
    place = {
        cell: NONE if cell == absent else names.setdefault(str(cell), len(names))
        for cell in dict.fromkeys(chain.from_iterable(columns))
    }
    if not names:
        return None
    keys = np.column_stack(
        [np.fromiter(map(place.__getitem__, cells), np.int32, len(cells)) for cells in columns]
    )
    forms = (keys != NONE) @ np.array(_BITS)
    edge, total = np.isin(forms, _EDGES), np.isin(forms, _TOTALS)
    senseless = np.flatnonzero((forms != 0) & ~edge & ~total).tolist()
    causes = {at: _form_problem(int(forms[at])) for at in senseless}
    if bad := {at: problem for name, at in names.items() if (problem := key_name_problem(name))}:
        for at, field in np.argwhere(np.isin(keys, list(bad))).tolist():
            causes.setdefault(at, f"{KEY_FIELDS[field]} {bad[keys[at, field]]}")
    return Keys(Links(list(names), keys), edge, total, causes)


def _form_problem(form: int) -> str:
    if form & _VIA:
        others = [name for name, bit in zip(KEY_FIELDS, _BITS, strict=True) if form & bit & ~_VIA]
        return f"via names one node's total, so it cannot go with {' and '.join(others)}"
    return "layer belongs to an edge, so it needs both source and target"


def key_name_problem(name: str) -> str | None:
    if len(name.encode(errors="replace")) > MAX_NODE_NAME_BYTES:
        return f"is longer than {MAX_NODE_NAME_BYTES} bytes"
    problem = name_problem(name)
    return problem and problem.removeprefix("the stream name ")
