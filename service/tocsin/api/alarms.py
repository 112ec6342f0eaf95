"""Alarms: their current state, and every change to them."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Header, HTTPException, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from tocsin.api.problems import documented
from tocsin.api.service import Served, Service
from tocsin.api.times import Time, time_of
from tocsin.domain.alarms import Alarm, AlarmState
from tocsin.domain.times import EARLIEST
from tocsin.store.connection import StoreError

router = APIRouter(tags=["alarms"])

_EVENT_STREAM = "text/event-stream"
_EVENT_CURSOR = r"^([0-9]{0,18}|now)$"
_KEEP_ALIVE_SECONDS = 15
_RECONNECT_MILLISECONDS = 2000
Limit = Annotated[int, Query(ge=1, le=10_000)]


class AlarmPage(BaseModel):
    alarms: list[Alarm]
    next: str | None = Field(description="The cursor of the next page.")


class EventPage(BaseModel):
    events: list[Alarm] = Field(description="The alarm as each change left it, oldest first.")
    next: str = Field(description="The cursor to ask with next.")


@router.get("/v1/alarms", responses=documented(422, 503))
async def list_alarms(
    service: Served,
    stream: str | None = None,
    state: AlarmState | None = None,
    since: Time = None,
    limit: Limit = 1000,
    cursor: Annotated[str | None, Query(pattern=r"^([0-9a-f]{14}-[0-9a-f]{20})?$")] = None,
) -> AlarmPage:
    """Each alarm once, in its current state, in the order of `raised`."""
    alarms, following = await service.alarms.page(
        stream=stream,
        state=state,
        since=time_of("since", since, EARLIEST),
        cursor=cursor,
        limit=limit,
    )
    return AlarmPage(alarms=alarms, next=following)


@router.get(
    "/v1/alarms/events",
    response_model=EventPage,
    responses={
        200: {"content": {_EVENT_STREAM: {"schema": {"type": "string"}}}},
        **documented(410, 422, 503),
    },
)
async def alarm_events(
    service: Served,
    cursor: Annotated[
        str,
        Query(pattern=_EVENT_CURSOR, description="`now` skips the past. By default, all of it."),
    ] = "",
    wait: Annotated[float, Query(ge=0, le=120, description="Seconds to wait for a change.")] = 0,
    limit: Limit = 1000,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
    last_event_id: Annotated[str, Header(pattern=_EVENT_CURSOR)] = "",
) -> EventPage | Response:
    """Every change after the cursor. With `Accept: text/event-stream`, as server-sent events."""
    cursor = last_event_id or cursor
    if _EVENT_STREAM in accept:
        after = None
        # A browser gives up for good on any status but 200, and reconnects after a closed stream.
        with suppress(StoreError):
            after = await _position(service, cursor)
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        return StreamingResponse(
            _sent_events(service, after, limit, cursor == "now"), 200, headers, _EVENT_STREAM
        )
    after = await _position(service, cursor)
    events = await service.feed.read(after, limit, wait)
    return EventPage(
        events=[Alarm.model_validate_json(event.alarm) for event in events],
        next=str(events[-1].number if events else after),
    )


async def _position(service: Service, cursor: str) -> int:
    latest = await service.alarms.latest_event()
    position = latest if cursor == "now" else int(cursor or 0)
    if position > latest:
        raise HTTPException(410, f"the cursor {position} is from another store: start without one")
    return position


async def _sent_events(
    service: Service, after: int | None, limit: int, from_now: bool
) -> AsyncIterator[bytes]:
    yield b"retry: %d\n\n" % _RECONNECT_MILLISECONDS
    if from_now and after is not None:
        # A reconnection must resume from here, and not from a later "now".
        yield b"id: %d\n\n" % after
    with suppress(StoreError):
        while after is not None and not service.feed.closed:
            events = await service.feed.read(after, limit, _KEEP_ALIVE_SECONDS)
            text = b"".join(b"id: %d\ndata: %b\n\n" % (each.number, each.alarm) for each in events)
            yield text or b": still here\n\n"
            after = events[-1].number if events else after
