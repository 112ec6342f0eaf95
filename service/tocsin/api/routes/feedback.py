"""One alarm, and what people can say about it."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path

from tocsin.api.http.problems import documented
from tocsin.api.service import Served, Service
from tocsin.domain.alerting.alarms import Alarm, Remark
from tocsin.domain.alerting.evidence import evidence_of
from tocsin.domain.log.entries import Feedback
from tocsin_detectors.pictures import Picture

router = APIRouter(tags=["alarms"], prefix="/v1/alarms/{id}")


class AlarmView(Alarm):
    pictures: list[Picture]


async def _alarm(alarm_id: Annotated[str, Path(alias="id")], service: Served) -> Alarm:
    if (alarm := await service.alarms.get(alarm_id)) is None:
        raise HTTPException(404, f"there is no alarm {alarm_id!r}, or it is past retention")
    return alarm


Found = Annotated[Alarm, Depends(_alarm)]


@router.get("", responses=documented(404, 422, 503))
async def get_alarm(alarm: Found) -> AlarmView:
    """An alarm, with pictures of its evidence."""
    return AlarmView(**dict(alarm), pictures=evidence_of(alarm))


@router.post("/acknowledge", responses=documented(404, 422, 503))
async def acknowledge(alarm: Found, service: Served) -> Alarm:
    """Say that someone has seen it."""
    return await _remark(service, alarm, "acknowledged")


@router.post("/expect", responses=documented(404, 409, 422, 503))
async def expect(alarm: Found, service: Served) -> Alarm:
    """Suppress later alarms that resemble this one, unless over twice as large or as long."""
    settings = await service.catalog.get(alarm.stream)
    if not settings or settings.detector != alarm.detector:
        raise HTTPException(409, f"there is no longer a {alarm.detector} stream {alarm.stream!r}")
    return await _remark(service, alarm, "expected")


@router.post("/accept", responses=documented(404, 409, 422, 503))
async def accept(alarm: Found, service: Served) -> Alarm:
    """End a firing alarm, and make what it reports the new normal."""
    if alarm.state != "firing" and not alarm.accepted:
        raise HTTPException(409, "the alarm has ended, so there is no change to accept")
    if alarm.direction == "silent":
        raise HTTPException(409, "no data is no normal: mark it as expected, or delete the stream")
    return await _remark(service, alarm, "accepted")


async def _remark(service: Service, alarm: Alarm, remark: Remark) -> Alarm:
    now = time.time_ns() // 1000
    await service.run_command(Feedback(alarm.stream, alarm.model_dump_json(), remark, now))
    return await _alarm(alarm.id, service)
