"""POST /v1/observations."""

import asyncio
import hashlib
import time
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from tocsin.api.bodies import read_limited
from tocsin.api.ingest import claim_capacity, prepare
from tocsin.api.problems import MOST_ROWS_NAMED, documented
from tocsin.api.service import Served
from tocsin.domain.errors import InputError, RowProblem, RowsError
from tocsin.formats.body import read_body
from tocsin.store.log import RequestKey
from tocsin_detectors.traffic import KEY_FIELDS

router = APIRouter(tags=["observations"])

# Larger bodies are parsed in a thread, so that they hold up no other request.
_LARGE_BODY_BYTES = 256 << 10

_OBSERVATION: dict[str, Any] = {
    "type": "object",
    "required": ["stream"],
    "additionalProperties": False,
    "description": "Has one of count, value and series; an edge with none counts 1.",
    "properties": {
        "stream": {"type": "string", "minLength": 1, "maxLength": 512},
        "time": {"type": ["string", "number", "null"], "description": "RFC 3339 or Unix seconds."},
        "count": {"type": "number", "minimum": 0},
        "value": {"type": "number"},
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
    scored: bool | None = Field(None, description="With wait: false if time ran out first.")


@router.post(
    "/v1/observations",
    status_code=202,
    response_model_exclude_none=True,
    responses=documented(413, 415, 422, 503),
    openapi_extra={"requestBody": _BODY},
)
async def post_observations(
    request: Request,
    service: Served,
    partial: Annotated[bool, Query(description="Keep the good rows if some are bad.")] = False,
    wait: Annotated[bool, Query(description="Answer once the rows are scored.")] = False,
    history: Annotated[bool, Query(description="Learn from the rows; raise nothing.")] = False,
    idempotency_key: Annotated[str | None, Header(max_length=256)] = None,
) -> Accepted:
    """Store observations. One bad row refuses them all, unless `partial` is set."""
    body = await read_limited(request, service.config.max_body_bytes)
    content_type, now = request.headers.get("content-type", ""), time.time_ns() // 1000
    key = (
        RequestKey(idempotency_key, service.config.idempotency_seconds) if idempotency_key else None
    )
    if key:
        # A retry is read by the first attempt's clock, and so has the same times and bad rows.
        now = await service.log.first_seen(key) or now
    if len(body) > _LARGE_BODY_BYTES:
        observations = await asyncio.to_thread(read_body, body, content_type, now)
    else:
        observations = read_body(body, content_type, now)
    prepared = await prepare(service, observations, now, history)
    reply = Accepted(accepted=prepared.admitted.accepted)
    if problems := prepared.admitted.problems:
        await service.totals.add("refused", len(problems))
        if not partial:
            raise RowsError(problems)
        reply.refused, reply.errors = len(problems), problems[:MOST_ROWS_NAMED]

    await claim_capacity(service, prepared)
    if key:
        digest = hashlib.blake2b(body, digest_size=16, salt=bytes([history])).digest()
        if not await service.log.claim(key, now, digest):
            raise InputError("this Idempotency-Key was already used for a different request")
    receipts = await service.log.append_rows(prepared.parts, key)
    if wait and not await service.finished(receipts):
        reply.scored = False
    return reply
