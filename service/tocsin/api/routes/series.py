"""A stream's bins, past and to come, and the alarms that another budget would have raised."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from tocsin.api.http.parameters import Time, time_of
from tocsin.api.http.problems import documented
from tocsin.api.http.stream_names import STREAM_PATH, Name
from tocsin.api.service import Existing, Served
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.errors import InputError
from tocsin.domain.log.history import COLUMNS, thin
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import EARLIEST, LATEST, format_time
from tocsin.engine.judging.forecast import forecast
from tocsin.engine.offline.preview import preview
from tocsin.engine.state.status import next_bin_of
from tocsin_detectors.arrays import Records
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid

router = APIRouter(tags=["streams"])

_MOST_BINS = 100_000
# By default a forecast is of a day, within these numbers of bins.
_BINS_AHEAD = (35, 1440)


class Bin(BaseModel):
    """A value is null where the bin is missing, or was not judged. Verdicts are rounded."""

    time: str
    observed: float | None
    expected: float | None
    lower: float | None
    upper: float | None
    score: float | None
    p_value: float | None = Field(None, description="For a vector.", exclude_if=lambda x: x is None)
    gamma: float | None = Field(None, description="For a vector.", exclude_if=lambda x: x is None)
    of: float | None = Field(
        None,
        description="For a ratio, whose other values are shares.",
        exclude_if=lambda x: x is None,
    )


class SeriesPage(BaseModel):
    stream: str
    interval: str
    bins: list[Bin]
    next: str | None = Field(description="The `since` of the next page.")


class Ahead(BaseModel):
    """The values are null where the stream is not expected to report."""

    time: str
    expected: float | None
    lower: float | None
    upper: float | None


class Forecast(BaseModel):
    stream: str
    interval: str
    bins: list[Ahead]


class Preview(BaseModel):
    false_alarms: str
    judged_from: str | None = Field(description="The replay warms up on the bins before this.")
    alarms: list[Alarm]


def _rows(bins: Records, columns: Sequence[str], grid: Grid) -> Iterator[dict[str, Any]]:
    for start, values in zip(grid.start(bins["index"]), bins[list(columns)].tolist(), strict=True):
        numbers = {
            name: None if math.isnan(x) else x for name, x in zip(columns, values, strict=True)
        }
        yield {"time": format_time(start), **numbers}


@router.get(f"{STREAM_PATH}/series", responses=documented(404, 422, 503))
async def get_series(
    name: Name,
    settings: Existing,
    service: Served,
    since: Time = None,
    until: Time = None,
    limit: Annotated[int, Query(ge=1, le=_MOST_BINS)] = 2000,
    thinned: Annotated[
        bool, Query(description="Cover the whole range, with its extremes.")
    ] = False,
) -> SeriesPage:
    """Closed bins in time order: the first from `since`, or without it the latest."""
    grid = settings.grid
    first = grid.bin_at(time_of("since", since, EARLIEST))
    stop = grid.bin_at(time_of("until", until, LATEST) - 1) + 1
    history = await service.streams.history(name, first, stop)
    history = thin(history, limit) if thinned else history
    page = history[:limit] if since else history[-limit:]
    bins = [Bin(**each) for each in _rows(page, COLUMNS, grid)]
    more = since and len(history) > limit
    following = format_time(grid.start_of(history["index"][limit])) if more else None
    return SeriesPage(stream=name, interval=settings.interval, bins=bins, next=following)


@router.get(f"{STREAM_PATH}/forecast", responses=documented(404, 409, 422, 503))
async def get_forecast(
    name: Name, settings: Existing, service: Served, until: Time = None
) -> Forecast:
    """What is expected from the first bin that is not closed. By default, of about a day."""
    if settings.is_network or settings.stride > 1:
        raise InputError(f"{settings.detector} expects no value of each bin, so it has no forecast")
    active = await service.active_model(name, settings)
    if not (active and active.model.can_judge(settings.method)):
        raise HTTPException(409, "the stream has no model yet")
    grid, first = settings.grid, next_bin_of(active.state)
    usual = min(max(grid.bins_in(DAY), _BINS_AHEAD[0]), _BINS_AHEAD[1])
    stop = grid.bin_at(min(time_of("until", until, grid.start_of(first + usual)), LATEST) - 1) + 1
    if not 0 < stop - first <= _MOST_BINS:
        raise InputError(
            f"until must be after {format_time(grid.start_of(first))}, where the closed bins end, "
            f"by at most {_MOST_BINS:,} bins"
        )
    ahead = await asyncio.to_thread(forecast, *active, range(first, stop))
    bins = [Ahead(**each) for each in _rows(ahead, ("expected", "lower", "upper"), grid)]
    return Forecast(stream=name, interval=settings.interval, bins=bins)


@router.get(f"{STREAM_PATH}/preview", responses=documented(404, 422, 503))
async def get_preview(
    name: Name,
    settings: Existing,
    service: Served,
    false_alarms: Annotated[
        str | None, Query(description="By default, the stream's own.", examples=["1/7d"])
    ] = None,
) -> Preview:
    """The alarms that the kept history would have raised. Nothing is changed."""
    change = SettingsChange.parse({"false_alarms": false_alarms} if false_alarms else {})
    tried, grid = resolve_settings(change, settings), settings.grid
    span = name, grid.bin_at(EARLIEST), grid.bin_at(LATEST)
    now = time.time_ns() // 1000
    async with service.preview_turn:
        history = await service.streams.history(*span)
        cells = await service.streams.cells(*span) if settings.is_network else {}
        alarms, first = await asyncio.to_thread(preview, name, tried, history, cells, now)
    judged_from = None if first is None else format_time(grid.start_of(first))
    return Preview(false_alarms=tried.false_alarms, judged_from=judged_from, alarms=alarms)
