"""GET /v1/alarms: each alarm in its current state."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from tocsin.api.http.parameters import Labels, Time, labels_in, time_of
from tocsin.api.http.problems import documented
from tocsin.api.service import Served
from tocsin.domain.alerting.alarms import Alarm, AlarmState
from tocsin.domain.times import EARLIEST, LATEST

router = APIRouter(tags=["alarms"])

Limit = Annotated[int, Query(ge=1, le=10_000)]
Cursor = Annotated[str | None, Query(pattern=r"^([0-9a-f]{14}-[0-9a-f]{20})?$")]


class AlarmPage(BaseModel):
    alarms: list[Alarm]
    next: str | None = Field(description="The cursor of the next page.")


@router.get("/v1/alarms", responses=documented(422, 503))
async def list_alarms(
    service: Served,
    stream: str | None = None,
    state: AlarmState | None = None,
    since: Time = None,
    order: Literal["oldest", "newest"] = "oldest",
    limit: Limit = 1000,
    cursor: Cursor = None,
    until: Time = None,
    label: Labels = None,
) -> AlarmPage:
    """Each alarm once, in its current state, in the order of `raised`."""
    alarms, following = await service.alarms.page(
        stream=stream,
        state=state,
        since=time_of("since", since, EARLIEST),
        cursor=cursor,
        limit=limit,
        newest_first=order == "newest",
        until=time_of("until", until, LATEST),
        labels=labels_in(label),
    )
    return AlarmPage(alarms=alarms, next=following)
