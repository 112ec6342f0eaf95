"""Incidents, and what people can say about the whole of one."""

import time
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query
from pydantic import BaseModel, Field

from tocsin.api.http.parameters import Labels, Time, labels_in, time_of
from tocsin.api.http.problems import documented
from tocsin.api.routes.alarms import Cursor
from tocsin.api.service import Served, Service
from tocsin.domain.alerting.alarms import Alarm, AlarmState, Remark
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.log.entries import Feedback
from tocsin.domain.times import EARLIEST, LATEST
from tocsin.engine.alarms.grouping import unpack_member
from tocsin.store.alarms.grouping import alarms_in, packed_members

router = APIRouter(tags=["incidents"], prefix="/v1/incidents")


class IncidentPage(BaseModel):
    incidents: list[Incident]
    next: str | None = Field(description="The cursor of the next page.")


@router.get("", responses=documented(422, 503))
async def list_incidents(
    service: Served,
    state: AlarmState | None = None,
    since: Time = None,
    until: Time = None,
    label: Labels = None,
    order: Literal["oldest", "newest"] = "oldest",
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    cursor: Cursor = None,
    alarm: Annotated[
        str | None, Query(pattern="^[0-9a-f]{20}$", description="Only this alarm's incident.")
    ] = None,
) -> IncidentPage:
    """Each incident once, in its current state, in the order of `raised`."""
    first, last = time_of("since", since, EARLIEST), time_of("until", until, LATEST)
    await service.grouped()
    if alarm:
        members = map(unpack_member, await packed_members(service.connection, [alarm]))
        own = await service.incidents.get_many([x.incident for x in members if x.incident])
        return IncidentPage(
            incidents=await service.annotations.added_to([*own.values()]), next=None
        )
    found, following = await service.incidents.page(
        state=state,
        since=first,
        until=last,
        labels=labels_in(label),
        cursor=cursor,
        limit=limit,
        newest_first=order == "newest",
    )
    return IncidentPage(incidents=await service.annotations.added_to(found), next=following)


async def _incident(incident_id: Annotated[str, Path(alias="id")], service: Served) -> Incident:
    await service.grouped()
    if (incident := await service.incidents.get(incident_id)) is None:
        raise HTTPException(404, f"there is no incident {incident_id!r}, or it is past retention")
    return (await service.annotations.added_to([incident]))[0]


Found = Annotated[Incident, Depends(_incident)]


@router.get("/{id}", responses=documented(404, 422, 503))
async def get_incident(incident: Found) -> Incident:
    return incident


@router.post("/{id}/acknowledge", responses=documented(404, 422, 503))
async def acknowledge_incident(incident: Found, service: Served) -> Incident:
    """Say that someone has seen it, and each of its alarms."""
    return await _remark(
        service, incident, await alarms_in(service.connection, incident), "acknowledged"
    )


@router.post("/{id}/expect", responses=documented(404, 422, 503))
async def expect_incident(incident: Found, service: Served) -> Incident:
    """Mark each of its alarms as expected, if its stream is still there."""
    alarms = await alarms_in(service.connection, incident)
    names = service.connection.by_partition({each.stream for each in alarms})
    known = (await service.catalog.get_many(names)).settings
    alarms = [x for x in alarms if x.stream in known and known[x.stream].detector == x.detector]
    return await _remark(service, incident, alarms, "expected")


@router.post("/{id}/accept", responses=documented(404, 409, 422, 503))
async def accept_incident(incident: Found, service: Served) -> Incident:
    """Make what each of its firing alarms reports the new normal."""
    alarms = await alarms_in(service.connection, incident)
    firing = [each for each in alarms if each.state == "firing" and each.direction != "silent"]
    if not (firing or any(each.accepted for each in alarms)):
        raise HTTPException(409, "none of its alarms reports a change that is still going on")
    return await _remark(service, incident, firing, "accepted")


async def _remark(
    service: Service, incident: Incident, alarms: list[Alarm], remark: Remark
) -> Incident:
    now = time.time_ns() // 1000
    await service.run_command(
        *(Feedback(x.stream, x.model_dump_json(), remark, now) for x in alarms)
    )
    return await _incident(incident.id, service)
