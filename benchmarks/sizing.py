"""The store's memory for an alarm event and for an idempotency key."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from redis import Redis

from benchmarks.running import table
from tests.running import running_service
from tocsin.store.embedded import embedded_server

_START, _BINS, _REQUESTS = 1_767_571_200, 100_000, 300


def report() -> str:
    with (
        TemporaryDirectory() as folder,
        embedded_server(Path(folder)) as store,
        Redis.from_url(store.url) as redis,
        running_service("--redis-url", store.url) as service,
    ):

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
    rows = [
        ["An alarm event", f"{event / 1000:.1f} kB"],
        ["An idempotency key, once and for each partition that it touches", f"{key:.0f} bytes"],
    ]
    return table(["For", "Memory"], rows)


if __name__ == "__main__":
    print(report())
