"""The store's memory for a stream, an alarm event and an idempotency key."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from redis import Redis

from benchmarks.running import table
from tests.running import eventually, running_service
from tocsin.store.embedded import embedded_server

_START, _WEEK = 1_767_571_200, 7 * 86_400
_STREAMS, _REQUESTS = 8, 300


def report() -> str:
    with (
        TemporaryDirectory() as folder,
        embedded_server(Path(folder)) as store,
        Redis.from_url(store.url) as redis,
        running_service("--redis-url", store.url) as service,
    ):

        def size_of(pattern: str) -> int:
            return sum(redis.memory_usage(key, samples=0) or 0 for key in redis.scan_iter(pattern))

        def growth(work: Callable[[], None]) -> int:
            before = size_of("*")
            work()
            eventually(
                lambda: service.metric("refits_queued") == service.metric("backlog_entries") == 0
            )
            time.sleep(1)
            return size_of("*") - before

        def fill(detector: str, seconds: int) -> None:
            for number in range(_STREAMS):
                name, bins = f"{detector} {seconds} {number}", 8 * _WEEK // seconds
                service.put(name, detector=detector, interval=f"{seconds}s")
                counts = np.random.default_rng(number).poisson(100, bins)
                counts[500::500] *= 5
                service.post({"stream": name, "time": _START, "series": counts.tolist()})

        rows = []
        for detector, seconds in (("mmpp", 3600), ("mmpp", 300), ("gauge", 300)):
            alarms = size_of("*{hub}*")
            size = growth(lambda: fill(detector, seconds)) - size_of("*{hub}*") + alarms  # noqa: B023
            rows.append(
                [
                    f"A `{detector}` stream of {seconds // 60}-minute bins",
                    f"{size / _STREAMS / 1000:.0f} kB",
                ]
            )
        events = int(service.events("now")["next"])
        rows.append(["An alarm event", f"{size_of('*{hub}*') / events / 1000:.1f} kB"])
        for number in range(_REQUESTS):
            row, key = {"stream": "keyed", "count": 1}, {"Idempotency-Key": str(number)}
            service.http.post("/v1/observations", json=row, headers=key)
        each = size_of("*request:*") / _REQUESTS / 2
        rows.append(
            ["An idempotency key, once and for each partition that it touches", f"{each:.0f} bytes"]
        )
    return table(["For", "Memory"], rows)


if __name__ == "__main__":
    print(report())
