"""The tables of the service under load.

A machine's speed drifts, so the two sides of every ratio are measured in turns.
"""

import numpy as np

from benchmarks.running import table
from benchmarks.speed.copies import Trained, soon_due, train
from benchmarks.speed.fleet import Fleet, running_fleet
from benchmarks.speed.latency import alarm_latency
from benchmarks.speed.references import half_space_trees
from benchmarks.speed.throughput import Load, Throughput, through_bare_route, through_service
from benchmarks.speed.traffic import WEEK, Kind, kinds_of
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


def _load(fleet: Fleet, bins: int, shuffled: bool = False) -> Load:
    return Load.on(fleet, bins, _ROWS_EACH, _CONNECTIONS, shuffled=shuffled)


def _full_rate(fleet: Fleet, bins: int) -> float:
    return through_service(fleet, _load(fleet, bins)).rate


def _beside_references(fleet: Fleet, kind: Kind, rows: list, sizes: list) -> None:
    runs, trees, bare, quicker = [], [], [], []
    for _ in range(_RUNS):
        runs.append(through_service(fleet, load := _load(fleet, 150)))
        trees.append(half_space_trees(kind.series(16 * WEEK)))
        bare.append(through_bare_route(load))
        quicker.append(through_bare_route(load, "msgspec"))
    rate, (trees, bare, quicker) = _middle(runs).rate, np.median([trees, bare, quicker], axis=1)
    against = f"{rate / trees:.1f}x HalfSpaceTrees ({trees:,.0f}); "
    against += f"{rate / bare:.2f} of the bare route ({bare:,.0f}; {quicker:,.0f} with msgspec)"
    rows.append(_row(f"{_FEW:,} `{kind.detector}` streams", runs, against))
    sizes.append(_size_row(fleet, kind.detector))


def _size_row(fleet: Fleet, detector: str) -> list[str]:
    resident = resident_bytes(processes_of(fleet.service, fleet.redis))
    each = fleet.redis.info("memory")["used_memory"] / fleet.size
    sizes = (f"{size / 1e6:,.0f} MB" for size in resident.values())
    return [
        f"{fleet.size:,} `{detector}`",
        f"{each / 1000:.1f} kB",
        *sizes,
        f"{fleet.start_seconds:.0f} s",
    ]


def _other_senders(fleet: Fleet, rows: list) -> None:
    usual, mixed, waiting, single, bare = [], [], [], [], []
    for _ in range(_RUNS):
        mixed.append(through_service(fleet, _load(fleet, 50, shuffled=True)))
        usual.append(_full_rate(fleet, 50))
        waiting.append(through_service(fleet, _load(fleet, 50), b"?wait=true"))
        single.append(through_service(fleet, load := Load.on(fleet, 2, 1, 32)))
        bare.append(through_bare_route(load))
    for title, runs, name, rate in (
        ("requests that mix streams at random", mixed, "the usual load", np.median(usual)),
        ("each request with `wait=true`", waiting, "the usual load", np.median(usual)),
        ("one observation a request, 32 connections", single, "the bare route", np.median(bare)),
    ):
        against = f"{_middle(runs).rate / rate:.2f} of {name} ({rate:,.0f})"
        rows.append(_row(f"`mmpp`, {title}", runs, against))


def _many(few: Fleet, trained: list[Trained], rows: list, sizes: list) -> None:
    with running_fleet(trained, _MANY) as fleet:
        # One run, long enough for the store to rewrite its log of 3 GB.
        load, before = _load(fleet, 80), _full_rate(few, 150)
        run = through_service(fleet, load)
        sizes.append(_size_row(fleet, "mmpp"))
    rate = (before + _full_rate(few, 150)) / 2
    against = f"{run.rate / rate:.2f} of {_FEW:,} streams ({rate:,.0f})"
    rows.append(_row(f"{_MANY:,} `mmpp` streams", [run], against))


def _latencies(usual: Fleet, trained: list[Trained]) -> str:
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
            found = alarm_latency(fleet, _full_rate(usual, 100) / share)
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
    with running_fleet(counts, _FEW) as fleet:
        _beside_references(fleet, counts[2].kind, rows, sizes)
        _other_senders(fleet, rows)
        _many(fleet, counts, rows, sizes)
        latencies = _latencies(fleet, counts)
        assert not fleet.service.metric("refits_total")
    with running_fleet(gauges, _FEW) as fleet:
        _beside_references(fleet, gauges[2].kind, rows, sizes)
    used = (f"`{role}` µs" for role in _BUSY_ROLES)
    resident = ("`api`", "`detect`", "`refit`", "Store")
    return "\n".join(
        [
            table(["Load", "Observations a second", "Ratio", *used, "Lag"], rows),
            latencies,
            table(["Streams", "Store, each", *resident, "Start"], sizes),
        ]
    )
