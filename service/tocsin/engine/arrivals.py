"""Requests that follow one another in a log, joined so that a cohort takes them in one call."""

from collections import deque
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tocsin.domain.entries import READING, Entry, Rows
from tocsin_detectors.arrays import Ints, Records

# Large requests gain nothing by it, and would overrun a commit together.
_MOST_NUMBERS = 5000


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

    def part(self, at: int) -> Rows:
        """The rows of one stream."""
        own, terms, links = slice(self.starts[at], self.stops[at]), self.terms, self.terms.links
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


def _is_plain(rows: Rows) -> bool:
    small = len(rows.packed_readings) <= _MOST_NUMBERS * READING.itemsize
    return small and rows.received is not None and not (rows.history or rows.node_names)
