"""Every change to an alarm or to an incident, by long polling or as server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import nullcontext, suppress
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope, Send

from tocsin.api.feed import Feed
from tocsin.api.http.problems import documented
from tocsin.api.routes.alarms import Limit
from tocsin.api.service import Served
from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.incidents import Incident
from tocsin.store.alarms.log import Events
from tocsin.store.redis.servers import STORE_ERRORS

router = APIRouter(tags=["alarms"])

_EVENT_STREAM = "text/event-stream"
_CURSOR = r"^([0-9]{0,18}|now)$"
_KEEP_ALIVE_SECONDS = 15
_RECONNECT_MILLISECONDS = 2000
# A subscriber holds at most one batch in memory, and loses its seat if it stops reading.
_STREAMED_BATCH = 100
STALLED_SECONDS = 60


class EventPage(BaseModel):
    events: list[Alarm] = Field(description="The alarm as each change left it, oldest first.")
    next: str = Field(description="The cursor to ask with next.")


class IncidentEventPage(BaseModel):
    events: list[Incident] = Field(description="The incident as each change left it.")
    next: str = Field(description="The cursor to ask with next.")


_Cursor = Annotated[
    str, Query(pattern=_CURSOR, description="`now` skips the past. By default, all of it.")
]
_Wait = Annotated[float, Query(ge=0, le=120, description="Seconds to wait for a change.")]
_LastEventId = Annotated[str, Header(pattern=_CURSOR)]
_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"content": {_EVENT_STREAM: {"schema": {"type": "string"}}}},
    **documented(410, 422, 503),
}


@router.get("/v1/alarms/events", response_model=EventPage, responses=_RESPONSES)
async def alarm_events(
    service: Served,
    request: Request,
    cursor: _Cursor = "",
    wait: _Wait = 0,
    limit: Limit = 1000,
    last_event_id: _LastEventId = "",
) -> dict[str, Any] | Response:
    """Every change after the cursor. With `Accept: text/event-stream`, as server-sent events."""
    return await _changes(service.feed, request, last_event_id or cursor, wait, limit)


@router.get("/v1/incidents/events", response_model=IncidentEventPage, responses=_RESPONSES)
async def incident_events(
    service: Served,
    request: Request,
    cursor: _Cursor = "",
    wait: _Wait = 0,
    limit: Limit = 1000,
    last_event_id: _LastEventId = "",
) -> dict[str, Any] | Response:
    """As for alarms: each time that an incident opens, gets worse, is acknowledged or ends."""
    with suppress(*STORE_ERRORS):
        await service.grouped()
    return await _changes(service.incident_feed, request, last_event_id or cursor, wait, limit)


async def _changes(
    feed: Feed, request: Request, cursor: str, wait: float, limit: int
) -> dict[str, Any] | Response:
    if _EVENT_STREAM in request.headers.get("accept", ""):
        after = None
        # A browser gives up for good on any status but 200, and reconnects after a closed stream.
        with suppress(*STORE_ERRORS):
            after = await _position(feed, cursor)
        return _Subscription(feed, _sent_events(feed, after, cursor == "now"))
    after = await _position(feed, cursor)
    with feed.seat() if wait else nullcontext():
        page = await _unless_disconnected(request, feed, after, limit, wait)
    if cursor and (cause := _why_gone(after, page)):
        raise HTTPException(410, cause)
    return {
        "events": [feed.log.kind.model_validate_json(event.alarm) for event in page.found],
        "next": str(page.found[-1].number if page.found else max(after, page.dropped)),
    }


async def _unless_disconnected(
    request: Request, feed: Feed, after: int, limit: int, seconds: float
) -> Events:
    """A poller that has left must not keep its seat."""
    reading = asyncio.create_task(feed.read(after, limit, seconds))
    leaving = asyncio.create_task(_disconnection(request))
    try:
        await asyncio.wait([reading, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not reading.done():
            raise ClientDisconnect
        return reading.result()
    finally:
        reading.cancel()
        leaving.cancel()


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def _position(feed: Feed, cursor: str) -> int:
    page = await feed.log.events(0, 0)
    position = page.latest if cursor == "now" else int(cursor or page.dropped)
    if cause := _why_gone(position, page):
        raise HTTPException(410, cause)
    return position


def _why_gone(position: int, page: Events) -> str | None:
    if position > page.latest:
        return f"the cursor {position} is past the end of this store's log: start without one"
    if position < page.dropped:
        return (
            f"the cursor {position} is older than retention, which has dropped the events up to "
            f"{page.dropped}: start without one"
        )
    return None


async def _sent_events(feed: Feed, after: int | None, from_now: bool) -> AsyncIterator[bytes]:
    yield b"retry: %d\n\n" % _RECONNECT_MILLISECONDS
    if from_now and after is not None:
        # A reconnection must resume from here, and not from a later "now".
        yield b"id: %d\n\n" % after
    with suppress(*STORE_ERRORS):
        while after is not None and not feed.closed:
            page = await feed.read(after, _STREAMED_BATCH, _KEEP_ALIVE_SECONDS)
            if cause := _why_gone(after, page):
                yield b"event: gone\ndata: %b\n\n" % json.dumps({"detail": cause}).encode()
                return
            text = b"".join(b"id: %d\ndata: %b\n\n" % (x.number, x.alarm) for x in page.found)
            yield text or b": still here\n\n"
            after = page.found[-1].number if page.found else after


class _Subscription(StreamingResponse):
    def __init__(self, feed: Feed, events: AsyncIterator[bytes]) -> None:
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        super().__init__(events, 200, headers, _EVENT_STREAM)
        self._feed = feed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(STALLED_SECONDS):
                await send(message)

        with self._feed.seat(), suppress(TimeoutError):
            await super().__call__(scope, receive, send_in_time)
