"""Who may ask what. Every request passes here, and one that fits no rule needs `admin`."""

from contextlib import suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Send
from starlette.types import Scope as Connection

from tocsin.api.http.problems import documented, respond
from tocsin.api.http.protocol_errors import MONITORING_PATHS
from tocsin.domain.config.service import Config
from tocsin.domain.config.tokens import ALL_SCOPES, Keyring, Scope

# These hold no data.
_OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/ping", "/docs", "/openapi.json"})
_OPEN_FOLDERS = ("/static/", "/static-offline-docs/")
_INGEST_PATHS = frozenset(
    {"/v1/observations", "/v1/flows", "/v1/series/match", "/v1/annotations", *MONITORING_PATHS}
)
_SCHEMES = ("bearer", "token")


def scope_for(method: str, path: str) -> Scope | None:
    if method in ("GET", "HEAD"):
        return None if path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS) else "read"
    if method == "POST" and path in _INGEST_PATHS:
        return "ingest"
    # A sender creates its streams and ends their data. Changing a stream is checked by its route.
    sends = method == "PUT" or (method == "POST" and path.endswith("/flush"))
    return "ingest" if sends and path.startswith("/v1/streams/") else "admin"


def permits(request: Request, scope: Scope) -> bool:
    return scope in request.scope["tocsin.scopes"]


def require(request: Request, scope: Scope) -> None:
    if not permits(request, scope):
        raise HTTPException(403, _lacks(scope))


def _lacks(scope: Scope) -> str:
    return f"this needs a token with the scope {scope}"


class Guard:
    def __init__(self, app: ASGIApp, config: Config) -> None:
        self._app, self._hosts = app, tuple(each.lower() for each in config.allowed_hosts)
        self._keyring = Keyring(config.tokens) if config.tokens else None

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        headers, scopes = Headers(scope=connection), ALL_SCOPES
        needed, refusal = scope_for(connection["method"], connection["path"]), None
        if self._keyring:
            scheme, _, secret = headers.get("authorization", "").partition(" ")
            presented = secret.strip().encode("latin-1") if scheme.lower() in _SCHEMES else b""
            scopes = self._keyring.scopes_of(presented)
            if needed and not scopes:
                detail = "the token is not valid" if presented else _lacks(needed)
                refusal = respond(401, f"{detail}: send Authorization: Bearer TOKEN")
                refusal.headers["WWW-Authenticate"] = "Bearer"
            elif needed and needed not in scopes:
                refusal = respond(403, _lacks(needed))
        elif needed and (cause := _from_a_web_page(headers, self._hosts)):
            refusal = respond(403, cause)
        connection["tocsin.scopes"] = scopes
        await (refusal or self._app)(connection, receive, send)


def _from_a_web_page(headers: Headers, allowed_hosts: tuple[str, ...]) -> str | None:
    """Why a request with no token may be another site's page, if it may."""
    host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
    if not _is_ours(host, allowed_hosts):
        return f"the host {host!r} is not in allowed_hosts, which a service with no token needs"
    foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    # A page's images, scripts and frames carry no Origin. A link that a person follows is fine.
    embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if foreign or (embedded and headers.get("sec-fetch-dest") != "document"):
        return "a service with no token refuses requests from the pages of another origin"
    return None


@lru_cache(maxsize=64)
def _is_ours(host: str, allowed_hosts: tuple[str, ...]) -> bool:
    """Another site can point a name of its own at this machine, but not an address."""
    name = ""
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return bool(ip_address(name))
    return any(fnmatchcase(name, each) for each in ("localhost", "*.localhost", *allowed_hosts))


def describe_access(document: dict[str, Any]) -> None:
    """Add tokens and their refusals to an OpenAPI document."""
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    refusals = {str(status): entry for status, entry in documented(401, 403).items()}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if scope := scope_for(method.upper(), path):
                operation["security"] = [{"token": [scope]}, {}]
                operation["responses"] |= refusals
