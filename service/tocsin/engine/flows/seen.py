"""Which flow records a source has had before, so that a file which is sent twice counts once.

It keeps the smallest fingerprints of all records (a bottom-k sketch), and the smallest of each
recent request. Until the sketch is full, that is exact. From then on it is a sample, and a record
outside it is taken to be like its nearest neighbour in time that is inside.
"""

import zlib

import msgspec
import numpy as np
from numpy.typing import NDArray

from tocsin.domain.input.flows import Flows
from tocsin_detectors.arrays import Bools, Ints

Fingerprints = NDArray[np.uint64]

_SKETCH, _REQUESTS = 16_384, 4096
_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def fingerprints_of(flows: Flows) -> Fingerprints:
    records = flows.records
    hosts = np.array([zlib.crc32(each.encode()) for each in flows.hosts], np.uint64)
    columns = [hosts[records["source"]], hosts[records["target"]]]
    columns += [records[x].astype(np.int64).view(np.uint64) for x in ("start", "length", "port")]
    columns += [records[x].copy().view(np.uint64) for x in ("flows", "packets", "bytes")]
    mixed = np.zeros(len(records), np.uint64)
    for column in columns:
        mixed = (mixed ^ column) * _MIXER
        mixed = (mixed ^ mixed >> _HALF) * _MIXER
    return mixed


class Seen(msgspec.Struct, array_like=True):
    sketch: bytes = b""
    requests: bytes = b""
    unremembered: tuple[int, int] = (0, -1)  # the times of the records from before the sketch

    def add(self, prints: Fingerprints) -> None:
        sketch = np.frombuffer(self.sketch, np.uint64)
        self.sketch = np.union1d(sketch, prints[prints <= self._largest])[:_SKETCH].tobytes()
        self.requests = (self.requests + prints.min().tobytes())[-_REQUESTS * prints.itemsize :]

    def repeats(self, prints: Fingerprints, starts: Ints) -> Bools:
        """Of records in the order of their starts."""
        is_known = np.isin(prints, np.frombuffer(self.sketch + self.requests, np.uint64))
        sampled = np.flatnonzero(is_known | (prints <= self._largest))
        if len(sampled):
            halfway = (sampled[1:] + sampled[:-1]) // 2
            is_known = is_known[sampled[halfway.searchsorted(np.arange(len(prints)))]]
        found: Bools = is_known | (starts >= self.unremembered[0]) & (
            starts <= self.unremembered[1]
        )
        return found

    @property
    def _largest(self) -> int:
        """Every fingerprint up to this one has been kept."""
        sketch = np.frombuffer(self.sketch, np.uint64)
        return int(sketch[-1]) if len(sketch) == _SKETCH else 2**64 - 1
