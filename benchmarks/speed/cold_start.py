"""New streams that all start together, timed until their bins are scored and their fits done."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
import uvloop

from benchmarks.running import table
from benchmarks.speed.load import post_all
from benchmarks.speed.references import half_space_trees
from benchmarks.speed.traffic import INTERVAL, START, WEEK, Kind, name_of
from benchmarks.speed.usage import processes_of, processor_seconds
from tests.support.deployments import cluster
from tests.support.running import Running, eventually, running_service

_ROWS_EACH, _FIRST_BINS = 1000, 300
_ROLES = ("api", "detect", "refit")
_REAL = {"mmpp": "dodgers/Dodgers.data", "gauge": "nab/realAWSCloudwatch"}


def distinct_series(detector: str, size: int, bins: int) -> np.ndarray:
    """A row for each stream. With `TOCSIN_DATA`, every fourth is a stretch of real data."""
    random = np.random.default_rng(0)
    levels, offsets = np.geomspace(3, 500, size), random.integers(WEEK // INTERVAL, size=size)
    kinds = (Kind(detector, level) for level in random.permutation(levels))
    rows = np.array(
        [x.values(y + np.arange(bins), random) for x, y in zip(kinds, offsets, strict=True)]
    )
    if folder := os.environ.get("TOCSIN_DATA"):
        path = Path(folder) / _REAL[detector]
        files = sorted(path.glob("*.csv")) if path.is_dir() else [path]
        real = np.concatenate([np.loadtxt(x, delimiter=",", skiprows=1, usecols=1) for x in files])
        real = real[real >= 0]
        for row in rows[::4]:
            row[:] = real[(first := random.integers(len(real) - bins)) : first + bins]
    return rows


def bodies_of(detector: str, series: np.ndarray, first: int = 0) -> list[list[bytes]]:
    """For each group of streams, a request for each bin."""
    field = "count" if detector == "mmpp" else "value"
    return [
        [
            msgspec.json.encode(
                [
                    {"stream": name_of(at + x), "time": START + number * INTERVAL, field: value}
                    for x, value in enumerate(values)
                ]
            )
            for number, values in enumerate(series[at : at + _ROWS_EACH].T.tolist(), first)
        ]
        for at in range(0, len(series), _ROWS_EACH)
    ]


@contextmanager
def fresh_service(on_cluster: bool = False) -> Iterator[Running]:
    with TemporaryDirectory() as name, ExitStack() as stack:
        (config := Path(name) / "rules.yaml").write_text("rules: [{settings: {interval: 5m}}]")
        store = ["--data-dir", f"{name}/data"]
        if on_cluster:
            store = ["--redis-url", stack.enter_context(cluster(Path(name))).url]
        yield stack.enter_context(running_service("--config", config, *store))


def timed(service: Running, detector: str, series: np.ndarray, first: int = 0) -> list[str]:
    """The rate, its ratio to HalfSpaceTrees, the fits a stream, and the seconds of each role."""
    shares = bodies_of(detector, series, first)
    processes, fits = processes_of(service, None), service.metric("refits_total")
    trees = half_space_trees(series[:100].ravel())
    used, began = processor_seconds(processes), time.perf_counter()
    uvloop.run(post_all(service.url, [share[:-1] for share in shares]))
    uvloop.run(post_all(service.url, [share[-1:] for share in shares], b"?wait=true"))
    wanted = len(series) * (first + series.shape[1] - 2)
    while service.metric("bins_closed_total") < wanted or service.metric("refits_queued"):
        time.sleep(0.2)  # A scrape takes the service's time too.
    rate, used = series.size / (time.perf_counter() - began), processor_seconds(processes) - used
    trees = (trees + half_space_trees(series[:100].ravel())) / 2
    fits = (service.metric("refits_total") - fits) / len(series)
    return [
        f"{rate:,.0f}",
        f"{rate / trees:.2f}",
        f"{fits:.1f}",
        *(f"{used[x]:.1f}" for x in _ROLES),
    ]


HEADING = [
    "Streams",
    "A second",
    "Times HalfSpaceTrees",
    "Fits each",
    *(f"`{x}` s" for x in _ROLES),
]


def _mature(detector: str) -> list[str]:
    """Each is loaded with six weeks of history, and then has a week of bins, with its refit."""
    history, period = 6 * WEEK // INTERVAL, WEEK // INTERVAL
    series = distinct_series(detector, _ROWS_EACH, history + period)
    with fresh_service() as service:
        for at, values in enumerate(series[:, :history].tolist()):
            service.put(name_of(at), detector=detector)
            row = {"stream": name_of(at), "time": START, "series": values}
            service.post(row, history="true", wait=at % 100 == 99)
        eventually(lambda: time.sleep(1) or not service.metric("refits_queued"), 3600)
        title = f"{_ROWS_EACH:,} mature `{detector}`, for a refit period"
        return [title, *timed(service, detector, series[:, history:], history)]


def report() -> str:
    rows = []
    for size, on_cluster in ((1000, False), (1000, True), (10_000, False)):
        for detector in ("mmpp", "gauge"):
            with fresh_service(on_cluster) as service:
                title = f"{size:,} new `{detector}`" + ", on a Cluster of three" * on_cluster
                series = distinct_series(detector, size, _FIRST_BINS)
                rows.append([title, *timed(service, detector, series)])
    return table(HEADING, [*rows, _mature("mmpp"), _mature("gauge")])
