"""The entries of a partition's log: everything that can happen to a stream."""

from typing import TypeAlias

import msgspec
import numpy as np

from tocsin.domain.alerting.alarms import Remark
from tocsin.domain.input.flows import FLOW, Flows
from tocsin.domain.input.links import Links
from tocsin.domain.log.models import ModelVersion, RefitReason
from tocsin_detectors.arrays import Bools, Ints, Records

READING = np.dtype([("time", "<i8"), ("value", "<f8")])
CLOSED_BIN = np.dtype([("index", "<i8"), ("value", "<f8")])
_NAME_BYTES = 64


class _Entry(msgspec.Struct, tag=True, frozen=True):
    pass


class Rows(_Entry, frozen=True):
    """One request's readings for some streams, each stream's in time order."""

    streams: list[str]
    packed_sizes: bytes
    packed_readings: bytes
    received: int | None  # by the clock; None when no clock is involved
    history: bool = False
    node_names: list[str] = msgspec.field(default_factory=list)
    packed_keys: bytes = b""
    samples: bool = False  # a reading that is no newer than its series is a repeat
    distinct: bool = False  # it is history that is known to repeat none of the stream's readings

    @classmethod
    def of(
        cls,
        streams: list[str],
        sizes: Ints,
        readings: Records,
        received: int | None = None,
        history: bool = False,
        links: Links | None = None,
        samples: bool = False,
    ) -> "Rows":
        names, keys = (
            (list(links.names), links.keys.astype("<i4").tobytes()) if links else ([], b"")
        )
        packed_sizes = sizes.astype("<i4").tobytes()
        return cls(
            streams, packed_sizes, readings.tobytes(), received, history, names, keys, samples
        )

    @property
    def links(self) -> Links | None:
        keys = np.frombuffer(self.packed_keys, "<i4").reshape(-1, 4)
        return Links(self.node_names, keys) if self.node_names else None

    @property
    def sizes(self) -> Ints:
        return np.frombuffer(self.packed_sizes, "<i4").astype(np.int64)

    @property
    def readings(self) -> Records:
        return np.frombuffer(self.packed_readings, READING)

    def part(self, chosen: slice | Ints | Bools) -> "Rows":
        """Some of the readings of an entry for one stream."""
        links = self.links
        return self._with(self.readings[chosen], links and links[chosen])

    def merged_with(self, later: "Rows") -> "Rows":
        """Two entries for one stream, on the later one's terms."""
        readings, own, other = np.append(self.readings, later.readings), self.links, later.links
        order = np.argsort(readings["time"], kind="stable")
        return later._with(readings[order], own and other and own.followed_by(other)[order])

    def _with(self, readings: Records, links: Links | None) -> "Rows":
        terms = self.received, self.history, links, self.samples
        rows = Rows.of(self.streams, np.array([len(readings)]), readings, *terms)
        return msgspec.structs.replace(rows, distinct=self.distinct)


class FlowRows(_Entry, frozen=True):
    """One request's flow records, in the order of their starts."""

    streams: list[str]  # that they feed. The first holds their open bins.
    hosts: list[str]
    packed_records: bytes
    received: int | None
    history: bool = False

    @property
    def stream(self) -> str:
        return self.streams[0]

    @property
    def flows(self) -> Flows:
        return Flows(self.hosts, np.frombuffer(self.packed_records, FLOW))


class Derived(_Entry, frozen=True):
    """One stream's measure of some closed bins of flows. It is parked, and never in the log."""

    stream: str
    rows: Rows
    talkers: Rows  # who sent and received most of it, and on what port
    until: int  # the time before which all bins are closed


class Amendment(_Entry, frozen=True):
    """One stream's measure of more flows, for bins that their source has closed. It is parked."""

    stream: str
    rows: Rows


class Tick(_Entry, frozen=True):
    """The clock has reached this time."""

    now: int


class Configure(_Entry, frozen=True):
    """Create a stream or change its settings."""

    stream: str
    settings: str


class Delete(_Entry, frozen=True):
    stream: str


class Flush(_Entry, frozen=True):
    stream: str


class Refit(_Entry, frozen=True):
    """Fit a model before the next bin is judged."""

    stream: str
    reason: RefitReason


class Rollback(_Entry, frozen=True):
    stream: str
    model: ModelVersion


class Feedback(_Entry, frozen=True):
    stream: str
    alarm: str  # as JSON
    remark: Remark
    time: int


class Unexpect(_Entry, frozen=True):
    """Forget all that was marked as expected."""

    stream: str


class Fitted(_Entry, frozen=True):
    """The answer to a refit job: a model, or why there is none."""

    stream: str
    born: int
    ticket: int
    bins: int = 0  # how many in the window had data
    model: ModelVersion | None = None
    error: str | None = None


class Closed(_Entry, frozen=True):
    """Bins that a waiting stream has yet to judge. It is parked, and never in the log."""

    stream: str
    packed_bins: bytes = b""


Command: TypeAlias = Flush | Refit | Rollback | Feedback | Unexpect
Parkable: TypeAlias = Derived | Amendment | Closed
Entry: TypeAlias = Rows | FlowRows | Tick | Configure | Delete | Command | Fitted | Parkable


def weight_of(entry: Entry) -> int:
    """About how many bytes an entry's readings take in the store, while they wait."""
    if isinstance(entry, Rows):
        names = 1 + len(entry.streams) + len(entry.node_names)
        return len(entry.packed_readings) + len(entry.packed_keys) + _NAME_BYTES * names
    if isinstance(entry, FlowRows):
        return len(entry.packed_records) + _NAME_BYTES * len(entry.hosts) // 4
    if isinstance(entry, Derived):
        return weight_of(entry.rows) + weight_of(entry.talkers)
    if isinstance(entry, Amendment):
        return weight_of(entry.rows)
    return len(entry.packed_bins) if isinstance(entry, Closed) else 0


class Parked(msgspec.Struct, frozen=True):
    """An entry, or one stream's part of it, that waits for the stream's next model."""

    stream: str
    place: int  # in the stream's queue
    sequence: int  # in the log
    entry: Entry
