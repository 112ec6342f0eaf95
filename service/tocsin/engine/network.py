"""What a network stream keeps beside its fixed-size records.

The sum of its rows is binned like any stream's, which decides when bins close and what is late.
The rows themselves wait here as cells until their bins are judged.
"""

from dataclasses import dataclass, field

import msgspec
import numpy as np

from tocsin.domain.cells import pack_cells, unpack_cells
from tocsin.domain.links import SOURCE, TARGET, Links
from tocsin.domain.models import pack_arrays, unpack_arrays
from tocsin.domain.network_rules import kinds_of, unwanted_rows
from tocsin.domain.settings import Settings
from tocsin_detectors.arrays import Bools, Records
from tocsin_detectors.contract import Explanation, Model
from tocsin_detectors.network_contract import NetworkDetector, State
from tocsin_detectors.traffic import CELL, KEY_FIELDS, NONE, Cells


@dataclass
class Network:
    pending: Cells = field(default_factory=lambda: Cells.join([]))
    state: State = field(default_factory=dict)
    explanation: Explanation = field(default_factory=lambda: Explanation("", {}))
    options_changed: bool = False  # since the model in use was fitted
    model: Model = field(default_factory=dict)  # stored with the stream's other models

    def add(self, cells: Cells) -> None:
        self.pending = Cells.join([self.pending, cells])

    def take_before(self, stop: int) -> Cells:
        names, records = self.pending.names, self.pending.records
        cut = int(records["index"].searchsorted(stop))
        if cut:
            self.pending = Cells.of(names, records[cut:])
        return Cells.of(names, records[:cut])

    def pack(self) -> bytes:
        parts = (
            pack_cells(self.pending),
            pack_arrays(self.state),
            self.explanation,
            self.options_changed,
        )
        return msgspec.msgpack.encode(parts)

    @classmethod
    def unpack(cls, packed: bytes) -> "Network":
        pending, state, explanation, options_changed = msgspec.msgpack.decode(packed)
        return cls(
            unpack_cells(pending), unpack_arrays(state), Explanation(**explanation), options_changed
        )


def self_loops(settings: Settings, links: Links) -> Bools:
    """The readings from a node to itself, if the stream's detector leaves those out."""
    source, target = links.keys[:, SOURCE], links.keys[:, TARGET]
    dropped = isinstance(settings.method, NetworkDetector) and not settings.method.keeps_self_loops
    loops: Bools = (source == target) & (source != NONE) & dropped
    return loops


def cells_of(settings: Settings, readings: Records, links: Links, chosen: Bools) -> Cells:
    """One cell for each chosen reading, unmerged, so that sums do not depend on the batches."""
    chosen = chosen & ~np.isnan(readings["value"]) & ~self_loops(settings, links)
    # A row that was checked just before its stream changed detector may no longer fit.
    for unwanted, _ in unwanted_rows(settings, kinds_of(links, len(chosen)), chosen.copy()):
        chosen &= ~unwanted
    records = np.empty(np.count_nonzero(chosen), CELL)
    records["index"] = settings.grid.index(readings["time"][chosen])
    records["value"] = readings["value"][chosen]
    for column, name in enumerate(KEY_FIELDS):
        records[name] = links.keys[chosen, column]
    return Cells(tuple(links.names), records)
