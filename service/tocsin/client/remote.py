"""Requests to a running service, retried for as long as that is safe and useful."""

import json
import random
import secrets
import time
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any
from urllib.parse import quote

import httpx

from tocsin.domain.errors import TocsinError

PATIENCE_SECONDS = 120
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.2, 5
_TIMEOUT = httpx.Timeout(150, connect=5)
_TEMPORARY = (408, 429, 502, 503, 504)


class RefusedError(TocsinError):
    """The service will not do this. `rows` has each refused observation and the cause."""

    def __init__(self, message: str, status: int, rows: list[tuple[Any, str]]) -> None:
        super().__init__(message)
        self.status, self.rows = status, rows


class UnavailableError(TocsinError):
    """The service could not be reached in time. It may have stored the request."""


def stream_path(name: str, under: str = "streams") -> str:
    # A name made of dots would otherwise be resolved as a path.
    return f"/v1/{under}/" + quote(name, safe="").replace(".", "%2E")


def to_json(body: object) -> bytes:
    """NaN and infinity are written out, so that the service names their rows."""
    return json.dumps(body, separators=(",", ":"), default=_plain).encode()


def _plain(value: Any) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # NumPy's and pandas' numbers and arrays
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")


class Remote:
    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        patience: float = PATIENCE_SECONDS,
        trust_url: bool = False,
    ) -> None:
        """Unless the URL is trusted, a service that has never answered is not waited for."""
        url = url if "://" in url else f"http://{url}"
        try:
            parsed = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise TocsinError(f"{url!r} is not a URL: {error}") from None
        self._url = str(parsed.copy_with(userinfo=b""))
        if parsed.scheme not in ("http", "https") or not parsed.host:
            raise TocsinError(f"{self._url!r} is not an HTTP URL")
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise TocsinError("the token must be printable ASCII with no spaces")
        self._client = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=_TIMEOUT,
            trust_env=parsed.host not in ("127.0.0.1", "localhost", "::1"),
        )
        self._patience, self._reached = patience, trust_url

    def close(self) -> None:
        self._client.close()

    def call(self, method: str, path: str, body: object = None, **query: str | float) -> Any:
        """The JSON reply, or None for a stream that does not exist."""
        return self.request(method, path, None if body is None else to_json(body), query)

    def listed(self, kind: str, **given: Any) -> Iterator[Any]:
        """Every item of a list that comes in pages."""
        query, cursor = {name: x for name, x in given.items() if x is not None}, ""
        while cursor is not None:
            page = self.call("GET", f"/v1/{kind}", **query, cursor=cursor)
            yield from page[kind]
            cursor = page["next"]

    def request(
        self,
        method: str,
        path: str,
        content: bytes | None,
        query: Mapping[str, str | float],
        *,
        key: str | None = None,
        patience: float | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Any:
        """An outage is waited out. Every attempt has one idempotency key, which makes that safe."""
        sent = {"Idempotency-Key": key or secrets.token_hex(16), "Content-Type": "application/json"}
        deadline = time.monotonic() + (self._patience if patience is None else patience)
        pause = _FIRST_PAUSE_SECONDS
        while True:
            asked = 0.0
            try:
                reply = self._client.request(
                    method, path, content=content, params=query, headers={**sent, **(headers or {})}
                )
            except httpx.RequestError as error:
                failure = f"cannot reach Tocsin at {self._url}: {error}"
            else:
                self._reached = True
                if reply.status_code not in _TEMPORARY:
                    return self._read(reply)
                failure = f"Tocsin at {self._url} is unavailable: {_problem(reply)['detail']}"
                asked = float(x) if (x := reply.headers.get("retry-after", "")).isdecimal() else 0
            if not self._reached or (left := deadline - time.monotonic()) <= 0:
                raise UnavailableError(failure)
            time.sleep(min(max(asked, random.uniform(pause / 2, pause)), left))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _read(self, reply: httpx.Response) -> Any:
        problem, status = _problem(reply), reply.status_code
        absent = status == 404 and problem["detail"].startswith("there is no stream")
        if status == 204 or (absent and reply.request.method == "GET"):
            return None
        if reply.is_success and "json" in reply.headers.get("content-type", ""):
            return reply.json()
        rows = [(each["row"], each["cause"]) for each in problem.get("errors", ())]
        raise RefusedError(f"{self._url} answered {status}: {problem['detail']}", status, rows)


def _problem(reply: httpx.Response) -> dict[str, Any]:
    ours = "problem+json" in reply.headers.get("content-type", "")
    return dict(reply.json()) if ours else {"detail": "it does not look like Tocsin"}
