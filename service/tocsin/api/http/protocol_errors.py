"""Restates errors in the way that each monitoring protocol's senders expect."""

import json
from typing import Any

from fastapi import Response
from fastapi.responses import JSONResponse
from google.protobuf import json_format
from google.protobuf.message import Message as Protobuf
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tocsin.api.http.problems import respond
from tocsin.formats.metrics.messages import Status

REMOTE_WRITE_PATH, INFLUX_PATH, OTLP_PATH = "/api/v1/write", "/api/v2/write", "/v1/metrics"
MONITORING_PATHS = (REMOTE_WRITE_PATH, INFLUX_PATH, OTLP_PATH)
JSON, PROTOBUF = "application/json", "application/x-protobuf"

# These senders know bad input as 400, and would drop a batch that timed out with 408.
_STATUSES = {422: 400, 408: 503}
_INFLUX_CODES = {
    401: "unauthorized",
    403: "forbidden",
    405: "method not allowed",
    413: "request too large",
    415: "unsupported media type",
    503: "unavailable",
}


def media_type_of(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


def otlp_reply(message: Protobuf, status: int, asked: Headers) -> Response:
    """In the request's own encoding."""
    if media_type_of(asked.get("content-type", "")) == JSON:
        return JSONResponse(json_format.MessageToDict(message), status)
    return Response(message.SerializeToString(), status, media_type=PROTOBUF)


class ProtocolErrors:
    """It wraps the guard too, whose refusals the senders must also understand."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start: Message = {}

        async def restating(message: Message) -> None:
            if message.get("status", 0) >= 400:
                start.update(message)
            elif start:
                await _restated(scope, start, message["body"])(scope, receive, send)
            else:
                await send(message)

        await self._app(scope, receive, restating if scope["path"] in MONITORING_PATHS else send)


def _restated(scope: Scope, start: Message, problem: bytes) -> Response:
    status: int = start["status"]
    status, detail = _STATUSES.get(status, status), json.loads(problem)["detail"]
    response = respond(status, detail)
    kept = [*Headers(raw=start["headers"]).items(), *response.headers.items()]
    if scope["path"] == INFLUX_PATH:
        code = _INFLUX_CODES.get(status, "invalid")
        response = JSONResponse({"code": code, "message": detail}, status)
    elif scope["path"] == OTLP_PATH:
        response = otlp_reply(Status(message=detail), status, Headers(scope=scope))
    response.headers.update({key: x for key, x in kept if not key.startswith("content-")})
    return response


def describe_protocol_errors(document: dict[str, Any]) -> None:
    """Restate the errors in an OpenAPI document too."""
    contents = {
        INFLUX_PATH: {JSON: _object_of("code", "message")},
        OTLP_PATH: {JSON: _object_of("message"), PROTOBUF: {}},
    }
    for path in MONITORING_PATHS:
        responses = document["paths"][path]["post"]["responses"]
        responses.pop("422", None)
        for status, entry in responses.items():
            if int(status) >= 400 and path in contents:
                responses[status] = entry | {"content": contents[path]}


def _object_of(*texts: str) -> dict[str, Any]:
    properties = {name: {"type": "string"} for name in texts}
    return {"schema": {"type": "object", "required": list(texts), "properties": properties}}
