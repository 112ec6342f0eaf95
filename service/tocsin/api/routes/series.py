"""A stream's past bins, and the alarms that they would have raised under another budget."""

import asyncio
import math
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from tocsin.api.http.parameters import Time, time_of
from tocsin.api.http.problems import documented
from tocsin.api.http.stream_names import STREAM_PATH, Name
from tocsin.api.service import Existing, Served
from tocsin.domain.alarms import Alarm
from tocsin.domain.history import COLUMNS, thin
from tocsin.domain.settings import SettingsChange, resolve_settings
from tocsin.domain.times import EARLIEST, LATEST, format_time
from tocsin.engine.preview import preview

router = APIRouter(tags=["streams"])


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


class SeriesPage(BaseModel):
    stream: str
    interval: str
    bins: list[Bin]
    next: str | None = Field(description="The `since` of the next page.")


class Preview(BaseModel):
    false_alarms: str
    judged_from: str | None = Field(description="The replay warms up on the bins before this.")
    alarms: list[Alarm]


@router.get(f"{STREAM_PATH}/series", responses=documented(404, 422, 503))
async def get_series(
    name: Name,
    settings: Existing,
    service: Served,
    since: Time = None,
    until: Time = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 2000,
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
    bins = [
        Bin(
            time=format_time(start),
            **{
                column: None if math.isnan(x) else x
                for column, x in zip(COLUMNS, values, strict=True)
            },
        )
        for start, (_, *values) in zip(grid.start(page["index"]), page.tolist(), strict=True)
    ]
    more = since and len(history) > limit
    following = format_time(grid.start_of(history["index"][limit])) if more else None
    return SeriesPage(stream=name, interval=settings.interval, bins=bins, next=following)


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
    async with service.preview_turn:
        history = await service.streams.history(*span)
        cells = await service.streams.cells(*span) if settings.is_network else {}
        alarms, first = await asyncio.to_thread(preview, name, tried, history, cells)
    judged_from = None if first is None else format_time(grid.start_of(first))
    return Preview(false_alarms=tried.false_alarms, judged_from=judged_from, alarms=alarms)
