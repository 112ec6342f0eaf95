"""Streams: their settings and status."""

import math
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from tocsin.api.http.access import permits, require
from tocsin.api.http.problems import documented
from tocsin.api.http.stream_names import STREAM_PATH, Name
from tocsin.api.service import Existing, Served, Service
from tocsin.domain.errors import InputError
from tocsin.domain.log.entries import Flush, Unexpect
from tocsin.domain.settings.rules import changed_settings
from tocsin.domain.settings.streams import HISTORY_KEYS, Settings, SettingsChange, load_settings
from tocsin.engine.judging.forecast import summary_of
from tocsin.engine.state.status import Status, next_bin_of, status_of
from tocsin.store.partition.log import Receipt

router = APIRouter(tags=["streams"])

# A change is stored at once. This is only how long the reply waits to show its effect.
_SETTLE_SECONDS = 10
_SETTINGS_BODY: dict[str, Any] = {
    "required": True,
    "content": {
        "application/json": {
            "schema": SettingsChange.model_json_schema(),
            "example": {"detector": "mmpp", "interval": "5m", "false_alarms": "1/30d"},
        }
    },
}


class StreamView(Status):
    name: str
    settings: Settings
    refit_error: str | None = Field(description="Why the latest refit kept the old model.")
    error: str | None = Field(description="What the detector raised, in the state `error`.")
    learned: str | None = Field(
        None,
        description="The model in use, in words. Not in lists.",
        exclude_if=lambda x: x is None,
    )
    recent: list[float | None] = Field(
        [], description="The latest bins, or a vector's scores.", exclude_if=lambda bins: not bins
    )


class ChangedStream(StreamView):
    reset: list[str] = Field(description="What the change discarded: history, models, or nothing.")


class StreamPage(BaseModel):
    streams: list[StreamView]
    next: str | None = Field(description="The cursor of the next page.")


async def views_of(
    service: Service, streams: dict[str, Settings], recent: int = 0
) -> list[StreamView]:
    views, stops = [], {}
    committed = await service.streams.committed(list(streams))
    for (name, settings), stored in zip(streams.items(), committed, strict=True):
        # The workers may not have got to the latest change, which may start the stream afresh.
        applied = load_settings(stored.settings) if stored.settings else settings
        state = stored.state if settings.keeps_history_of(applied) else None
        status, stops[name] = (
            status_of(name, applied if state else settings, state),
            next_bin_of(state),
        )
        errors = {"refit_error": stored.refit_error, "error": stored.fault}
        views.append(StreamView(name=name, settings=settings, **errors | dict(status)))
    if recent:
        latest = await service.streams.latest(stops, recent)
        for view in views:
            values, bins = np.full(recent, np.nan), latest[view.name]
            column = "score" if view.settings.is_vector else "observed"
            values[bins["index"] - stops[view.name]] = bins[column]
            view.recent = [None if math.isnan(x) else x for x in values.tolist()]
    return views


@router.get("/v1/streams", responses=documented(422, 503))
async def list_streams(
    service: Served,
    search: Annotated[str, Query(description="Text that the name holds.")] = "",
    recent: Annotated[int, Query(ge=0, le=200, description="How many bins to add.")] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: str | None = None,
) -> StreamPage:
    """Every stream, by name."""
    names = await service.catalog.names(cursor, limit + 1, search)
    known = (await service.catalog.get_many(service.connection.by_partition(names[:limit]))).all
    found = {name: known[name] for name in names if name in known}
    views = await views_of(service, found, recent)
    return StreamPage(streams=views, next=names[limit - 1] if len(names) > limit else None)


@router.get("/v1/rules/{name:path}", response_model_exclude_unset=True, responses=documented(422))
async def get_rule(name: Name, service: Served) -> SettingsChange:
    """The settings that the config file gives a new stream of this name."""
    return service.rules.change_for(name, {})


