"""A network's counts, bin by bin, as a sparse table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records

NONE = -1
KEY_FIELDS = ("source", "target", "via", "layer")
# The key fields are positions in the table's `names`, or NONE.
CELL = np.dtype([("index", "<i8"), *((name, "<i4") for name in KEY_FIELDS), ("value", "<f8")])


@dataclass(frozen=True)
class Cells:
    """Numbers by bin and key. A key is an edge, on a layer or not, or one node's total.

    The form is canonical: names are sorted, and cells are unique and sorted by bin and then by
    key. So nothing that is computed from it depends on the order in which rows arrived.

    >>> cells = Cells.of_rows([(7, "b", "a", None, None, 1), (7, "b", "a", None, None, 2)])
    >>> cells.names, cells.records.tolist()
    (('a', 'b'), [(7, 1, 0, -1, -1, 3.0)])
    """

    names: tuple[str, ...]  # of nodes and layers alike
    records: Records

    @classmethod
    def of(cls, names: Sequence[str], records: Records) -> "Cells":
        """Put records in canonical form. Those with one bin and key add up, in the order given."""
        used = np.zeros(len(names) + 1, bool)
        for field in KEY_FIELDS:
            used[records[field]] = True
        places = np.flatnonzero(used[:-1]).tolist()
        kept = sorted({names[place] for place in places})
        rank = {name: at for at, name in enumerate(kept)}
        renumbered = np.full(len(used), NONE, np.int32)
        renumbered[places] = [rank[names[place]] for place in places]
        columns = [records["index"], *(renumbered[records[field]] for field in KEY_FIELDS)]
        order = np.lexsort(columns[::-1])
        opens = np.zeros(len(order), bool)
        opens[:1] = True
        for column in columns:
            opens[1:] |= np.diff(column[order]) != 0
        merged = np.empty(np.count_nonzero(opens), CELL)
        for field, column in zip(("index", *KEY_FIELDS), columns, strict=True):
            merged[field] = column[order[opens]]
        merged["value"] = np.bincount(opens.cumsum() - 1, records["value"][order])
        return cls(tuple(kept), merged)

    @classmethod
    def of_rows(
        cls, rows: Iterable[tuple[int, str | None, str | None, str | None, str | None, float]]
    ) -> "Cells":
        """From (bin, source, target, via, layer, value)."""
        places: dict[str, int] = {}
        records = [
            (index, *(NONE if x is None else places.setdefault(x, len(places)) for x in key), value)
            for index, *key, value in rows
        ]
        return cls.of(list(places), np.array(records, CELL))

    @classmethod
    def join(cls, parts: Iterable["Cells"]) -> "Cells":
        places: dict[str, int] = {}
        pieces = [np.empty(0, CELL)]
        for part in parts:
            numbers = [places.setdefault(name, len(places)) for name in part.names]
            renumbered, piece = np.array([*numbers, NONE], np.int32), part.records.copy()
            for field in KEY_FIELDS:
                piece[field] = renumbered[piece[field]]
            pieces.append(piece)
        records = np.concatenate(pieces)
        del pieces
        return cls.of(list(places), records)

    def between(self, first: int, stop: int) -> Records:
        """The records of the bins from `first` up to `stop`."""
        low, high = np.searchsorted(self.records["index"], [first, stop])
        return self.records[low:high]


@dataclass(frozen=True)
class Traffic:
    """Bins of one network, in time order. A bin that is `seen` but has no cells counted nothing."""

    index: Ints
    seen: Bools
    cells: Cells

    @classmethod
    def of(cls, first: int, length: int, cells: Cells) -> "Traffic":
        """Consecutive bins, none of them missing."""
        return cls(np.arange(first, first + length), np.ones(length, bool), cells)

    def part(self, chosen: slice | Bools) -> "Traffic":
        index, seen, records = self.index[chosen], self.seen[chosen], self.cells.records
        inside = np.isin(records["index"], index[seen])
        return Traffic(index, seen, Cells.of(self.cells.names, records[inside]))

    @property
    def totals(self) -> Floats:
        """The sum of each bin's cells, or NaN if it is missing."""
        records = self.cells.records
        sums = np.bincount(
            self.index.searchsorted(records["index"]), records["value"], len(self.index)
        )
        return np.where(self.seen, sums, np.nan)
