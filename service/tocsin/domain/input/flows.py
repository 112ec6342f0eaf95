"""Flow records, and the streams that one source of them feeds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Ints, Records

# `source` began the conversation. `opened` leaves out the records that are replies.
WEIGHTS = ("flows", "opened", "packets", "bytes", "syn", "rst")
FLOW = np.dtype(
    [
        *((name, "<i8") for name in ("start", "length")),
        *((name, "<i4") for name in ("source", "target", "port")),  # The port may be NONE.
        *((name, "<f8") for name in WEIGHTS),
    ]
)
SOURCE_LABEL = "flow_source"
PREFIX = "flows::"
OWNER = "flows"  # the stream whose state holds its source's open bins, and whose clock closes them
CLUMPING = "clumping"

MEASURES = (
    *(OWNER, "packets", "bytes", "syn", "rst"),
    *("largest_pair", "surge", "fan_out", "fan_in", "ports"),
    *("shape", "graph", "totals", CLUMPING),
)
_NAME = re.compile(f"{PREFIX}(.+)/({'|'.join(MEASURES)})")


@dataclass(frozen=True)
class Flows:
    hosts: Sequence[str]
    records: Records  # Their sources and targets are positions in `hosts`.

    def __getitem__(self, chosen: slice | Ints | Bools) -> "Flows":
        """With only the hosts that those records name."""
        records = self.records[chosen].copy()
        used, places = np.unique([records["source"], records["target"]], return_inverse=True)
        records["source"], records["target"] = places.reshape(2, -1)
        return Flows([self.hosts[at] for at in used.tolist()], records)


def stream_of(source: str, measure: str) -> str:
    return f"{PREFIX}{source}/{measure}"


def parts_of(stream: str) -> tuple[str, str] | None:
    """The source and the measure, if the stream is derived from flows.

    >>> parts_of("flows::lan/fan_in"), parts_of("flows::lan/other")
    (('lan', 'fan_in'), None)
    """
    found = _NAME.fullmatch(stream)
    return (found[1], found[2]) if found else None


def placement_of(stream: str) -> str:
    """What picks its partition. A source's streams share one, so that one commit feeds them all."""
    parts = stream.startswith(PREFIX) and parts_of(stream)
    return stream_of(parts[0], OWNER) if parts else stream
