"""Requests that follow one another in a log, joined so that a cohort takes them in one call."""

import struct
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from tocsin.domain.entries import READING, Entry, Rows
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.durations import MINUTE

# Large requests gain nothing by it, and would overrun a commit together.
_MOST_NUMBERS = 5000
_MOST_JOINED = 64  # readings of a waiting stream, which are stored again with each that is added
_TIME = struct.Struct("<q")


@dataclass(frozen=True)
class Arrivals:
    """No stream is in two of the requests, so joining them changes nothing for any."""

    terms: Rows  # the first request, whose terms the others share
    streams: list[str]
    received: Ints  # per stream, like the next two
    starts: Ints
    stops: Ints
    readings: Records

    @classmethod
    def of(cls, requests: list[Rows]) -> "Arrivals":
        sizes = np.frombuffer(b"".join([each.packed_sizes for each in requests]), "<i4")
        readings = bytearray().join([each.packed_readings for each in requests])
        received = np.array([each.received or 0 for each in requests])
        stops = sizes.cumsum(dtype=np.int64)
        return cls(
            requests[0],
            list(chain.from_iterable([each.streams for each in requests])),
            received.repeat([len(each.streams) for each in requests]),
            stops - sizes,
            stops,
            np.frombuffer(readings, READING),
        )

    @cached_property
    def _packed(self) -> bytes:
        return self.readings.tobytes()

    @cached_property
    def _bounds(self) -> list[int]:
        return [0, *(self.stops * READING.itemsize).tolist()]

    def part(self, at: int) -> Rows:
        """The rows of one stream."""
        if _is_plain(terms := self.terms):
            streams, readings = [self.streams[at]], self._packed[slice(*self._bounds[at : at + 2])]
            return _plain(streams, readings, int(self.received[at]), terms.samples)
        own, links = slice(self.starts[at], self.stops[at]), terms.links
        return Rows.of(
            [self.streams[at]],
            np.array([own.stop - own.start]),
            self.readings[own],
            None if terms.received is None else int(self.received[at]),
            terms.history,
            links[own] if links else None,
            terms.samples,
        )


def joinable(first: Rows, following: deque[tuple[int, Entry]]) -> list[Rows]:
    """The request, and those that may join it, which are taken off the queue."""
    requests, names = [first], set(first.streams)
    while following and isinstance(entry := following[0][1], Rows):
        alike = _is_plain(first) and _is_plain(entry) and entry.samples == first.samples
        if not (alike and names.isdisjoint(entry.streams)):
            break
        names.update(entry.streams)
        requests.append(entry)
        following.popleft()
    return requests


def joined(earlier: Rows, later: Rows) -> Rows | None:
    """Two entries of one stream as one, if that changes nothing."""
    if not (_is_plain(earlier) and _is_plain(later) and earlier.samples == later.samples):
        return None
    first, second = earlier.packed_readings, later.packed_readings
    # They are taken to have arrived together, which must not make old news of any.
    is_close = (earlier.received or 0) // MINUTE == (later.received or 0) // MINUTE
    is_next = _TIME.unpack_from(first, -READING.itemsize) < _TIME.unpack_from(second)
    if not (is_close and is_next and len(first) < _MOST_JOINED * READING.itemsize):
        return None
    return _plain(later.streams, first + second, later.received, later.samples)


def _plain(streams: list[str], readings: bytes, received: int | None, samples: bool) -> Rows:
    size = (len(readings) // READING.itemsize).to_bytes(4, "little")
    return Rows(streams, size, readings, received, samples=samples)


def _is_plain(rows: Rows) -> bool:
    small = len(rows.packed_readings) <= _MOST_NUMBERS * READING.itemsize
    return small and rows.received is not None and not (rows.history or rows.node_names)
