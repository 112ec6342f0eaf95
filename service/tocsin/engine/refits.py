"""When a stream's model is refitted, and the refit itself."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from tocsin.domain.cells import unpack_cells
from tocsin.domain.entries import Fitted
from tocsin.domain.models import ModelVersion, RefitJob, RefitReason, pack_arrays
from tocsin.domain.settings import Settings, load_settings
from tocsin.engine.binning import spread_out
from tocsin.engine.silence import learn_reporting
from tocsin_detectors.arrays import Bools, Record, Records
from tocsin_detectors.contract import Detector, Series, TooLittleHistoryError
from tocsin_detectors.durations import HOUR, MINUTE
from tocsin_detectors.seasons.model import outline_of
from tocsin_detectors.traffic import Cells, Traffic

# So that a review that starts at midnight has taken effect by the morning.
_REVIEW_DELAY = 3 * HOUR
_FINE_BINS = 10 * MINUTE
# A fit on a large network uses only as many of the latest bins as it takes to pass this.
_MOST_CELLS = 5_000_000


def refit_period(settings: Settings, plan: Record) -> int:
    """A young stream refits whenever its history has grown by a third; an old one weekly.

    A few more fine bins say little, so those wait for at least another warm-up's worth.
    """
    age, is_fine = int(plan["next_bin"] - plan["first_bin"]), settings.grid.width < _FINE_BINS
    least = settings.warm_up if is_fine and settings.method.has_seasons else settings.warm_up // 4
    return min(max(age // 3, least, 1), max(settings.window // 6, 1))


def plan_refit(name: str, settings: Settings, plan: Record, reason: RefitReason) -> RefitJob:
    """Cut a refit here, and fix the bin at which it takes effect."""
    cut, period = int(plan["next_bin"]), refit_period(settings, plan)
    # A live stream goes on with its old model for long enough that it rarely has to wait.
    delay = max(period // 8, 1) if reason == "schedule" and plan["version"] else 0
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


def run_refit(job: RefitJob, history: Records, cells: Mapping[int, bytes]) -> Fitted:
    """The answer to a job. It depends on the history alone, and for a network on its cells."""
    settings = load_settings(job.settings)
    inside = history[(history["index"] >= job.first) & (history["index"] < job.cut)]
    series = spread_out(settings, job.first, job.cut, inside, "observed")
    usable, excluded = learnable(settings, series)
    seen = ~np.isnan(series.value[~excluded])
    answer = partial(Fitted, job.stream, job.born, job.ticket, int(seen.sum()))
    if job.reason == "history" and seen.sum() < settings.warm_up:
        return answer()
    try:
        if isinstance(method := settings.method, Detector):
            arrays = method.fit(usable, settings.setup, seed_of(usable))
        else:
            arrays = method.fit(_latest_traffic(usable, cells), settings.setup, seed_of(usable))
    except TooLittleHistoryError as error:
        return answer(error=str(error))
    if isinstance(method, Detector) and not all(_is_defined(arrays[x]) for x in method.stepped):
        return answer(error="the fit did not converge")
    if job.known_seasons is not None and job.known_seasons == outline_of(arrays["seasons"]):
        return answer()
    latest = slice(-settings.window, None)
    reporting = learn_reporting(settings, series[latest], excluded[latest])
    model = ModelVersion(
        born=job.born,
        format=settings.method.format,
        packed_arrays=pack_arrays(arrays),
        silence_limit=reporting.silence_limit,
        first=job.first,
        cut=job.cut,
        bins=int(seen.sum()),
        reason=job.reason,
        version=job.version,
        schedule=reporting.schedule,
        fit_key=settings.fit_key,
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
    fields = array.dtype.names
    return all(_is_defined(array[name]) for name in fields) if fields else not np.isnan(array).any()


def learnable(settings: Settings, series: Series) -> tuple[Series, Bools]:
    """The series without the bins that the calendar rules out, and which those are."""
    excluded = settings.calendar.excludes(settings.grid, series.index)
    return replace(series, value=np.where(excluded, np.nan, series.value)), excluded


def seed_of(series: Series) -> int:
    """Rounded, as the last digits of a sum depend on the order of rows with equal times."""
    return zlib.crc32(series.value[~np.isnan(series.value)].astype(np.float32).tobytes())
