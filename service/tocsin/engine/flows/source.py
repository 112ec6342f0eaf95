"""One source of flows: records go in, and each stream's readings come out as bins close."""

from collections.abc import Iterator

import msgspec
import numpy as np

from tocsin.domain.input.flows import CLUMPING, Flows, parts_of
from tocsin.domain.log.entries import Derived, Rows
from tocsin.engine.flows.measures import Measures, rows_of
from tocsin.engine.flows.memory import Hosts, new_contacts
from tocsin.engine.flows.seen import Seen
from tocsin.engine.flows.table import CELL, Table
from tocsin.engine.flows.volumes import STEP, VOLUMES, close_before, joined, with_flows
from tocsin_detectors.grid import Grid

_RECORDS_AT_ONCE = 100_000


class FlowSource(msgspec.Struct, array_like=True):
    streams: list[str] = []
    hosts: list[str] = []
    packed_cells: bytes = b""
    packed_steps: bytes = b""
    contacts: bytes = b""
    known: Hosts = msgspec.field(default_factory=Hosts)
    closed_until: int = -(2**62)
    seen: Seen = msgspec.field(default_factory=Seen)
    lateness: int = 0  # how far behind its records have lately come

    def add(self, streams: list[str], flows: Flows, grid: Grid) -> None:
        """Records that start in open bins."""
        self.streams = list(dict.fromkeys([*self.streams, *streams]))
        table, steps = self._table, np.frombuffer(self.packed_steps, STEP)
        for at in range(0, len(flows.records), _RECORDS_AT_ONCE):
            is_whole = len(flows.records) <= _RECORDS_AT_ONCE
            part = flows if is_whole else flows[at : at + _RECORDS_AT_ONCE]
            table, steps = table.adding(part, grid), with_flows(steps, part.records, grid)
        self._keep(table)
        self.packed_steps = steps.tobytes()

    def close(self, stop: int, grid: Grid) -> Iterator[Derived]:
        """The bins before `stop`, for each stream but the one that reads single records."""
        (table, rest), self.closed_until = self._table.split(stop), stop
        self._keep(rest)
        index, volumes, steps = close_before(np.frombuffer(self.packed_steps, STEP), stop)
        self.packed_steps, measures = steps.tobytes(), Measures(table, grid)
        is_new, self.contacts = new_contacts(self.contacts, table, measures.opens_pair)
        known = self.known.look_up(table)
        for stream in self.streams:
            if (measure := measure_of(stream)) == CLUMPING:
                continue
            weights = measures.weights(measure, is_new, known)
            if measure in VOLUMES:
                rows = rows_of(grid.start(index), volumes[measure])
            elif measure in ("graph", "totals"):
                rows = measures.network(known, as_totals=measure == "totals")
            else:
                rows = measures.shape() if measure == "shape" else measures.sums(weights)
            yield Derived(stream, rows, measures.talkers(weights), grid.start_of(stop))

    def amend(self, streams: list[str], flows: Flows, stop: int, grid: Grid) -> list[Derived]:
        """What records that start before bin `stop`, which have closed, make on their own."""
        alone = FlowSource()
        alone.add(streams, flows, grid)
        found = list(alone.close(stop, grid))
        # Those that went on into open bins still carry traffic there.
        self.packed_steps = joined(
            np.frombuffer(self.packed_steps + alone.packed_steps, STEP)
        ).tobytes()
        return found

    @property
    def _table(self) -> Table:
        return Table(self.hosts, np.frombuffer(self.packed_cells, CELL))

    def _keep(self, table: Table) -> None:
        self.hosts, self.packed_cells = list(table.hosts), table.cells.tobytes()


def measure_of(stream: str) -> str:
    parts = parts_of(stream)
    assert parts
    return parts[1]


def counts_of(flows: Flows) -> Rows:
    return rows_of(flows.records["start"], flows.records["flows"])


def derive_alone(streams: list[str], flows: Flows, grid: Grid) -> list[Derived]:
    """What these records make on their own."""
    source = FlowSource()
    source.add(streams, flows, grid)
    return list(source.close(grid.bin_at(flows.records["start"][-1]) + 1, grid))
