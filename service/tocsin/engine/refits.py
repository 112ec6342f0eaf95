"""When a stream's model is refitted, and the refit itself."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import msgspec
import numpy as np

from tocsin.domain.cells import unpack_cells
from tocsin.domain.entries import Fitted
from tocsin.domain.models import ModelVersion, RefitJob, RefitReason, pack_arrays, pack_memory
from tocsin.domain.settings import Settings, load_settings
from tocsin.engine.binning import spread_out
from tocsin.engine.silence import Reporting, keeps_to, learn_reporting
from tocsin_detectors.arrays import Bools, Ints, Record, Records
from tocsin_detectors.baseline.seasons import outline_of
from tocsin_detectors.contract import Detector, Series, TooLittleHistoryError
from tocsin_detectors.durations import HOUR, MINUTE
from tocsin_detectors.traffic import Cells, Traffic

# So that a review that starts at midnight has taken effect by the morning.
_REVIEW_DELAY = 3 * HOUR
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


def plan_review(name: str, settings: Settings, plan: Record, known: int) -> RefitJob:
    """A refit out of turn, which counts only if it finds other seasons than the `known` ones.

    Otherwise it would only teach the model the event that led to it.
    """
    due, job = int(plan["due"]), plan_refit(name, settings, plan, "schedule")
    plan["due"] = due
    plan["barrier"] = min(plan["barrier"], job.cut + settings.grid.bins_in(_REVIEW_DELAY))
    return msgspec.structs.replace(job, known_seasons=known)


def bins_wanted(job: RefitJob, base: ModelVersion | None, latest: Records | None = None) -> range:
    """Those since the `base` model, if that is enough. Ask again with them, as the `latest`.

    A gap among them, or data at an odd hour, may be a new habit of the sender.
    """
    settings, window = load_settings(job.settings), range(job.first, job.cut)
    if not (base and _goes_on_from(settings, base) and job.first <= base.cut < job.cut):
        return window
    if latest is None:
        return range(base.cut, job.cut)
    method = settings.method
    if not isinstance(method, Detector) or method.needs_window(
        base.with_memory, job.cut, settings.setup
    ):
        return window
    new = _series_of(settings, range(base.cut, job.cut), latest)
    is_usual = keeps_to(base.silence_limit, base.schedule, settings.grid, new)
    return range(base.cut, job.cut) if is_usual else window


def _goes_on_from(settings: Settings, base: ModelVersion) -> bool:
    return base.format == settings.method.format and base.fit_key == settings.fit_key


def _series_of(settings: Settings, bins: range, history: Records) -> Series:
    first, stop = history["index"].searchsorted([bins.start, bins.stop])
    return spread_out(settings, bins.start, bins.stop, history[first:stop], "observed")


def run_refit(
    job: RefitJob, history: Records, cells: Mapping[int, bytes], base: ModelVersion | None = None
) -> Fitted:
    """The answer to a job. It depends on the `bins_wanted`, the base, and a network's cells."""
    settings, bins = load_settings(job.settings), bins_wanted(job, base, history)
    series = _series_of(settings, bins, history)
    usable, excluded = learnable(settings, series)
    seen = int(np.count_nonzero(~np.isnan(usable.value)))
    if (
        base and bins.start > job.first
    ):  # Those before are taken to have been as full as the base's.
        seen += base.bins * (base.cut - job.first) // (base.cut - base.first)
    answer = partial(Fitted, job.stream, job.born, job.ticket, seen)
    if job.reason == "history" and seen < settings.warm_up:
        return answer()
    try:
        if not isinstance(method := settings.method, Detector):
            arrays = method.fit(_latest_traffic(usable, cells), settings.setup, seed_of(usable))
        elif base and _goes_on_from(settings, base):
            arrays = method.refit(base.with_memory, usable, settings.setup)
        else:
            arrays = method.fit(usable, settings.setup, seed_of(usable))
    except TooLittleHistoryError as error:
        return answer(error=str(error))
    if isinstance(method, Detector) and not all(_is_defined(arrays[x]) for x in method.stepped):
        return answer(error="the fit did not converge")
    if job.known_seasons is not None and job.known_seasons == outline_of(arrays["seasons"]):
        return answer()
    latest = slice(-settings.window, None)
    reporting: Reporting | ModelVersion | None = base
    if not reporting or bins.start == job.first:
        reporting = learn_reporting(settings, series[latest], excluded[latest])
    model = ModelVersion(
        born=job.born,
        format=settings.method.format,
        packed_arrays=pack_arrays({x: y for x, y in arrays.items() if x not in method.memory}),
        silence_limit=reporting.silence_limit,
        first=job.first,
        cut=job.cut,
        bins=seen,
        reason=job.reason,
        version=job.version,
        schedule=reporting.schedule,
        fit_key=settings.fit_key,
        packed_memory=pack_memory({x: y for x, y in arrays.items() if x in method.memory}),
    )
    return answer(model)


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


def seed_of(series: Series) -> int:
    """Rounded, as the last digits of a sum depend on the order of rows with equal times."""
    return zlib.crc32(series.value[~np.isnan(series.value)].astype(np.float32).tobytes())
