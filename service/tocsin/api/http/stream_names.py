"""Stream names in paths. An escaped slash belongs to the name, and never splits the path."""

import re
from typing import Annotated
from urllib.parse import unquote, unquote_to_bytes

from fastapi import Depends, Path
from starlette.types import ASGIApp, Receive, Scope, Send

from tocsin.domain.errors import InputError
from tocsin.domain.input.observations import name_problem

STREAM_PATH = "/v1/streams/{name:path}"
_KEPT_ESCAPED = re.compile(rb"%(2F|25|0A)", re.IGNORECASE)


class KeepEscapedSlashes:
    """Servers decode a path before routing, which would take `a%2Fseries` for `a/series`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and b"%" in scope["raw_path"]:
            path = unquote_to_bytes(_KEPT_ESCAPED.sub(rb"%25\1", scope["raw_path"]))
            scope = {**scope, "path": path.decode(errors="surrogateescape")}
        await self._app(scope, receive, send)


async def _name(name: Annotated[str, Path(description="URL-encoded.", examples=["logins"])]) -> str:
    name = unquote(name)
    if problem := name_problem(name):
        raise InputError(problem)
    return name


Name = Annotated[str, Depends(_name)]
