"""POST /v1/flows."""

import time
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request

from tocsin.api.http.problems import MOST_ROWS_NAMED, documented
from tocsin.api.ingest.flows import asked_of, ingest_flows
from tocsin.api.ingest.storing import IngestOptions
from tocsin.api.routes.observations import Accepted, accepted_reply, request_key
from tocsin.api.service import Served
from tocsin.formats.flows.reading import read_flow_body
from tocsin.formats.limits import Limits

router = APIRouter(tags=["observations"])

_USUAL_SOURCE = "network"
_UNUSED = "have been sent before or are older than the history kept, and will not be used"
_EXAMPLE = {"time": 1767607200, "source": "10.0.0.7", "target": "10.0.0.1", "target_port": 22}
_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": {"type": "array", "items": {}}, "example": [_EXAMPLE]},
        "text/plain": {"schema": {"type": "string"}},
    },
}


@router.post(
    "/v1/flows",
    status_code=202,
    response_model_exclude_none=True,
    responses=documented(408, 413, 415, 422, 503),
    openapi_extra={"requestBody": _BODY},
)
async def post_flows(
    request: Request,
    service: Served,
    stream: Annotated[str | None, Query(description="Names the source of these flows.")] = None,
    partial: Annotated[bool, Query(description="Keep the good rows if some are bad.")] = False,
    wait: Annotated[bool, Query(description="Answer once the rows are scored.")] = False,
    history: Annotated[bool, Query(description="Learn from the rows; raise nothing.")] = False,
    idempotency_key: Annotated[str | None, Header(max_length=256)] = None,
) -> Accepted:
    """Store flow records, as a collector wrote them, and feed the streams derived from them."""
    config, now, key, earlier = service.config, time.time_ns() // 1000, None, None
    async with service.bodies.read(request) as body:
        if idempotency_key:
            key = request_key(service, idempotency_key, body, history)
            now = (earlier := await service.log.first_seen(key)) or now
        limits, zone, reading = Limits(config.max_rows, config.max_depth), None, None
        source = stream or _USUAL_SOURCE
        # The records may name their source, whose time zone says how to read them.
        while (wanted := (await asked_of(service, source)).timezone or "UTC") != zone:
            reading = await service.bodies.parse(read_flow_body, body, limits, zone := wanted)
            source = stream or reading.source or _USUAL_SOURCE
        assert reading
        options = IngestOptions(now, history, partial, key, is_retry=bool(earlier))
        taken = await ingest_flows(service, source, reading, options)
    reply = accepted_reply(taken.count, taken.unused, taken.withheld, cause=_UNUSED)
    receipts = taken.receipts
    if problems := taken.problems:
        reply.refused, reply.errors = len(problems), problems[:MOST_ROWS_NAMED]
    del body, reading, problems, taken  # The wait may be long.
    if wait and not await service.finished(receipts):
        reply.scored = False
    return reply
