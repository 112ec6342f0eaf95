"""How long the overview's requests take among many streams, against few."""

import time
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.running import table
from tests.support.running import running_service

_SIZES, _AT_ONCE, _REPEATS = (1000, 100_000), 1000, 15
_QUERIES = {
    "The first page": {},
    "A later page": {"cursor": "host-500/"},
    "A search with one match": {"search": "host-999/"},
    "A search with none": {"search": "nowhere"},
}


def report() -> str:
    seconds, made = {name: [] for name in _QUERIES}, 0
    with TemporaryDirectory() as folder, running_service("--data-dir", folder) as service:
        for size in _SIZES:
            for first in range(made, size, _AT_ONCE):
                names = (f"host-{number}/requests" for number in range(first, first + _AT_ONCE))
                service.post(
                    [{"stream": x, "time": 1_767_571_200, "series": [1] * 5} for x in names]
                )
            made = size
            for name, query in _QUERIES.items():
                times = []
                for _ in range(_REPEATS):
                    began = time.perf_counter()
                    service.http.get("/v1/streams", params={"recent": 40, "limit": 50} | query)
                    times.append(time.perf_counter() - began)
                seconds[name].append(median(times))
    rows = [[name, *(f"{x * 1000:.0f} ms" for x in found)] for name, found in seconds.items()]
    return table(["Request", *(f"{size:,} streams" for size in _SIZES)], rows)
