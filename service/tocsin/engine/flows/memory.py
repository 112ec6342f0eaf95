"""What a source remembers of closed bins: who has talked to whom, and what each host does."""

import zlib
from dataclasses import dataclass

import msgspec
import numpy as np

from tocsin.engine.flows.table import POOLED, Table, run_starts
from tocsin_detectors.arrays import Bools, Floats, Ints, Records

_CONTACT = np.dtype([("pair", "<u8"), ("index", "<i8")])
_REMEMBERED_BINS, _MOST_CONTACTS = 1440, 20_000
# Hosts are reviewed once in so many bins, and what they did then fades.
_EPOCH, _FADING, _SLOW_FADING = 32, 0.98, 0.998
_TO_JOIN, _TO_STAY = 24.0, 2.0  # active bins, to be a regular
_MOST_REGULAR, _MOST_HOSTS = 40, 4000
_GROWTH = 10  # times its usual is the most that a host learns from one bin


def new_contacts(packed: bytes, table: Table, chosen: Bools) -> tuple[Bools, bytes]:
    """Which of these cells, one for each bin and pair, have not been seen lately."""
    cells, known = table.cells[chosen], np.frombuffer(packed, _CONTACT)
    hashes = np.array([*(zlib.crc32(x.encode()) for x in table.hosts), 0, 0], np.uint64)
    seen = np.empty(len(cells), _CONTACT)
    seen["pair"] = hashes[cells["source"]] << np.uint64(32) | hashes[cells["target"]]
    seen["index"] = cells["index"]
    both = np.concatenate([known, seen])
    order = np.argsort(both["pair"], kind="stable")
    both, is_new = both[order], np.empty(len(both), bool)
    firsts = run_starts(both["pair"])
    is_new[order] = firsts | (np.diff(both["index"], prepend=0) > _REMEMBERED_BINS)
    latest = both[np.roll(firsts, -1)]
    latest = latest[latest["index"] >= latest["index"].max(initial=0) - _REMEMBERED_BINS]
    found = np.zeros(len(chosen), bool)
    found[chosen] = is_new[len(known) :] | (cells["target"] == POOLED)
    return found, latest[np.argsort(latest["index"], kind="stable")[-_MOST_CONTACTS:]].tobytes()


class _Host(msgspec.Struct, array_like=True):
    """The sums fade from epoch to epoch."""

    active_bins: float = 0
    sending_bins: float = 0
    sent: float = 0
    usual: float = 0  # flows in a bin in which it sends, as of the last review


@dataclass(frozen=True)
class Known:
    """For each cell, what was known of its hosts before its epoch."""

    is_regular_source: Bools
    is_regular_target: Bools
    has_regulars: Bools
    usual: Floats  # of its source


class Hosts(msgspec.Struct, array_like=True):
    epoch: int = 0
    regulars: list[str] = []  # They keep their names in the graph, and all others are pooled.
    hosts: dict[str, _Host] = {}

    def look_up(self, table: Table) -> Known:
        """It learns from the table as it goes."""
        cells = table.cells
        flags = np.zeros((3, len(cells)), bool)
        known = Known(flags[0], flags[1], flags[2], np.zeros(len(cells)))
        starts = np.flatnonzero(run_starts(cells["index"] // _EPOCH)).tolist()
        for own in map(slice, starts, [*starts[1:], None]):
            if (epoch := int(cells["index"][own][0]) // _EPOCH) != self.epoch:
                self._review(epoch)
            used, ends = np.unique(
                [cells["source"][own], cells["target"][own]], return_inverse=True
            )
            names = ["" if at == POOLED else table.hosts[at] for at in used.tolist()]
            hosts = [self.hosts.setdefault(x, _Host()) if x else _Host() for x in names]
            ends, regulars = ends.reshape(2, -1), set(self.regulars)
            flags[:2, own] = np.array([each in regulars for each in names])[ends]
            usual = np.array([each.usual for each in hosts])
            known.has_regulars[own], known.usual[own] = bool(regulars), usual[ends[0]]
            _learn(hosts, usual, ends, cells[own])
            if len(self.hosts) > 3 * _MOST_HOSTS:
                self._keep_busiest()
        return known

    def _review(self, epoch: int) -> None:
        self._keep_busiest()
        activity = {name: each.active_bins for name, each in self.hosts.items()}
        staying = [each for each in self.regulars if activity.get(each, 0) >= _TO_STAY]
        joining = [each for each, bins in activity.items() if bins >= _TO_JOIN]
        self.epoch, self.regulars = epoch, list(dict.fromkeys(staying + joining))[:_MOST_REGULAR]
        for host in self.hosts.values():
            host.usual = host.sent / max(host.sending_bins, _TO_JOIN)
            host.active_bins = _faded(host.active_bins, _FADING)
            host.sending_bins = _faded(host.sending_bins, _SLOW_FADING)
            host.sent = _faded(host.sent, _SLOW_FADING)
        self.hosts = {x: each for x, each in self.hosts.items() if each.active_bins or each.sent}

    def _keep_busiest(self) -> None:
        ranked = sorted(self.hosts.items(), key=lambda each: (-each[1].active_bins, each[0]))
        self.hosts = dict(ranked[:_MOST_HOSTS])


def _learn(hosts: list[_Host], usual: Floats, ends: Ints, cells: Records) -> None:
    places = ends * _EPOCH + cells["index"] % _EPOCH
    sent = np.bincount(places[0], cells["opened"], len(hosts) * _EPOCH).reshape(-1, _EPOCH)
    active = np.bincount(np.unique(places) // _EPOCH)
    counted = np.minimum(sent, _GROWTH * (usual[:, None] + 1)).round().sum(axis=1)
    sums = np.column_stack([active, (sent > 0).sum(axis=1), counted]).tolist()
    for host, (active_bins, sending_bins, flows) in zip(hosts, sums, strict=True):
        host.active_bins += active_bins
        host.sending_bins += sending_bins
        host.sent += flows


def _faded(total: float, factor: float) -> float:
    """In sixty-fourths, so that later sums are exact in any order."""
    return int(64 * factor * total) / 64
