"""The store's and a detect worker's memory for a trained stream with a full history."""

import asyncio
import os
from dataclasses import dataclass

import numpy as np
from redis import Redis

from benchmarks.running import data_folder, table
from benchmarks.speed.copies import Trained, copy_into, train
from benchmarks.speed.store import empty_store
from benchmarks.speed.traffic import START, Kind, name_of
from benchmarks.speed.usage import processes_of, resident_bytes
from tests.support.running import running_service

_STREAMS = 4096


@dataclass(frozen=True)
class _Dodgers(Kind):
    def series(self, seconds: int, seed: int = 0) -> np.ndarray:
        file = data_folder() / "dodgers" / "Dodgers.data"
        counts = np.loadtxt(file, int, delimiter=",", usecols=1, max_rows=seconds // self.interval)
        return np.where(counts < 0, None, counts)


def _worker_bytes(url: str, redis: Redis) -> int:
    with running_service("--redis-url", url) as service:
        # These rows reach every partition, so the answer comes once all are loaded.
        service.post([{"stream": name_of(at), "time": START, "value": 1} for at in range(200)])
        return resident_bytes(processes_of(service, redis))["detect"]


def _sizes(trained: Trained, empty_worker: int) -> list[str]:
    with empty_store() as (url, redis):
        before = redis.info("memory")["used_memory"]
        asyncio.run(copy_into(url, [trained], _STREAMS))
        whole = (redis.info("memory")["used_memory"] - before) / _STREAMS
        keys = (next(redis.scan_iter(f"*:{part}:*", 1000)) for part in ("chunks", "models"))
        parts = [redis.memory_usage(key, samples=0) for key in keys]
        worker = (_worker_bytes(url, redis) - empty_worker) / _STREAMS
    return [f"{size / 1000:.1f} kB" for size in (whole, *parts, worker)]


def report() -> str:
    kinds = {
        f"`mmpp`, 5 minutes, about {x:,} a bin": Kind("mmpp", x) for x in (3, 100, 500, 50_000)
    }
    if os.environ.get("TOCSIN_DATA"):
        kinds["`mmpp`, 5 minutes, the Dodgers ramp"] = _Dodgers("mmpp", 0)
    kinds |= {
        "`gauge`, 5 minutes, three digits": Kind("gauge", 100),
        "`gauge`, 5 minutes, all 16 digits": Kind("gauge", 100, rounded=False),
        "`mmpp`, 1 minute, about 20 a bin": Kind("mmpp", 20, interval=60),
        "`gauge`, 1 minute, three digits": Kind("gauge", 100, interval=60),
        "`mmpp`, hourly, about 1,200 a bin": Kind("mmpp", 1200, interval=3600),
    }
    trained = train([*kinds.values()])
    with empty_store() as (url, redis):
        empty = _worker_bytes(url, redis)
    rows = [[x, *_sizes(each, empty)] for x, each in zip(kinds, trained, strict=True)]
    return table(["Stream", "In all", "Older history", "Four models", "Detect worker"], rows)
