"""Which totals a stream reports, and which edges each of them counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.contract import Model
from tocsin_detectors.traffic import NONE

UNKNOWN = -2  # the number of a name that is not in the table
Sparse = Any  # SciPy's arrays have no types


def find(ordered: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """Where each wanted value is in a sorted array, or UNKNOWN."""
    if not len(ordered):
        return np.full(len(wanted), UNKNOWN)
    at = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    return np.where(ordered[at] == wanted, at, UNKNOWN)


@dataclass(frozen=True)
class Totals:
    """A sorted table of keys. A directly observed edge is a total of that edge alone.

    A key packs the numbers of its source, target and interior node into one integer.
    """

    names: NDArray[np.str_]
    keys: Ints

    @classmethod
    def of(cls, arrays: Model) -> "Totals":
        return cls(arrays["names"], arrays["keys"])

    @classmethod
    def naming(cls, names: Iterable[str]) -> "Totals":
        return cls(np.array(sorted(set(names)), np.str_), np.empty(0, np.int64))

    def holding(self, keys: Ints) -> "Totals":
        return Totals(self.names, np.unique(keys))

    def __len__(self) -> int:
        return len(self.keys)

    def numbers(self, names: Sequence[str] | NDArray[np.str_]) -> Ints:
        return find(self.names, np.asarray(names, np.str_))

    def pack(self, source: Ints | int, target: Ints | int, via: Ints | int = NONE) -> Ints:
        base = len(self.names) - UNKNOWN
        return np.asarray(((source - UNKNOWN) * base + target - UNKNOWN) * base + via - UNKNOWN)

    def unpack(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        base = len(self.names) - UNKNOWN
        return keys // base**2 + UNKNOWN, keys // base % base + UNKNOWN, keys % base + UNKNOWN

    def keys_of(self, names: Sequence[str] | NDArray[np.str_], *ends: Ints) -> Ints:
        """The keys of sources, targets and interior nodes that are numbered by other names."""
        renumbered = np.append(self.numbers(names), NONE)
        return self.pack(*(renumbered[end] for end in ends))

    def keys_of_cells(self, names: Sequence[str], cells: Records) -> Ints:
        return self.keys_of(names, cells["source"], cells["target"], cells["via"])

    def edge_keys(self, edges: Sequence[tuple[str, str]]) -> Ints:
        return self.pack(*(self.numbers([edge[end] for edge in edges]) for end in (0, 1)))

    def places_of(self, other: "Totals") -> Ints:
        """Where each of another table's totals is in this one."""
        return find(self.keys, self.keys_of(other.names, *other.unpack(other.keys)))

    def sides(self) -> tuple[Bools, Bools]:
        """Which totals are a node's outgoing one, and which its incoming one."""
        source, target, _ = self.unpack(self.keys)
        return sides_of(source, target)

    def label(self, key: int) -> dict[str, str]:
        ends = zip(("source", "target", "via"), self.unpack(np.array(key)), strict=True)
        return {field: str(self.names[end]) for field, end in ends if end != NONE}

    def incidence(self, edges: Ints, crossings: Ints) -> Sparse:
        """The 0/1 matrix (A) of totals by edges, from the sorted keys of the edges.

        `crossings` are keys with all three parts: an edge, and an interior node that it crosses.
        """
        source, target, _ = self.unpack(edges)
        start, end, via = self.unpack(crossings)
        counted_in = (self.pack(source, NONE), self.pack(NONE, target), edges)
        rows = find(self.keys, np.concatenate([*counted_in, self.pack(NONE, NONE, via)]))
        columns = np.append(np.tile(np.arange(len(edges)), 3), find(edges, self.pack(start, end)))
        known = (rows >= 0) & (columns >= 0)
        entries = np.ones(known.sum()), (rows[known], columns[known])
        return sparse.csr_array(entries, shape=(len(self), len(edges)))


def sides_of(source: Ints, target: Ints) -> tuple[Bools, Bools]:
    return (source != NONE) & (target == NONE), (source == NONE) & (target != NONE)


def imbalances(cells: Records, bins: Ints) -> tuple[Floats, Floats]:
    """For each bin, all outgoing totals less all incoming ones, and the two added up."""
    outgoing, incoming = sides_of(cells["source"], cells["target"])
    at = bins.searchsorted(cells["index"])
    sent = np.bincount(at, cells["value"] * outgoing, len(bins))
    received = np.bincount(at, cells["value"] * incoming, len(bins))
    return (sent - received).astype(np.float64), (sent + received).astype(np.float64)
