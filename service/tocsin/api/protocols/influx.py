"""POST /api/v2/write."""

import time
from functools import partial
from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from tocsin.api.http.problems import documented
from tocsin.api.http.protocol_errors import INFLUX_PATH
from tocsin.api.ingest.samples import Ruled, take_samples
from tocsin.api.service import Served
from tocsin.formats.metrics.influx import Precision, read_lines

router = APIRouter(tags=["monitoring"])

_BODY = {
    "required": True,
    "content": {"text/plain": {"schema": {"type": "string"}, "example": "cpu,host=a usage=12.5\n"}},
}
_IDENTITY = {"X-Influxdb-Build": "Tocsin", "X-Influxdb-Version": version("tocsin")}


@router.post(
    INFLUX_PATH,
    status_code=204,
    responses=documented(400, 413, 415, 503),
    openapi_extra={"requestBody": _BODY},
)
async def write_lines(
    request: Request,
    service: Served,
    rules: Ruled,
    precision: Annotated[Precision, Query(description="The unit of the timestamps.")] = "ns",
) -> None:
    """InfluxDB's line protocol. If some lines are bad, the answer is 400 and the rest stay.

    `org` and `bucket` are ignored.
    """
    now = time.time_ns() // 1000
    reader = partial(read_lines, precision=precision, now=now, max_rows=service.config.max_rows)
    async with service.bodies.read(request) as body:
        outcome = await take_samples(service, rules, body, reader, now)
    if outcome.refused:
        raise HTTPException(400, outcome.complaint)


@router.head("/ping", include_in_schema=False)
@router.get("/ping", status_code=204)
async def ping() -> Response:
    """The process is up. InfluxDB's clients ask here."""
    return Response(status_code=204, headers=_IDENTITY)
