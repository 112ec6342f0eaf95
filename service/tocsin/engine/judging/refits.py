"""When a stream's model is refitted, and the refit itself."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from tocsin.domain.errors import describe_error
from tocsin.domain.input.cells import unpack_cells
from tocsin.domain.log.entries import Fitted
from tocsin.domain.log.models import ModelVersion, RefitJob, RefitReason, pack_arrays, pack_memory
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.binning.bins import spread_out
from tocsin.engine.judging.silence import Reporting, keeps_to, learn_reporting
from tocsin_detectors.arrays import Bools, Ints, Record, Records
from tocsin_detectors.contract import Detector, Model, Series, TooLittleHistoryError, seed_of
from tocsin_detectors.durations import MINUTE
from tocsin_detectors.traffic import Cells, Traffic

_FINE_BINS = 10 * MINUTE
# A fit on a large network uses only as many of the latest bins as it takes to pass this.
_MOST_CELLS = 5_000_000


def refit_period(settings: Settings, age: int) -> int:
    """A young stream refits whenever its history has grown by a third, and an old one less often.

    A few more fine bins say little, so those wait for at least another warm-up's worth.
    """
    method, is_fine = settings.method, settings.grid.width < _FINE_BINS
    least = settings.warm_up if is_fine and method.has_seasons else settings.warm_up // 4
    return min(max(age // 3, least, 1), method.refit_period(settings.grid) * settings.stride)


def refit_delay(period: int) -> int:
    """A live stream goes on with its old model for so long that it rarely has to wait."""
    return max(period // 8, 1)


def age_of(plan: Record) -> int:
    return int(plan["next_bin"] - plan["first_bin"])


def plan_refit(name: str, settings: Settings, plan: Record, reason: RefitReason) -> RefitJob:
    """Cut a refit here, and fix the bin at which it takes effect."""
    cut, period = int(plan["next_bin"]), refit_period(settings, age_of(plan))
    delay = refit_delay(period) if reason == "schedule" and plan["version"] else 0
    plan["due"], plan["barrier"] = cut + period, cut + delay
    first = max(cut - settings.fit_span, int(plan["first_bin"]))
    return job_for(name, settings, plan, first, cut, reason)


def job_for(
    name: str, settings: Settings, plan: Record, first: int, cut: int, reason: RefitReason
) -> RefitJob:
    """From here on, the stream awaits no other answer."""
    plan["ticket"] += 1
    plan["for_history"] = reason == "history"
    return RefitJob(name, int(plan["born"]), int(plan["ticket"]), settings.text, first, cut, reason)


def bins_wanted(job: RefitJob, base: ModelVersion | None, latest: Records | None = None) -> range:
    """Those since the `base` model, if that is enough. Ask again with them, as the `latest`.

    A gap among them, or data at an odd hour, may be a new habit of the sender.
    """
    settings, window = load_settings(job.settings), range(job.first, job.cut)
    if not (base and base.packed_memory and _goes_on_from(settings, base)):
        return window
    if not job.first < base.cut < job.cut:
        return window
    since = range(base.cut, job.cut)
    if latest is None:
        return since
    method, new = settings.method, _series_of(settings, since, latest)
    assert isinstance(method, Detector)
    is_usual = keeps_to(base.silence_limit, base.schedule, settings.grid, new)
    if is_usual and not method.needs_window(
        base.with_memory, learnable(settings, new)[0], settings.setup
    ):
        return since
    return window


def _goes_on_from(settings: Settings, base: ModelVersion) -> bool:
    return base.format == settings.method.format and base.fit_key == settings.fit_key


def _series_of(settings: Settings, bins: range, history: Records) -> Series:
    first, stop = history["index"].searchsorted([bins.start, bins.stop])
    return spread_out(settings, bins.start, bins.stop, history[first:stop], "observed")


@dataclass(frozen=True)
class Refit:
    """A job, with all that its answer depends on."""

    job: RefitJob
    bins: range  # as `bins_wanted` gives them
    history: Records
    cells: Mapping[int, bytes]  # of a network
    base: ModelVersion | None = None


def run_refits(refits: Sequence[Refit], on_fault: Callable[[str, Exception], None]) -> list[Fitted]:
    """Those with the same settings are fitted in one call. Every job gets an answer."""
    alike, answers = defaultdict[str, list[Refit]](list), dict[int, Fitted]()
    for each in refits:
        alike[each.job.settings].append(each)
    waiting = [*alike.values()]
    while waiting:
        try:
            answers.update(zip(map(id, group := waiting.pop()), _run_alike(group), strict=True))
        except Exception as error:
            if len(group) > 1:  # Find which of them it raised on.
                waiting += ([each] for each in group)
            else:
                on_fault((job := group[0].job).stream, error)
                answers[id(group[0])] = failure(job, describe_error(error))
    return [answers[id(each)] for each in refits]


def failure(job: RefitJob, cause: str) -> Fitted:
    return Fitted(job.stream, job.born, job.ticket, error=cause)


def _run_alike(refits: list[Refit]) -> list[Fitted]:
    settings = load_settings(refits[0].job.settings)
    readings = [_Reading.of(settings, each) for each in refits]
    wanted = [x for x in readings if x.refit.job.reason != "history" or x.seen >= settings.warm_up]
    try:
        models = dict(zip(map(id, wanted), _fit(settings, wanted), strict=True))
    except TooLittleHistoryError as error:
        if len(refits) > 1:
            raise
        return [readings[0].answer(error=str(error))]
    return [x.fitted(settings, models[id(x)]) if id(x) in models else x.answer() for x in readings]


@dataclass(frozen=True)
class _Reading:
    """The bins that a refit reads."""

    refit: Refit
    series: Series
    usable: Series
    excluded: Bools
    seen: int  # the bins with data in its whole window

    @classmethod
    def of(cls, settings: Settings, refit: Refit) -> "_Reading":
        job, base = refit.job, refit.base
        series = _series_of(settings, refit.bins, refit.history)
        usable, excluded = learnable(settings, series)
        seen = int(np.count_nonzero(~np.isnan(usable.value)))
        if base and series.first > job.first:  # Earlier ones count as being as full as the base's.
            seen += base.bins * (base.cut - job.first) // (base.cut - base.first)
        return cls(refit, series, usable, excluded, seen)

    def answer(self, model: ModelVersion | None = None, error: str | None = None) -> Fitted:
        job = self.refit.job
        return Fitted(job.stream, job.born, job.ticket, self.seen, model, error)

    def fitted(self, settings: Settings, arrays: Model) -> Fitted:
        job, method, latest = self.refit.job, settings.method, slice(-settings.window, None)
        if isinstance(method, Detector) and not all(_is_defined(arrays[x]) for x in method.stepped):
            return self.answer(error="the fit did not converge")
        reporting: Reporting | ModelVersion | None = self.refit.base
        if not reporting or self.series.first == job.first:
            reporting = learn_reporting(settings, self.series[latest], self.excluded[latest])
        model = ModelVersion(
            born=job.born,
            format=method.format,
            packed_arrays=pack_arrays({x: y for x, y in arrays.items() if x not in method.memory}),
            silence_limit=reporting.silence_limit,
            first=job.first,
            cut=job.cut,
            bins=self.seen,
            reason=job.reason,
            version=job.version,
            schedule=reporting.schedule,
            fit_key=settings.fit_key,
            packed_memory=pack_memory({x: y for x, y in arrays.items() if x in method.memory}),
        )
        return self.answer(model)


def _fit(settings: Settings, readings: list[_Reading]) -> list[Model]:
    if not isinstance(method := settings.method, Detector):
        return [
            method.fit(_latest_traffic(x.usable, x.refit.cells), settings.setup, seed_of(x.usable))
            for x in readings
        ]
    bases = (each.refit.base for each in readings)
    earlier = (x.with_memory if x and _goes_on_from(settings, x) else None for x in bases)
    tasks = [*zip(earlier, (each.usable for each in readings), strict=True)]
    return method.fit_many(tasks, settings.setup) if tasks else []


def _latest_traffic(totals: Series, packed: Mapping[int, bytes]) -> Traffic:
    parts, room, first = [], _MOST_CELLS, totals.first
    seen = ~np.isnan(totals.value)
    for index in reversed(totals.index[seen].tolist()):
        if room < 0:
            first = index + 1
            break
        if index in packed:
            parts.append(unpack_cells(packed[index]))
            room -= len(parts[-1].records)
    kept = totals.index >= first
    return Traffic(totals.index[kept], seen[kept], Cells.join(parts))


def _is_defined(array: Records) -> bool:
    whole = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize)
    return not any(np.isnan(whole.take(x, 1).view(y)).any() for x, y in _floats_in(array.dtype))


@cache
def _floats_in(dtype: np.dtype[Any]) -> list[tuple[Ints, str]]:
    """For each type of float, which bytes of a record hold one. Fields are too many to visit."""

    def mark(array: Records, kind: str) -> None:
        for name in array.dtype.names or ():
            mark(array[name], kind)
        if array.dtype == kind:
            array.view(f"i{array.itemsize}")[...] = -1

    marked = {kind: np.zeros(1, dtype) for kind in ("f4", "f8")}
    for kind, record in marked.items():
        mark(record, kind)
    return [(record.view(np.uint8).nonzero()[0], kind) for kind, record in marked.items()]


def learnable(settings: Settings, series: Series) -> tuple[Series, Bools]:
    """The series without the bins that the calendar rules out, and which those are."""
    excluded = settings.calendar.excludes(settings.grid, series.index)
    return replace(series, value=np.where(excluded, np.nan, series.value)), excluded
