"""Requests that follow one another in a log, joined so that a cohort takes them in one call."""

import struct
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeGuard

import numpy as np

from tocsin.domain.log.entries import READING, Entry, Rows
from tocsin_detectors.arrays import Ints, Records
from tocsin_detectors.durations import MINUTE, SECOND

# Large requests gain nothing by it, and would overrun a commit together.
_MOST_NUMBERS = 5000
_MOST_JOINED = 64  # readings of a stream. If it waits, they are stored again with each new one.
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


def joinable(first: Rows, following: deque[tuple[int, Entry]]) -> list[list[Rows]]:
    """The request, and those that may join it, which are taken off the queue.

    Those in one list are successive reports of the same streams, and no stream is in two lists.
    """
    reports, names = {first.streams[0]: [first]}, set(first.streams)
    while following and isinstance(entry := following[0][1], Rows):
        if not (_is_plain(first) and _is_plain(entry) and entry.samples == first.samples):
            break
        if names.isdisjoint(entry.streams):
            names.update(entry.streams)
            reports[entry.streams[0]] = [entry]
        elif (earlier := reports.get(entry.streams[0])) and _is_next_report(earlier, entry):
            earlier.append(entry)
        else:
            break
        following.popleft()
    return list(reports.values())


def _is_next_report(earlier: list[Rows], new: Rows) -> bool:
    last, size = earlier[-1], len(new.streams) * READING.itemsize
    is_alike = len(last.packed_readings) == len(new.packed_readings) == size
    # They are taken to have arrived together, which must not pass for a lag.
    is_close = (new.received or 0) - (earlier[0].received or 0) < SECOND
    if not (is_alike and is_close and len(earlier) < _MOST_JOINED and last.streams == new.streams):
        return False
    return bool((last.readings["time"] < new.readings["time"]).all())


def stacked(reports: list[Rows]) -> Rows:
    """One of the lists of `joinable`, as one request."""
    if len(reports) == 1:
        return reports[0]
    last, packed = reports[-1], b"".join([each.packed_readings for each in reports])
    readings = np.frombuffer(packed, READING).reshape(len(reports), -1).T.tobytes()
    sizes = len(reports).to_bytes(4, "little") * len(last.streams)
    return Rows(last.streams, sizes, readings, last.received, samples=last.samples)


def is_joinable(entry: Entry) -> TypeGuard[Rows]:
    return isinstance(entry, Rows) and _is_plain(entry)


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
