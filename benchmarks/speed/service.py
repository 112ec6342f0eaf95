"""The tables of the service under load."""

import numpy as np

from benchmarks.running import table
from benchmarks.speed.copies import Trained, soon_due, train
from benchmarks.speed.fleet import running_fleet
from benchmarks.speed.latency import alarm_latency
from benchmarks.speed.references import half_space_trees
from benchmarks.speed.throughput import Load, Throughput, through_bare_route, through_service
from benchmarks.speed.traffic import WEEK, kinds_of
from benchmarks.speed.usage import processes_of, resident_bytes

_FEW, _MANY, _ROWS_EACH, _CONNECTIONS = 10_000, 100_000, 1000, 10
_RUNS = 3
_BUSY_ROLES = ("api", "detect", "store")


def _middle(runs: list[Throughput]) -> Throughput:
    return sorted(runs, key=lambda run: run.rate)[len(runs) // 2]


def _row(title: str, runs: list[Throughput], against: str) -> list[str]:
    middle, rates = _middle(runs), [run.rate for run in runs]
    spread = f" ({min(rates):,.0f} to {max(rates):,.0f})" if len(runs) > 1 else ""
    used = (f"{middle.microseconds[role]:.1f}" for role in _BUSY_ROLES)
    return [title, f"{middle.rate:,.0f}{spread}", against, *used, f"{middle.lag:.1f} s"]


def _beside_references(trained: list[Trained], rows: list, sizes: list) -> float:
    """Runs of the service and of its references take turns, as a machine's speed drifts."""
    kind, runs, trees, bare = trained[2].kind, [], [], []
    with running_fleet(trained, _FEW) as fleet:
        for _ in range(_RUNS):
            runs.append(
                through_service(fleet, load := Load.on(fleet, 150, _ROWS_EACH, _CONNECTIONS))
            )
            trees.append(half_space_trees(kind.series(16 * WEEK)))
            bare.append(through_bare_route(load))
        quicker = through_bare_route(load, "msgspec")
        rate, trees, bare = _middle(runs).rate, np.median(trees), np.median(bare)
        against = f"{rate / trees:.1f}x HalfSpaceTrees ({trees:,.0f}); "
        against += f"{rate / bare:.2f} of the bare route ({bare:,.0f}; {quicker:,.0f} with msgspec)"
        rows.append(_row(f"{_FEW:,} `{kind.detector}` streams", runs, against))
        sizes.append(_size_row(fleet, kind.detector))
    return rate


def _size_row(fleet, detector: str) -> list[str]:
    resident = resident_bytes(processes_of(fleet.service, fleet.redis))
    each = fleet.redis.info("memory")["used_memory"] / fleet.size
    sizes = (f"{size / 1e6:,.0f} MB" for size in resident.values())
    return [
        f"{fleet.size:,} `{detector}`",
        f"{each / 1000:.1f} kB",
        *sizes,
        f"{fleet.start_seconds:.0f} s",
    ]


def _other_senders(trained: list[Trained], rate: float, rows: list) -> None:
    with running_fleet(trained, _FEW) as fleet:
        for title, query, shuffled in (
            ("`mmpp`, requests that mix streams at random", b"", True),
            ("`mmpp`, each request with `wait=true`", b"?wait=true", False),
        ):
            load = Load.on(fleet, 100, _ROWS_EACH, _CONNECTIONS, shuffled=shuffled)
            run = through_service(fleet, load, query)
            rows.append(_row(title, [run], f"{run.rate / rate:.2f} of the first row"))
        runs, bare = [], []
        for _ in range(_RUNS):
            runs.append(through_service(fleet, load := Load.on(fleet, 2, 1, 32)))
            bare.append(through_bare_route(load))
        bare = np.median(bare)
        against = f"{_middle(runs).rate / bare:.2f} of the bare route ({bare:,.0f})"
        rows.append(_row("`mmpp`, one observation a request, 32 connections", runs, against))


def _many(trained: list[Trained], rate: float, rows: list, sizes: list) -> None:
    with running_fleet(trained, _MANY) as fleet:
        # One run, long enough for the store to rewrite its log of 3 GB.
        run = through_service(fleet, Load.on(fleet, 80, _ROWS_EACH, _CONNECTIONS))
        rows.append(
            _row(f"{_MANY:,} `mmpp` streams", [run], f"{run.rate / rate:.2f} of the first row")
        )
        sizes.append(_size_row(fleet, "mmpp"))


def _latencies(trained: list[Trained], rate: float) -> str:
    some = [soon_due(each, 2) for each in trained] + trained * 24
    every, rows = [soon_due(each, 10) for each in trained], []
    for share, title, streams in (
        (2, "None", trained),
        (2, "400", some),
        (2, f"All {_FEW:,}", every),
        (10, "400", some),
        (10, f"All {_FEW:,}", every),
    ):
        with running_fleet(streams, _FEW) as fleet:
            found = alarm_latency(fleet, rate / share)
        times = (f"{x:,.0f} ms" for x in np.percentile(found.milliseconds, [50, 99, 100]))
        refits = f"{found.refits} and {found.queued:,}"
        load = f"1/{share}: {found.rate:,.0f} a second"
        busy = f"{found.cores:.1f}", f"{found.ping_milliseconds.mean():.1f} ms"
        rows.append([load, title, f"{len(found.milliseconds):,}", *times, refits, *busy])
    heading = ["Share of full load", "Refits due", "Alarms", "Median", "p99", "Slowest"]
    return table([*heading, "Refits done, and left", "Cores", "Store's ping"], rows)


def report() -> str:
    trained, rows, sizes = train([*kinds_of("mmpp"), *kinds_of("gauge")]), [], []
    counts, gauges = trained[:4], trained[4:]
    rate = _beside_references(counts, rows, sizes)
    _many(counts, rate, rows, sizes)
    latencies = _latencies(counts, rate)
    _other_senders(counts, rate, rows)
    _beside_references(gauges, rows, sizes)
    used = (f"`{role}` µs" for role in _BUSY_ROLES)
    resident = ("`api`", "`detect`", "`refit`", "Store")
    return "\n".join(
        [
            table(["Load", "Observations a second", "Ratio", *used, "Lag"], rows),
            latencies,
            table(["Streams", "Store, each", *resident, "Start"], sizes),
        ]
    )
