"""A running service, as the commands reach it."""

import json
import secrets
import time
from typing import Any
from urllib.parse import quote

import httpx

from tocsin.domain.errors import TocsinError

_PATIENCE_SECONDS = 120
_RETRY_SECONDS = 1
_TIMEOUT = httpx.Timeout(150, connect=5)


def stream_path(name: str, under: str = "streams") -> str:
    # A name made of dots would otherwise be resolved as a path.
    return f"/v1/{under}/" + quote(name, safe="").replace(".", "%2E")


class Remote:
    def __init__(self, url: str, token: str | None = None) -> None:
        self._url = url if "://" in url else f"http://{url}"
        try:
            local = httpx.URL(self._url).host in ("127.0.0.1", "localhost", "::1")
        except httpx.InvalidURL as error:
            raise TocsinError(f"{url!r} is not a URL: {error}") from None
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise TocsinError("the token must be printable ASCII with no spaces")
        self._client = httpx.Client(
            base_url=self._url,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=_TIMEOUT,
            trust_env=not local,
        )
        self._reached = False

    def close(self) -> None:
        self._client.close()

    def call(self, method: str, path: str, body: object = None, **query: str | float) -> Any:
        """The JSON reply, or None for a stream that does not exist.

        Once the service has answered, an outage is waited out; the key makes that safe.
        """
        headers = {"Idempotency-Key": secrets.token_hex(16), "Content-Type": "application/json"}
        content = None if body is None else json.dumps(body)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                reply = self._client.request(
                    method, path, content=content, params=query, headers=headers
                )
            except httpx.RequestError as error:
                failure = f"cannot reach Tocsin at {self._url}: {error}"
            else:
                self._reached = True
                if reply.status_code not in (502, 503, 504):
                    return self._read(reply)
                failure = f"Tocsin at {self._url} is unavailable: {_detail(reply)}"
            if not self._reached or time.monotonic() > deadline:
                raise TocsinError(failure)
            time.sleep(_RETRY_SECONDS)

    def _read(self, reply: httpx.Response) -> Any:
        if reply.status_code == 404 and reply.request.method == "GET":
            return None
        if reply.is_success and "json" in reply.headers.get("content-type", ""):
            return reply.json()
        raise TocsinError(f"{self._url} answered {reply.status_code}: {_detail(reply)}")


def _detail(reply: httpx.Response) -> str:
    if "problem+json" in reply.headers.get("content-type", ""):
        return str(reply.json()["detail"])
    return "it does not look like Tocsin"
