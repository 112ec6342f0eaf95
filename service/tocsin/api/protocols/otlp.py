"""POST /v1/metrics."""

import time
from functools import partial

from fastapi import APIRouter, HTTPException, Request, Response
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceResponse,
)

from tocsin.api.http.problems import documented
from tocsin.api.http.protocol_errors import JSON, OTLP_PATH, PROTOBUF, media_type_of, otlp_reply
from tocsin.api.ingest.samples import Ruled, take_samples
from tocsin.api.service import Served
from tocsin.formats.metrics.otlp import read_json, read_protobuf

router = APIRouter(tags=["monitoring"])

_CONTENT = {
    JSON: {"schema": {"type": "object"}},
    PROTOBUF: {"schema": {"type": "string", "format": "binary"}},
}
_BODY = {"required": True, "description": "An ExportMetricsServiceRequest.", "content": _CONTENT}
_REPLY = {"description": "An ExportMetricsServiceResponse.", "content": _CONTENT}


@router.post(
    OTLP_PATH,
    responses={200: _REPLY, **documented(400, 413, 415, 503)},
    openapi_extra={"requestBody": _BODY},
)
async def export_metrics(request: Request, service: Served, rules: Ruled) -> Response:
    """OTLP/HTTP metrics. Bad points are reported as a partial success, and the rest stay."""
    config, media_type = service.config, media_type_of(request.headers.get("content-type", ""))
    if media_type == JSON:
        reader = partial(read_json, max_rows=config.max_rows, max_depth=config.max_depth)
    elif media_type == PROTOBUF:
        reader = partial(read_protobuf, max_rows=config.max_rows)
    else:
        raise HTTPException(415, f"{media_type!r} is not supported: send {PROTOBUF} or {JSON}")
    async with service.bodies.read(request) as body:
        outcome = await take_samples(service, rules, body, reader, time.time_ns() // 1000)
    reply = ExportMetricsServiceResponse()
    if outcome.refused:
        reply.partial_success.rejected_data_points = outcome.refused
        reply.partial_success.error_message = outcome.complaint
    return otlp_reply(reply, 200, request.headers)
