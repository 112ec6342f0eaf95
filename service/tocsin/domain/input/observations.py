"""Observations as they arrive, before they meet their streams' settings."""

import re
from dataclasses import dataclass, field

from tocsin.domain.errors import RowProblem
from tocsin.domain.input.links import Links
from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Shape

MAX_NAME_BYTES = 512
# Above any 64-bit counter, and small enough that sums of squares stay finite.
MAX_MAGNITUDE = 1e20
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def name_problem(name: str) -> str | None:
    """Why this text cannot name a stream, if it cannot."""
    if not name:
        return "the stream name is empty"
    if found := _UNPRINTABLE.search(name):
        return f"the stream name holds the unprintable character {found[0]!a}"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"the stream name is longer than {MAX_NAME_BYTES} bytes"
    return None


@dataclass(frozen=True)
class Observations:
    """Well-formed rows in columns, one element per number, and the rows that were not."""

    # Per stream, in order of first appearance.
    names: list[str]
    shapes: list[Shape]
    # Per number.
    stream: Ints  # position in `names`
    time: Ints  # microseconds since 1970
    local: Bools  # the time had no offset, so it is on the wall clock of the stream's zone
    offset: Ints  # bins after `time`: the position in a `series`, else 0
    value: Floats  # NaN where the sender said that there is no reading
    row: Ints  # where it stood in the input, from 1

    links: Links | None = None  # None if no row names a node
    of: Floats | None = None  # per number, NaN where it has none; None if none has
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by stream name
    problems: list[RowProblem] = field(default_factory=list)
