"""Refits and backfills."""

import time
from collections.abc import Callable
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


def _fits_of(kind: Kind) -> list[Callable[[], object]]:
    """A fit of the whole window, and a refit of its model as that falls due."""
    settings = settings_of(detector=kind.detector, interval=f"{INTERVAL}s")
    method, setup, size = settings.method, settings.setup, 6 * WEEK // INTERVAL
    series = Series(START // INTERVAL, kind.series(7 * WEEK).astype(float))
    fit = partial(method.fit, series[:size], setup, 0)
    model, new = fit(), series[size : size + method.refit_period(settings.grid)]

    def refit() -> object:
        return method.needs_window(model, new, setup), method.fit_many([(model, new)], setup)

    return [fit, refit]


def _refits() -> str:
    rows = []
    for counts, gauge in zip(kinds_of("mmpp"), kinds_of("gauge"), strict=True):
        fits = [
            partial(fit_poisson_hmm, counts.series(6 * WEEK)),
            *_fits_of(counts),
            *_fits_of(gauge),
        ]
        runs = [[timeit(fit, number=1) for fit in fits] for _ in range(_RUNS)]
        theirs, *ours = map(median, zip(*runs, strict=True))
        each = (f"{1000 * x:.1f} ms ({theirs / x:.0f}x as fast)" for x in ours)
        rows.append([counts.level, f"{1000 * theirs:.0f} ms", *each])
    return table(["Level", "PoissonHMM", "`mmpp`: fit", "Refit", "`gauge`: fit", "Refit"], rows)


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
