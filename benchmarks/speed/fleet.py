"""A running service full of trained streams, each of which gets values of its own."""

import asyncio
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np
from redis import Redis

from benchmarks.speed.copies import PARTITIONS, TRAINED_BINS, Trained, copy_into
from benchmarks.speed.store import empty_store
from benchmarks.speed.traffic import INTERVAL, START, Kind, name_of
from tests.support.running import Running, eventually, running_service
from tocsin.store.keys import PartitionKeys

_SPIKE = 20  # times the stream's level


class Fleet:
    def __init__(self, service: Running, redis: Redis, kinds: list[Kind], size: int) -> None:
        self.service, self.redis, self.size = service, redis, size
        self.next_bin, self.start_seconds = TRAINED_BINS, 0.0
        self.names, self._random = list(map(name_of, range(size))), np.random.default_rng(0)
        own = [kinds[at % len(kinds)] for at in range(size)]
        self._places = {x: np.flatnonzero([each == x for each in own]) for x in dict.fromkeys(own)}
        self._fields = ["count" if kind.detector == "mmpp" else "value" for kind in own]

    def next_rows(self, spikes: float = 0) -> list[dict[str, object]]:
        """One new bin for every stream, with a spike in that share of them."""
        values, random = np.empty(self.size, object), self._random
        for kind, places in self._places.items():
            usual = kind.values(np.full(len(places), self.next_bin), random)
            values[places] = usual + _SPIKE * kind.level * (random.random(len(places)) < spikes)
        time = START + self.next_bin * INTERVAL
        self.next_bin += 1
        columns = zip(self.names, self._fields, values.tolist(), strict=True)
        return [{"stream": name, "time": time, field: value} for name, field, value in columns]

    def next_bodies(
        self, bins: int, rows_each: int, spikes: float = 0, shuffled: bool = False
    ) -> list[list[bytes]]:
        """For each group of streams, its requests in time order."""
        groups = [[] for _ in range(self.size // rows_each)]
        order = self._random.permutation(self.size).tolist() if shuffled else None
        for _ in range(bins):
            rows = self.next_rows(spikes)
            rows = [rows[at] for at in order] if order else rows
            for at, bodies in enumerate(groups):
                own = rows[at * rows_each : (at + 1) * rows_each]
                bodies.append(msgspec.json.encode(own if rows_each > 1 else own[0]))
        return groups

    def committed_bins(self) -> int:
        pipeline = self.redis.pipeline(transaction=False)
        for number in range(PARTITIONS):
            pipeline.hget(PartitionKeys(number).counts, "bins")
        return sum(int(each or 0) for each in pipeline.execute())


@contextmanager
def running_fleet(trained: Sequence[Trained], size: int, *arguments: object) -> Iterator[Fleet]:
    """`start_seconds` is the time from `serve` until a bin of every stream has been scored."""
    print(f"{time.strftime('%X')} Starting on {size:,} streams", file=sys.stderr)
    with empty_store() as (url, redis):
        asyncio.run(copy_into(url, trained, size))
        eventually(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
        began = time.perf_counter()
        with running_service("--redis-url", url, *arguments) as service:
            fleet = Fleet(service, redis, [each.kind for each in trained], size)
            rows = fleet.next_rows()
            for at in range(0, size, 10_000):
                assert "scored" not in service.post(rows[at : at + 10_000])
            fleet.start_seconds = time.perf_counter() - began
            yield fleet
