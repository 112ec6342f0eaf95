"""The web page. Its files hold no data, so they need no token."""

import hashlib
from functools import cache

from fastapi import APIRouter, HTTPException, Request, Response

from tocsin.web import STATIC, content_policy

router = APIRouter(include_in_schema=False)

# The system's own table of types is not to be trusted with scripts.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_OWN = dict.fromkeys(("script_src", "style_src", "img_src", "connect_src"), "'self'")
_HEADERS = {
    "Content-Security-Policy": content_policy(**_OWN, frame_ancestors="'none'"),
    "X-Content-Type-Options": "nosniff",
    # Always asked for again, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    """The content and type of each, by path."""
    return {
        path.relative_to(STATIC).as_posix(): (path.read_bytes(), _TYPES[path.suffix])
        for path in STATIC.rglob("*")
        if path.suffix in _TYPES
    }


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return await static_file("index.html", request)


@router.api_route("/static/{path:path}", methods=["GET", "HEAD"])
async def static_file(path: str, request: Request) -> Response:
    if path not in _files():
        raise HTTPException(404, f"the page has no file {path!r}")
    content, media_type = _files()[path]
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:16]}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)
