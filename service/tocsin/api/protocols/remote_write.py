"""POST /api/v1/write."""

import time
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from tocsin.api.http.problems import documented
from tocsin.api.http.protocol_errors import PROTOBUF, REMOTE_WRITE_PATH, media_type_of
from tocsin.api.ingest.samples import Ruled, take_samples
from tocsin.api.service import Served
from tocsin.formats.metrics.remote_write import read_remote_write

router = APIRouter(tags=["monitoring"])

_MESSAGE = "prometheus.WriteRequest"
_BODY = {
    "required": True,
    "description": f"A {_MESSAGE}, in snappy's block format.",
    "content": {PROTOBUF: {"schema": {"type": "string", "format": "binary"}}},
}


@router.post(
    REMOTE_WRITE_PATH,
    status_code=204,
    responses={
        202: {"description": "With wait: time ran out first."},
        **documented(400, 413, 415, 503),
    },
    openapi_extra={"requestBody": _BODY},
)
async def remote_write(
    request: Request,
    service: Served,
    rules: Ruled,
    wait: Annotated[bool, Query(description="Answer once the samples are scored.")] = False,
    history: Annotated[bool, Query(description="Learn from them; raise nothing.")] = False,
) -> Response:
    """Prometheus remote write 1.0. If some samples are bad, the answer is 400 and the rest stay."""
    _check_version(request.headers.get("content-type", PROTOBUF))
    reader = partial(read_remote_write, max_rows=service.config.max_rows)
    async with service.bodies.read(request, snappy=True) as body:
        outcome = await take_samples(service, rules, body, reader, time.time_ns() // 1000, history)
    del body  # The wait may be long.
    scored = not wait or await service.finished(outcome.receipts)
    if outcome.refused:
        raise HTTPException(400, outcome.complaint)
    return Response(status_code=204) if scored else JSONResponse({"scored": False}, 202)


def _check_version(content_type: str) -> None:
    message = content_type.partition("proto=")[2].partition(";")[0].strip('" ') or _MESSAGE
    if media_type_of(content_type) != PROTOBUF or message != _MESSAGE:
        raise HTTPException(
            415, f"{content_type!r} is not supported: send remote write 1.0, as {PROTOBUF}"
        )
