"""Traffic in a model's terms: its numbers for the names, and whole counts for each pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Model
from tocsin_detectors.traffic import NONE, Traffic

UNKNOWN = -1
_MOST_LAYERS = 4  # the quietest layers share the last place, as each one adds to every block
_BUSY = 0.99  # the quantile of the values that sets their scale
_LARGEST_BUSY_COUNT = 60  # a pair's density costs time in proportion to its counts
_CEILING = 2  # times a busy count. One edge beyond that is for the edge chart.
_VALUES = (1e-60, 1e60)  # their squares and ratios must be finite


@dataclass(frozen=True)
class Links:
    """The cells that count: positive, between two nodes, and in a bin that was seen."""

    names: NDArray[np.str_]  # the last is empty, and stands for no layer
    row: Ints  # the bin's position among those seen
    source: NDArray[np.int32]
    target: NDArray[np.int32]
    layer: NDArray[np.int32]
    value: Floats
    bins: int

    @classmethod
    def of(cls, traffic: Traffic) -> "Links":
        records, index = traffic.cells.records, traffic.index[traffic.seen]
        row = find(index, records["index"])
        source, target = records["source"], records["target"]
        kept = (row != UNKNOWN) & (source != target) & (np.minimum(source, target) != NONE)
        kept &= records["value"] > 0
        return cls(
            np.array([*traffic.cells.names, ""]),
            row[kept],
            source[kept],
            target[kept],
            records["layer"][kept],
            np.clip(records["value"][kept], *_VALUES),
            len(index),
        )

    @cached_property
    def node_keys(self) -> Ints:
        """For each name, a hash that is the same in every batch and model."""
        digests = (blake2b(x.encode(), digest_size=8).digest() for x in self.names.tolist())
        return np.frombuffer(b"".join(digests), "<u8")

    @cached_property
    def keys(self) -> Ints:
        """The same for each link's edge. Odd multipliers keep it apart from its reverse."""
        keys = self.node_keys
        ends = keys[self.source] * np.uint64(0x9E3779B97F4A7C15) + keys[self.target]
        return np.asarray(ends * np.uint64(0xC2B2AE3D27D4EB4F) + keys[self.layer])

    def only(self, kept: Bools | slice) -> "Links":
        source, target, layer = self.source[kept], self.target[kept], self.layer[kept]
        return Links(self.names, self.row[kept], source, target, layer, self.value[kept], self.bins)

    def rows(self, first: int, stop: int) -> "Links":
        part = self.only(slice(*self.row.searchsorted([first, stop])))
        return replace(part, row=part.row - first, bins=stop - first)

    def named(self, cell: int) -> tuple[str, str, str]:
        names = self.names
        source, target, layer = self.source[cell], self.target[cell], self.layer[cell]
        return str(names[source]), str(names[target]), str(names[layer])


@dataclass(frozen=True)
class Placed:
    """The links' nodes and layers as a model numbers them, or UNKNOWN."""

    source: Ints
    target: Ints
    layer: Ints
    known: Bools

    @classmethod
    def of(cls, links: Links, model: Model) -> "Placed":
        nodes, layers = (find(model[kind], links.names) for kind in ("nodes", "layers"))
        source, target, layer = nodes[links.source], nodes[links.target], layers[links.layer]
        return cls(source, target, layer, np.minimum(np.minimum(source, target), layer) != UNKNOWN)


@dataclass(frozen=True)
class Snapshots:
    """The pairs that were active in each bin, with their counts on each layer."""

    row: Ints
    source: Ints
    target: Ints
    counts: Ints
    bins: int

    @classmethod
    def of(cls, links: Links, placed: Placed, model: Model) -> "Snapshots":
        known, places = placed.known, model["layer_places"]
        row, source, target = links.row[known], placed.source[known], placed.target[known]
        opens = np.ones(len(row), bool)
        opens[1:] = (
            (row[1:] != row[:-1]) | (source[1:] != source[:-1]) | (target[1:] != target[:-1])
        )
        width = int(places.max(initial=0)) + 1
        slot = (opens.cumsum() - 1) * width + places[placed.layer[known]]
        values = np.bincount(slot, links.value[known], int(opens.sum()) * width)
        counts = np.ceil(np.minimum(values / model["unit"], model["ceiling"])).astype(np.int64)
        return cls(row[opens], source[opens], target[opens], counts.reshape(-1, width), links.bins)

    def graph(self, strength: Floats, nodes: int) -> sparse.csr_array:
        """Each pair's `strength`, summed over the bins."""
        return sparse.csr_array((strength, (self.source, self.target)), (nodes, nodes))

    def sample(self, pairs: int, rng: np.random.Generator) -> "Snapshots":
        """Whole bins at random, enough for about this many active pairs."""
        if len(self.row) <= pairs:
            return self
        bins = -(-self.bins * pairs // len(self.row))
        # Bins are taken evenly from quiet to busy, so even a few are typical.
        by_size = np.argsort(np.bincount(self.row, minlength=self.bins), kind="stable")
        chosen = by_size[((np.arange(bins) + rng.random()) * self.bins / bins).astype(np.int64)]
        kept = np.isin(self.row, chosen)
        return Snapshots(
            self.row[kept], self.source[kept], self.target[kept], self.counts[kept], bins
        )


def learn_vocabulary(links: Links) -> dict[str, NDArray[Any]]:
    """The history's nodes and layers, and how its values become counts."""
    nodes = np.unique(links.names[np.union1d(np.unique(links.source), np.unique(links.target))])
    used, cells = np.unique(links.layer, return_counts=True)
    layers, merged = np.unique(links.names[used], return_inverse=True)
    rank = np.argsort(np.argsort(-np.bincount(merged, cells), kind="stable"))
    busy = float(np.quantile(links.value, _BUSY)) if len(links.value) else 1.0
    are_counts = busy <= _LARGEST_BUSY_COUNT and not (links.value % 1).any()
    unit = 1.0 if are_counts else busy / _LARGEST_BUSY_COUNT
    return {
        "nodes": narrow(nodes.tolist()),
        "layers": narrow(layers.tolist()),
        "layer_places": np.minimum(rank, _MOST_LAYERS - 1),
        "unit": np.array(unit),
        "ceiling": np.array(np.ceil(_CEILING * busy / unit)),
    }


def narrow(names: Sequence[Any]) -> NDArray[np.str_]:
    return np.array(names, dtype=np.str_)


def find(ordered: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """The position of each wanted item in a sorted array, or UNKNOWN."""
    if not len(ordered):
        return np.full(len(wanted), UNKNOWN)
    # Casting the wanted items spares NumPy from widening the whole of a model's array.
    at = np.minimum(ordered.searchsorted(wanted.astype(ordered.dtype)), len(ordered) - 1)
    return np.where(ordered[at] == wanted, at, UNKNOWN)
