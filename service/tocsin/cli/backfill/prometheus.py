"""A Prometheus server, as `backfill` reads it."""

import sys
from collections.abc import Sequence
from typing import Any

import httpx
import msgspec
from google.protobuf.message import DecodeError

from tocsin.domain.errors import InputError, TocsinError
from tocsin.formats.metrics import snappy
from tocsin.formats.metrics.messages import ReadRequest, ReadResponse
from tocsin.formats.metrics.remote_write import read_remote_write
from tocsin.formats.metrics.samples import Samples
from tocsin.formats.metrics.selectors import Matcher
from tocsin_detectors.durations import MILLISECOND, SECOND

# Prometheus gives up on a query after two minutes.
_TIMEOUT = httpx.Timeout(150, connect=5)
_LARGEST_REPLY_BYTES = 2 << 30
_QUOTED_CHARACTERS = 300
_REMOTE_READ = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Read-Version": "0.1.0",
}


class _Line(msgspec.Struct):
    values: list[tuple[float, str]] = []


class _Matrix(msgspec.Struct):
    result: list[_Line]


class _Reply(msgspec.Struct):
    data: _Matrix


class Prometheus:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parsed = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise TocsinError(f"--prometheus is not a URL: {error}") from None
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise TocsinError("Prometheus's token must be printable ASCII with no spaces")
        self._name = f"Prometheus at {parsed.copy_with(userinfo=b'')}"
        self._client = httpx.Client(
            base_url=parsed,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=_TIMEOUT,
            trust_env=parsed.host not in ("127.0.0.1", "localhost", "::1"),
        )

    def close(self) -> None:
        self._client.close()

    def samples(self, matchers: Sequence[Matcher], start: int, stop: int) -> Samples:
        """By remote read, which unlike a query has the stale markers and the external labels."""
        request = ReadRequest()
        query = request.queries.add(start=start // MILLISECOND, end=stop // MILLISECOND - 1)
        for each in matchers:
            query.matchers.add(**each._asdict())
        content = snappy.pack(request.SerializeToString())
        body = self._post("/api/v1/read", content=content, headers=_REMOTE_READ)
        try:
            snappy.unpacked_size(body, _LARGEST_REPLY_BYTES)
            results = ReadResponse.FromString(snappy.unpack(body)).results
            return read_remote_write(b"".join(results), sys.maxsize)
        except (InputError, DecodeError) as error:
            raise TocsinError(f"{self._name} did not answer as remote read does: {error}") from None

    def evaluate(self, expression: str, first: int, last: int, step: int) -> dict[int, float]:
        """The expression's one value at each step that has one."""
        times = {"start": first / SECOND, "end": last / SECOND, "step": step / SECOND}
        body = self._post("/api/v1/query_range", data={"query": expression, **times})
        try:
            lines = msgspec.json.decode(body, type=_Reply).data.result
            points = [(round(t * 1000) * MILLISECOND, float(x)) for y in lines for t, x in y.values]
        except ValueError as error:
            raise TocsinError(f"{self._name} did not answer with a range: {error}") from None
        if len(values := dict(points)) < len(points):
            raise InputError(
                f"the expression gives {len(lines):,} series, and a stream takes one: "
                "narrow it, or wrap it in sum()"
            )
        return values

    def _post(self, path: str, **request: Any) -> bytes:
        try:
            reply = self._client.post(path, **request)
        except httpx.RequestError as error:
            raise TocsinError(f"cannot reach {self._name}: {error}") from None
        if not reply.is_success:
            try:
                cause = str(reply.json()["error"])
            except (ValueError, TypeError, KeyError):
                cause = reply.text.strip()
            cause = ascii(cause[:_QUOTED_CHARACTERS])[1:-1]
            raise TocsinError(f"{self._name} answered {reply.status_code} to {path}: {cause}")
        return reply.content
