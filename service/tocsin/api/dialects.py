"""Restates errors in the way that each monitoring protocol's senders expect."""

import json

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tocsin.api.problems import respond

REMOTE_WRITE_PATH = "/api/v1/write"
PROTOBUF = "application/x-protobuf"

_PATHS = frozenset({REMOTE_WRITE_PATH})
# These senders know bad input as 400, and would drop a batch that timed out with 408.
_STATUSES = {422: 400, 408: 503}


def media_type_of(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


class Dialects:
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

        await self._app(scope, receive, restating if scope["path"] in _PATHS else send)


def _restated(scope: Scope, start: Message, body: bytes) -> Response:
    status: int = start["status"]
    response = respond(_STATUSES.get(status, status), json.loads(body)["detail"])
    headers = Headers(raw=start["headers"]).items()
    response.headers.update({key: x for key, x in headers if not key.startswith("content-")})
    return response
