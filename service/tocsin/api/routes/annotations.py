"""Deploys and other changes."""

import hashlib
import time
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from tocsin.api.http.parameters import Labels, Time, labels_in, time_of
from tocsin.api.http.problems import documented
from tocsin.api.service import Served
from tocsin.domain.alerting.annotations import Annotation
from tocsin.domain.errors import InputError
from tocsin.domain.settings.rules import labels_match
from tocsin.domain.times import EARLIEST, LATEST, format_time
from tocsin.domain.validation import describe_invalid

router = APIRouter(tags=["incidents"], prefix="/v1/annotations")

_Text = Annotated[str, StringConstraints(min_length=1, max_length=1024)]
_MOST_EXAMINED = 5000


class NewAnnotation(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    text: _Text
    time: str | float | None = Field(None, description="RFC 3339 or Unix seconds. By default, now.")
    labels: dict[_Text, _Text] = Field({}, max_length=16)


class AnnotationList(BaseModel):
    annotations: list[Annotation]


_BODY = {
    "schema": NewAnnotation.model_json_schema(),
    "example": {"text": "deploy 4.2", "labels": {"service": "shop"}},
}


@router.post(
    "",
    status_code=201,
    responses=documented(408, 413, 415, 422, 503),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def add_annotation(request: Request, service: Served) -> Annotation:
    """Record a change. With the same time, text and labels, it is recorded once."""
    try:
        asked = NewAnnotation.model_validate(await service.bodies.read_json(request))
    except ValidationError as error:
        raise InputError(describe_invalid(error, "field")) from None
    given = None if asked.time is None else str(asked.time)
    when = format_time(time_of("time", given, time.time_ns() // 1000))
    labels = dict(sorted(asked.labels.items()))
    digest = hashlib.blake2b(repr((when, asked.text, labels)).encode(), digest_size=10)
    annotation = Annotation(id=digest.hexdigest(), time=when, text=asked.text, labels=labels)
    await service.annotations.add(annotation)
    return annotation


@router.get("", responses=documented(422, 503))
async def list_annotations(
    service: Served,
    since: Time = None,
    until: Time = None,
    label: Labels = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> AnnotationList:
    """The latest ones, in time order."""
    span = time_of("since", since, EARLIEST), time_of("until", until, LATEST)
    wanted = labels_in(label)
    [found] = await service.annotations.between([span], _MOST_EXAMINED if wanted else limit)
    kept = [each for each in found if labels_match(wanted, each.labels)]
    return AnnotationList(annotations=kept[:limit][::-1])
