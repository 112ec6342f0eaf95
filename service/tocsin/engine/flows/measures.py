"""What each stream reads from closed bins of flows."""

import numpy as np

from tocsin.domain.input.links import Links
from tocsin.domain.log.entries import READING, Rows
from tocsin.engine.flows.memory import Known
from tocsin.engine.flows.table import POOLED, Table, run_starts
from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.grid import Grid
from tocsin_detectors.traffic import CELL, KEY_FIELDS, NONE, Cells

_TALKERS = 3  # on each side
_OTHERS = ("other sources", "other targets")
_FEATURES = ("flows", "pairs", "sources", "targets", "source entropy", "target entropy")


def rows_of(times: Ints, values: Floats, links: Links | None = None) -> Rows:
    """Of a stream that is still to be named."""
    readings = np.empty(len(times), READING)
    readings["time"], readings["value"] = times, values
    return Rows.of([""], np.array([len(times)]), readings, links=links)


def _sums(places: Ints, weights: Floats) -> Floats:
    return np.bincount(places, weights).astype(float)


class Measures:
    """Most are the sum of a weight on each cell, so the same weights say who is behind them."""

    def __init__(self, table: Table, grid: Grid) -> None:
        self._hosts, self._cells, self._grid = table.hosts, table.cells, grid
        cells, opens_bin = table.cells, run_starts(table.cells["index"])
        self._bin, self._times = opens_bin.cumsum() - 1, grid.start(cells["index"][opens_bin])
        self.opens_pair = run_starts(cells["index"], cells["source"], cells["target"])
        self._pair = self.opens_pair.cumsum() - 1
        self._is_named = (cells["source"] != POOLED) & (cells["target"] != POOLED)
        self._pairs: Floats = np.where(self._is_named, self.opens_pair, cells["width"])

    def weights(self, measure: str, is_new: Bools, known: Known) -> Floats:
        cells = self._cells
        match measure:
            case "packets" | "bytes" | "syn" | "rst":
                return np.asarray(cells[measure])
            case "largest_pair":
                return self._of_leader(self._pair, cells["flows"] * self._is_named)
            case "surge":
                relative = cells["opened"] / (known.usual + 1) * (cells["source"] != POOLED)
                return self._of_leader(cells["source"], relative)
            case "fan_out":
                is_opened = np.bincount(self._pair, cells["opened"])[self._pair] > 0
                is_counted = is_opened & is_new[self.opens_pair][self._pair]
                is_counted &= cells["source"] != POOLED
                return self._of_leader(cells["source"], self._pairs * is_counted)
            case "fan_in":
                return self._of_leader(cells["target"], self._pairs * (cells["target"] != POOLED))
            case "ports":
                has_port = self._is_named & (cells["port"] != NONE) & (cells["opened"] > 0)
                return self._of_leader(self._pair, cells["width"] * has_port)
        return np.asarray(cells["flows"])

    def sums(self, weights: Floats) -> Rows:
        return rows_of(self._times, self._by_bin(weights).round())

    def shape(self) -> Rows:
        flows = self._by_bin(self._cells["flows"])
        (sources, source_entropy), (targets, target_entropy) = (
            self._spread(name, flows) for name in ("source", "target")
        )
        features = flows, self._by_bin(self._pairs), sources, targets
        values = np.column_stack([*features, source_entropy, target_entropy])
        keys = np.full((values.size, 4), NONE, np.int32)
        keys[:, -1] = np.tile(np.arange(len(_FEATURES)), len(values))
        return rows_of(self._times.repeat(len(_FEATURES)), values.ravel(), Links(_FEATURES, keys))

    def network(self, known: Known, *, as_totals: bool) -> Rows:
        """The edges between regular hosts and the pools, or each one's flows out and in."""
        cells, pool = self._cells, len(self._hosts)
        edges = np.full(len(cells), NONE, CELL)
        edges["index"], edges["value"] = self._bin, cells["flows"]
        edges["source"] = np.where(known.is_regular_source, cells["source"], pool)
        edges["target"] = np.where(known.is_regular_target, cells["target"], pool + 1)
        edges = edges[known.has_regulars]
        if as_totals:
            count, edges = len(edges), np.tile(edges, 2)
            edges["target"][:count] = edges["source"][count:] = NONE
        return self._as_rows([*self._hosts, *_OTHERS], edges)

    def talkers(self, weights: Floats) -> Rows:
        """For each bin: the sum, and its largest sources, targets and port, which is the `via`."""
        parts = [np.full(len(self._times), NONE, CELL)]
        parts[0]["index"], parts[0]["value"] = np.arange(len(self._times)), self._by_bin(weights)
        names = list(self._hosts)
        for field, column, most in (
            ("source", "source", _TALKERS),
            ("target", "target", _TALKERS),
            ("via", "port", 1),
        ):
            keys = self._cells[column]
            bins, keys, sums = self._largest(keys, weights * (keys >= 0), most)
            if column == "port":
                ports, places = np.unique(keys, return_inverse=True)
                keys, names = len(names) + places, [*names, *map(str, ports.tolist())]
            parts.append(part := np.full(len(bins), NONE, CELL))
            part["index"], part[field], part["value"] = bins, keys, sums
        return self._as_rows(names, np.concatenate(parts))

    def _as_rows(self, names: list[str], records: np.ndarray) -> Rows:
        merged = Cells.of(names, records)
        keys = np.column_stack([merged.records[name] for name in KEY_FIELDS])
        times = self._times[merged.records["index"]]
        # An entry with no names has no keys, and a bin's sum names nobody.
        return rows_of(times, merged.records["value"], Links(merged.names or [""], keys))

    def _by_bin(self, weights: Floats) -> Floats:
        return _sums(self._bin, weights)

    def _groups(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """Each distinct bin and key, and which of those each cell has."""
        found, places = np.unique((self._bin << 32) + (keys - POOLED), return_inverse=True)
        return found >> 32, (found & 0xFFFFFFFF) + POOLED, places

    def _largest(self, keys: Ints, weights: Floats, most: int) -> tuple[Ints, Ints, Floats]:
        bins, keys, places = self._groups(keys)
        sums = _sums(places, weights)
        order = np.lexsort((-sums, bins))
        chosen = order[(np.arange(len(bins)) - bins.searchsorted(bins) < most) & (sums[order] > 0)]
        return bins[chosen], keys[chosen], sums[chosen]

    def _of_leader(self, keys: Ints, weights: Floats) -> Floats:
        """The weights of the key that has most in each bin, and zero for the others."""
        leaders = np.full(len(self._times), POOLED - 1)
        bins, found, _ = self._largest(keys, weights, 1)
        leaders[bins] = found
        return np.where(keys == leaders[self._bin], weights, 0.0)

    def _spread(self, end: str, flows: Floats) -> tuple[Floats, Floats]:
        """How many hosts there are, and their entropy in bits. A pool counts as equal parts."""
        bins, keys, places = self._groups(self._cells[end])
        parts = np.where(keys == POOLED, np.bincount(places, self._cells["width"]), 1)
        shares = np.bincount(places, self._cells["flows"]) / flows[bins]
        return _sums(bins, parts), _sums(bins, shares * np.log2(parts / shares))
