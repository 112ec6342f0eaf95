"""POST /v1/observations."""

import hashlib
import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, Field

from tocsin.api.http.problems import MOST_ROWS_NAMED, documented
from tocsin.api.ingest.storing import IngestOptions, ingest
from tocsin.api.service import Served, Service
from tocsin.domain.errors import RowProblem
from tocsin.formats.requests.body import lone_plain_row, read_body
from tocsin.store.partition.log import RequestKey
from tocsin_detectors.durations import SECOND
from tocsin_detectors.traffic import KEY_FIELDS

_LONGEST_KEY = 256


class _QuickRoute(APIRoute):
    """With no parameters to check, it skips FastAPI's checking, which costs more than a row."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        checking = super().get_route_handler()

        async def handle(request: Request) -> Response:
            key = request.headers.get("idempotency-key")
            if request.scope["query_string"] or len(key or "") > _LONGEST_KEY:
                return await checking(request)
            reply = await post_observations(request, request.app.state.service, idempotency_key=key)
            return Response(reply.model_dump_json(exclude_none=True), 202, None, "application/json")

        return handle


router = APIRouter(tags=["observations"], route_class=_QuickRoute)

_OBSERVATION: dict[str, Any] = {
    "type": "object",
    "required": ["stream"],
    "additionalProperties": False,
    "description": "Has one of count, value, values and series; an edge with none counts 1.",
    "properties": {
        "stream": {"type": "string", "minLength": 1, "maxLength": 512},
        "time": {"type": ["string", "number", "null"], "description": "RFC 3339 or Unix seconds."},
        "count": {"type": "number", "minimum": 0},
        "value": {"type": "number"},
        "values": {"type": "object", "additionalProperties": {"type": ["number", "null"]}},
        "series": {"type": "array", "items": {"type": ["number", "null"]}, "minItems": 1},
        **{name: {"type": ["string", "integer", "null"]} for name in KEY_FIELDS},
        "labels": {"type": "object", "additionalProperties": {"type": "string"}},
    },
}
_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"anyOf": [_OBSERVATION, {"type": "array", "items": _OBSERVATION}]},
            "examples": {
                "one, now": {"value": {"stream": "logins", "count": 42}},
                "several": {
                    "value": [
                        {"stream": "orders", "time": "2026-01-05T10:00:00Z", "count": 7},
                        {"stream": "refunds", "time": 1767607200, "count": 1},
                    ]
                },
                "a vector": {"value": {"stream": "router", "values": {"in": 5.1e6, "out": 4.4e6}}},
                "an edge": {
                    "value": {"stream": "mail", "source": "ana", "target": "bo", "layer": "cc"}
                },
                "a node's total": {"value": {"stream": "wan", "source": "atl", "count": 900}},
                "consecutive bins": {
                    "value": {"stream": "packets", "time": 1767607200, "series": [31, None, 40]}
                },
            },
        },
        "application/x-ndjson": {
            "schema": {"type": "string"},
            "example": '{"stream": "orders", "count": 7}\n{"stream": "refunds", "count": 1}\n',
        },
        "text/csv": {
            "schema": {"type": "string"},
            "example": "stream,time,count\norders,2026-01-05T10:01:00Z,9\n",
        },
    },
}


class Accepted(BaseModel):
    model_config = ConfigDict(json_schema_extra={"examples": [{"accepted": 2}]})

    accepted: int = Field(description="How many numbers were stored.")
    refused: int | None = Field(None, description="With partial: how many rows were bad.")
    errors: list[RowProblem] | None = Field(None, description="The first of those rows.")
    late: int | None = Field(None, description="How many are known to be too late to be used.")
    withheld: int | None = Field(None, description="How many are too old to page anybody.")
    warning: str | None = Field(None, description="Why some will not be used, or page nobody.")
    scored: bool | None = Field(None, description="With wait: false if time ran out first.")


_LATE = (
    "came for closed bins that have data or are too far back, and will not be used: "
    "history=true fills any that are still empty"
)
_KEPT = (
    "are for bins that may have a value already, which stays, or are older than the history kept"
)
_OLD = (
    "are too old to page anybody: this is a replay, until the sender is seen to keep pace with "
    "the clock"
)


def accepted_reply(
    count: int, late: int, old: int, history: bool = False, cause: str = ""
) -> Accepted:
    """`cause` is why the late ones are of no use, if it is not the usual one."""
    parts = (late, cause or (_KEPT if history else _LATE)), (old, _OLD)
    warning = "; ".join(f"{some:,} of {count:,} {why}" for some, why in parts if some)
    late *= not history
    return Accepted(
        accepted=count, late=late or None, withheld=old or None, warning=warning or None
    )


def request_key(service: Service, text: str, body: bytes, history: bool) -> RequestKey:
    digest = hashlib.blake2b(body, digest_size=16, salt=bytes([history])).digest()
    return RequestKey(text, service.config.idempotency_age // SECOND, digest)


@router.post(
    "/v1/observations",
    status_code=202,
    response_model_exclude_none=True,
    responses=documented(408, 413, 415, 422, 503),
    openapi_extra={"requestBody": _BODY},
)
async def post_observations(
    request: Request,
    service: Served,
    partial: Annotated[bool, Query(description="Keep the good rows if some are bad.")] = False,
    wait: Annotated[bool, Query(description="Answer once the rows are scored.")] = False,
    history: Annotated[bool, Query(description="Learn from the rows; raise nothing.")] = False,
    idempotency_key: Annotated[str | None, Header(max_length=_LONGEST_KEY)] = None,
) -> Accepted:
    """Store observations. One bad row refuses them all, unless `partial` is set."""
    config, now, earlier = service.config, time.time_ns() // 1000, None
    async with service.bodies.read(request) as body:
        content_type = request.headers.get("content-type", "")
        key = request_key(service, idempotency_key, body, history) if idempotency_key else None
        if not (partial or wait or history) and (row := lone_plain_row(body, content_type)):
            batcher = request.app.state.keyed_batcher if key else request.app.state.batcher
            if lateness := await batcher.store(row, key):
                return accepted_reply(1, int(lateness[0]), int(lateness[1]), history)
        if key:
            # A retry is read by the first attempt's clock, and so has the same times and bad rows.
            now = (earlier := await service.log.first_seen(key)) or now
        observations = await service.bodies.parse(
            read_body, body, content_type, now, max_rows=config.max_rows, max_depth=config.max_depth
        )
        admitted, receipts = await ingest(
            service,
            observations,
            IngestOptions(now, history, partial, key, tells_late=True, is_retry=bool(earlier)),
        )
    reply = accepted_reply(admitted.accepted, len(admitted.late), len(admitted.withheld), history)
    if problems := admitted.problems:
        reply.refused, reply.errors = len(problems), problems[:MOST_ROWS_NAMED]
    del body, observations, admitted, problems  # The wait may be long.
    if wait and not await service.finished(receipts):
        reply.scored = False
    return reply
