"""Silences: they mute notifications, and change no alarm."""

import secrets
import time
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Request
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from tocsin.api.http.problems import documented
from tocsin.api.service import Served
from tocsin.domain.alerting.silences import Silence
from tocsin.domain.errors import InputError
from tocsin.domain.times import format_time
from tocsin.domain.validation import checked_by, describe_invalid
from tocsin.store.alarms.silences import MOST_SILENCES
from tocsin_detectors.durations import SECOND, YEAR, parse_duration

router = APIRouter(tags=["silences"], prefix="/v1/silences")

_Text = Annotated[str, StringConstraints(max_length=1024)]


def _length(duration: str) -> int:
    if not SECOND <= (length := parse_duration(duration)) <= YEAR:
        raise ValueError("a silence lasts from 1s to 1y")
    return length


class NewSilence(BaseModel):
    model_config = ConfigDict(extra="forbid")

    labels: dict[_Text, _Text] = Field(min_length=1, max_length=16)
    duration: Annotated[str, checked_by(_length)]
    comment: _Text = ""


class SilenceList(BaseModel):
    silences: list[Silence]


_BODY = {
    "schema": NewSilence.model_json_schema(),
    "example": {"labels": {"stream": "shop/*"}, "duration": "2h", "comment": "a deployment"},
}


@router.get("", responses=documented(422, 503))
async def list_silences(service: Served) -> SilenceList:
    """Those in force."""
    return SilenceList(silences=await service.silences.current())


@router.post(
    "",
    status_code=201,
    responses=documented(408, 413, 415, 422, 503),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def add_silence(request: Request, service: Served) -> Silence:
    """Hold back the notifications of the alarms that match every label, from now on."""
    try:
        asked = NewSilence.model_validate(await service.bodies.read_json(request))
    except ValidationError as error:
        raise InputError(describe_invalid(error, "field")) from None
    if len(await service.silences.current()) >= MOST_SILENCES:
        raise InputError(f"{MOST_SILENCES:,} silences are in force, which is the most")
    until = format_time(time.time_ns() // 1000 + _length(asked.duration))
    silence = Silence(
        id=secrets.token_hex(8), labels=asked.labels, until=until, comment=asked.comment
    )
    await service.silences.add(silence)
    return silence


@router.delete("/{id}", status_code=204, responses=documented(404, 422, 503))
async def end_silence(silence_id: Annotated[str, Path(alias="id")], service: Served) -> None:
    if not await service.silences.remove(silence_id):
        raise HTTPException(404, f"there is no silence {silence_id!r}")
