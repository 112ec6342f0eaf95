"""Observations a second, from the first request until the last is scored and committed."""

import time
from collections import Counter
from dataclasses import dataclass

import uvloop

from benchmarks.speed.bare import running_bare
from benchmarks.speed.fleet import Fleet
from benchmarks.speed.load import post_all, share_out
from benchmarks.speed.usage import processes_of, processor_seconds
from tests.support.running import eventually


@dataclass(frozen=True)
class Load:
    shares: list[list[bytes]]  # each connection's requests
    observations: int

    @classmethod
    def on(cls, fleet: Fleet, bins: int, rows_each: int, connections: int, **how: bool) -> "Load":
        groups = fleet.next_bodies(bins, rows_each, **how)
        return cls(share_out(groups, connections), bins * fleet.size)


@dataclass(frozen=True)
class Throughput:
    rate: float
    microseconds: Counter[str]  # of the processor, for each observation and by role
    lag: float  # seconds from the last answer to the last commit


def through_service(fleet: Fleet, load: Load, query: bytes = b"") -> Throughput:
    processes = processes_of(fleet.service, fleet.redis)
    # Each observation closes one bin.
    wanted, before = fleet.committed_bins() + load.observations, processor_seconds(processes)
    began = time.perf_counter()
    uvloop.run(post_all(fleet.service.url, load.shares, query))
    accepted = time.perf_counter()
    eventually(lambda: fleet.committed_bins() >= wanted)
    ended, used = time.perf_counter(), processor_seconds(processes) - before
    assert fleet.committed_bins() == wanted
    each = Counter({role: 1e6 * seconds / load.observations for role, seconds in used.items()})
    return Throughput(load.observations / (ended - began), each, ended - accepted)


def through_bare_route(load: Load, decoder: str = "json") -> float:
    with running_bare(decoder) as url:
        uvloop.run(post_all(url, [share[:3] for share in load.shares]))
        began = time.perf_counter()
        uvloop.run(post_all(url, load.shares))
        return load.observations / (time.perf_counter() - began)
