"""The flows of a source's open bins, added up by source, target and port, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin.domain.input.flows import WEIGHTS, Flows
from tocsin_detectors.arrays import Bools, Ints, Records
from tocsin_detectors.grid import Grid

POOLED = -2  # in place of a host or a port, for the rare ones of a bin that has too many
_KEYS = ("source", "target", "port")
_SUMS = (*WEIGHTS, "width")  # `width` is how many cells a pooled one stands for
CELL = np.dtype([("index", "<i8"), *((x, "<i4") for x in _KEYS), *((x, "<f8") for x in _SUMS)])
_MOST_CELLS, _MOST_NAMED = 10_000, 2000  # in a bin; and of one key, once it is pooled


@dataclass(frozen=True)
class Table:
    """Hosts and cells are sorted, so nothing depends on the order of arrival but what is pooled."""

    hosts: Sequence[str]
    cells: Records

    @classmethod
    def of(cls, hosts: Sequence[str], cells: Records) -> "Table":
        """From cells that are distinct."""
        used = np.unique([cells["source"], cells["target"]])
        used = used[used != POOLED].tolist()
        names = sorted(hosts[at] for at in used)
        rank = {name: at for at, name in enumerate(names)}
        numbers = np.full(len(hosts) - POOLED, POOLED)
        numbers[used] = [rank[hosts[at]] for at in used]
        cells = cells.copy()
        cells["source"], cells["target"] = numbers[cells["source"]], numbers[cells["target"]]
        return cls(names, cells[_order(cells)])

    def adding(self, flows: Flows, grid: Grid) -> "Table":
        places = {name: at for at, name in enumerate(self.hosts)}
        numbers = np.array([places.setdefault(x, len(places)) for x in flows.hosts], np.int32)
        records, new = flows.records, np.ones(len(flows.records), CELL)
        new["index"], new["port"] = grid.index(records["start"].copy()), records["port"]
        new["source"], new["target"] = numbers[records["source"]], numbers[records["target"]]
        for name in WEIGHTS:
            new[name] = records[name]
        cells = _merged(np.concatenate([self.cells, new]))
        index, sizes = np.unique(cells["index"], return_counts=True)
        for crowded in index[sizes > _MOST_CELLS]:
            inside = cells["index"] == crowded
            cells = np.concatenate([cells[~inside], _pooled(cells[inside])])
        return Table.of(list(places), cells)

    def split(self, stop: int) -> tuple["Table", "Table"]:
        """The bins before this one, and the others."""
        cut = int(self.cells["index"].searchsorted(stop))
        if not cut:
            return Table((), self.cells[:0]), self
        return Table(self.hosts, self.cells[:cut]), Table.of(self.hosts, self.cells[cut:])


def run_starts(*columns: Ints) -> Bools:
    """Where any of these columns differs from the row before."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def _order(cells: Records) -> Ints:
    ends = (cells["source"].astype(np.int64) << 32) + cells["target"]
    return np.lexsort((cells["port"], ends, cells["index"]))


def _merged(cells: Records) -> Records:
    cells = cells.take(_order(cells))
    starts = np.flatnonzero(run_starts(*(cells[name] for name in ("index", *_KEYS))))
    merged = cells.take(starts)
    for name in _SUMS:
        merged[name] = np.add.reduceat(cells[name], starts) if len(cells) else 0
    merged["width"][np.all([merged[name] != POOLED for name in _KEYS], axis=0)] = 1
    return merged


def _pooled(cells: Records) -> Records:
    """One bin's, with the rarest values of its most varied key taken together."""
    while len(cells) > _MOST_CELLS:
        tallies = {name: np.unique(cells[name], return_inverse=True) for name in _KEYS}
        name = max(_KEYS, key=lambda each: len(tallies[each][0]))
        values, places = tallies[name]
        busiest = np.argsort(-np.bincount(places, cells["flows"]), kind="stable")
        values[busiest[min(len(values) // 4, _MOST_NAMED) :]] = POOLED
        cells[name] = values[places]
        cells = _merged(cells)
    return cells