@router.post(f"{STREAM_PATH}/flush", response_model=StreamView, responses=documented(404, 422, 503))
async def flush_stream(
    name: Name, settings: Existing, service: Served, request: Request
) -> StreamView | Response:
    """Close the open bins, and answer once they are scored."""
    await service.run_command(Flush(name))
    if not permits(request, "read"):
        return JSONResponse({"name": name})
    return await get_stream(name, settings, service)


@router.post(f"{STREAM_PATH}/unexpect", responses=documented(404, 422, 503))
async def unexpect(name: Name, settings: Existing, service: Served) -> StreamView:
    """Let all that was marked as expected alarm again."""
    await service.run_command(Unexpect(name))
    return await get_stream(name, settings, service)


@router.get(STREAM_PATH, responses=documented(404, 422, 503))
async def get_stream(name: Name, settings: Existing, service: Served) -> StreamView:
    [view] = await views_of(service, {name: settings})
    if view.model and (active := await service.active_model(name, settings)):
        arrays = active.model.arrays_for(settings.method)
        view.learned = summary_of(active.settings, arrays, active.model.schedule)
    return view


@router.put(
    STREAM_PATH,
    response_model=ChangedStream,
    responses={201: {"model": ChangedStream}, **documented(409, 413, 415, 422, 503)},
    openapi_extra={"requestBody": _SETTINGS_BODY},
)
async def put_stream(
    name: Name,
    request: Request,
    response: Response,
    service: Served,
    reset: Annotated[bool, Query(description="Allow a change that discards history.")] = False,
) -> ChangedStream | Response:
    """Create a stream, or change the settings that the body names."""
    change = SettingsChange.parse(await service.bodies.read_json(request))
    while True:
        old = await service.catalog.get(name)
        new = changed_settings(change, old or service.rules.change_for(name, change.labels or {}))
        is_same = old and new.model_dump() == old.model_dump()
        if new == old or (is_same and not permits(request, "admin")):
            break
        if old:
            require(request, "admin")
            if not (reset or new.keeps_history_of(old)):
                await _refuse_to_discard(service, name, old, new)
        async with service.quota.creating([] if old else [name]) as refused:
            if refused:
                raise InputError(refused[name])
            if await _replace(service, name, old, new):
                break
    if old and not permits(request, "read"):
        return JSONResponse({"name": name, "reset": []})
    response.status_code = 200 if old else 201
    kept = {"history": new.keeps_history_of(old or new), "models": new.keeps_models_of(old or new)}
    discarded = [what for what in kept if not kept[what]]
    return ChangedStream(reset=discarded, **dict((await views_of(service, {name: new}))[0]))


async def _refuse_to_discard(service: Service, name: str, old: Settings, new: Settings) -> None:
    """Unless the stream has no data, also in the log."""
    [view], is_known = await views_of(service, {name: old}), True
    if not view.newest:
        is_known = await service.finished(await service.log.end_for(name), _SETTLE_SECONDS)
        [view] = await views_of(service, {name: old})
    if view.newest or not is_known:
        keys = [x for x in HISTORY_KEYS if getattr(old, x) != getattr(new, x)]
        held = (
            f"{view.observations:,} observation{'s' * (view.observations != 1)} up to {view.newest}"
        )
        raise HTTPException(
            409,
            f"a change of {' and '.join(keys)} would discard the history and models of {name!r} "
            f"({held if view.newest else 'rows that are not scored yet'}): add reset=true to do so",
        )


@router.delete(STREAM_PATH, status_code=204, responses=documented(404, 422, 503))
async def delete_stream(name: Name, settings: Existing, service: Served) -> None:
    """Remove a stream, its history and its models. Its alarms stay."""
    old: Settings | None = settings
    while old and not await _replace(service, name, old, None):
        old = await service.catalog.get(name)


async def _replace(service: Service, name: str, old: Settings | None, new: Settings | None) -> bool:
    sequence = await service.catalog.replace(name, old, new)
    if sequence and old:
        receipt = Receipt(service.connection.partition_of(name), sequence, [name])
        await service.finished([receipt], _SETTLE_SECONDS)
    return sequence is not None
