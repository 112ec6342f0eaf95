"""What a network, a vector or a sum keeps beside its fixed-size records: its open bins, by name."""

from dataclasses import dataclass, field

import msgspec
import numpy as np

from tocsin.domain.input.cells import pack_cells, unpack_cells
from tocsin.domain.input.links import SOURCE, TARGET, Links
from tocsin.domain.log.models import pack_arrays, unpack_arrays
from tocsin.domain.settings.network_rules import FEATURE, kinds_of, unwanted_rows
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.features import OpenFeatures, as_features
from tocsin_detectors.arrays import Bools, Records
from tocsin_detectors.contract import Explanation, Model
from tocsin_detectors.network_contract import NetworkDetector, State
from tocsin_detectors.traffic import CELL, KEY_FIELDS, NONE, Cells


@dataclass
class Network:
    pending: Cells = field(default_factory=lambda: Cells.join([]))
    features: OpenFeatures = field(default_factory=OpenFeatures)
    state: State = field(default_factory=dict)
    explanation: Explanation = field(default_factory=lambda: Explanation("", {}))
    options_changed: bool = False  # since the model in use was fitted
    model: Model = field(default_factory=dict)  # stored with the stream's other models

    def add(self, settings: Settings, readings: Records, links: Links, chosen: Bools) -> None:
        chosen = chosen & ~self_loops(settings, links)
        # A row that was checked just before its stream changed detector may no longer fit.
        kinds = kinds_of(links, len(chosen))
        if settings.has_features and not settings.sums_edges:
            self.features.add(settings, readings, links, chosen & (kinds == FEATURE))
            return
        for unwanted, _ in unwanted_rows(settings, kinds, chosen.copy()):
            chosen &= ~unwanted
        if settings.sums_edges:
            self.features.add(settings, readings, as_features(settings, links), chosen)
            return
        chosen &= ~np.isnan(readings["value"])
        # One cell for each reading, unmerged, so that sums do not depend on the batches.
        records = np.empty(np.count_nonzero(chosen), CELL)
        records["index"] = settings.grid.index(readings["time"][chosen])
        records["value"] = readings["value"][chosen]
        for column, name in enumerate(KEY_FIELDS):
            records[name] = links.keys[chosen, column]
        self.pending = Cells.join([self.pending, Cells(tuple(links.names), records)])

    def counters_of(self, settings: Settings, links: Links) -> Records:
        return self.features.records_of(as_features(settings, links))

    def sum_into(self, settings: Settings, bins: Records) -> None:
        """Set the value of each of these closed bins of a sum."""
        if settings.sums_edges:
            self.pending = Cells.join([self.pending, self.features.sum_edges_into(settings, bins)])
        else:
            self.features.sum_into(settings, bins)

    def take_before(self, settings: Settings, stop: int) -> Cells:
        if settings.is_vector:
            return self.features.take_before(settings, stop)
        names, records = self.pending.names, self.pending.records
        cut = int(records["index"].searchsorted(stop))
        if cut:
            self.pending = Cells.of(names, records[cut:])
        return Cells.of(names, records[:cut])

    def pack(self) -> bytes:
        parts = (
            pack_cells(self.pending),
            self.features.packed(),
            pack_arrays(self.state),
            self.explanation,
            self.options_changed,
        )
        return msgspec.msgpack.encode(parts)

    @classmethod
    def unpack(cls, packed: bytes) -> "Network":
        pending, features, state, explanation, options_changed = msgspec.msgpack.decode(packed)
        return cls(
            unpack_cells(pending),
            OpenFeatures.unpack(*features),
            unpack_arrays(state),
            Explanation(**explanation),
            options_changed,
        )


def self_loops(settings: Settings, links: Links) -> Bools:
    """The readings from a node to itself, if the stream's detector leaves those out."""
    source, target = links.keys[:, SOURCE], links.keys[:, TARGET]
    dropped = isinstance(settings.method, NetworkDetector) and not settings.method.keeps_self_loops
    loops: Bools = (source == target) & (source != NONE) & dropped
    return loops
