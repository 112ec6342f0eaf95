"""Refits and backfills."""

import time
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from timeit import timeit

from benchmarks.running import table
from benchmarks.speed.references import fit_poisson_hmm, half_space_trees
from benchmarks.speed.traffic import INTERVAL, START, WEEK, Kind, kinds_of
from tests.support.running import running_service
from tests.support.timeline import settings_of
from tocsin_detectors.contract import Series

_RUNS, _BACKFILL_WEEKS = 5, 26


def _refits() -> str:
    rows = []
    for counts, gauge in zip(kinds_of("mmpp"), kinds_of("gauge"), strict=True):
        fits = [partial(fit_poisson_hmm, counts.series(6 * WEEK))]
        for kind in (counts, gauge):
            settings = settings_of(detector=kind.detector, interval=f"{INTERVAL}s")
            history = Series(START // INTERVAL, kind.series(6 * WEEK).astype(float))
            fits.append(partial(settings.method.fit, history, settings.setup, 0))
        runs = [[timeit(fit, number=1) for fit in fits] for _ in range(_RUNS)]
        theirs, *ours = map(median, zip(*runs, strict=True))
        each = (f"{1000 * x:.0f} ms ({theirs / x:.1f}x as fast)" for x in ours)
        rows.append([counts.level, f"{1000 * theirs:.0f} ms", *each])
    return table(["Level", "PoissonHMM", "`mmpp`", "`gauge`"], rows)


def _backfills() -> str:
    rows = []
    with TemporaryDirectory() as folder, running_service("--data-dir", folder) as service:
        service.post({"stream": "first", "time": START, "series": [1] * 500})
        for detector in ("mmpp", "gauge"):
            series = Kind(detector, 100).series(_BACKFILL_WEEKS * WEEK)
            for title, query in (("judged", {}), ("`history=true`", {"history": "true"})):
                service.put(name := f"{detector} {title}", detector=detector, interval="5m")
                row = {"stream": name, "time": START, "series": series.tolist()}
                began = time.perf_counter()
                assert "scored" not in service.post(row, **query)
                rate, trees = len(series) / (time.perf_counter() - began), half_space_trees(series)
                fits, against = service.get(name)["model"], f"{rate / trees:.2f}x ({trees:,.0f})"
                rows.append([f"`{detector}`, {title}", fits, f"{rate:,.0f}", against])
    return table(["Backfill", "Fits", "Bins a second", "Against HalfSpaceTrees"], rows)


def report() -> str:
    return f"{_refits()}\n{_backfills()}"
