"""The store's memory for an alarm event, an idempotency key and the history of `gamma`."""

import numpy as np

from benchmarks.running import table
from benchmarks.speed.store import empty_store
from tests.support.running import running_service

_START, _BINS, _REQUESTS = 1_767_571_200, 100_000, 300
_GAMMA_BINS = 400_000  # more than it keeps


def report() -> str:
    with empty_store() as (url, redis), running_service("--redis-url", url) as service:

        def size_of(pattern: str) -> int:
            return sum(redis.memory_usage(key, samples=0) or 0 for key in redis.scan_iter(pattern))

        counts = np.random.default_rng(0).poisson(100, _BINS)
        counts[500::500] *= 5
        service.put("spiky", interval="5m")
        service.post({"stream": "spiky", "time": _START - 300 * _BINS, "series": counts.tolist()})
        event = size_of("*{hub}*") / int(service.events("now")["next"])
        for number in range(_REQUESTS):
            row, key = {"stream": "keyed", "count": 1}, {"Idempotency-Key": str(number)}
            service.http.post("/v1/observations", json=row, headers=key)
        key = size_of("*request:*") / _REQUESTS / 2
        packets = np.random.default_rng(0).negative_binomial(3, 0.2, _GAMMA_BINS)
        service.put("packets", detector="gamma", interval="10ms")
        service.post({"stream": "packets", "time": _START, "series": packets.tolist()})
        service.flush("packets")  # It comes after the last bins have moved to their chunks.
        gamma = size_of("*:packets")
    rows = [
        ["A `gamma` stream, at the default window", f"{gamma / 1000:.0f} kB"],
        ["An alarm event", f"{event / 1000:.1f} kB"],
        ["An idempotency key, once and for each partition that it touches", f"{key:.0f} bytes"],
    ]
    return table(["For", "Memory"], rows)
