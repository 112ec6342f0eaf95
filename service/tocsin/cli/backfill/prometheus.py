"""A Prometheus server, as `backfill` reads it."""

import math
import re
import sys
from collections.abc import Sequence
from time import sleep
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
MOST_STEPS = 10_000  # in a query. Prometheus allows 11,000.
# VictoriaMetrics's cache aligns the steps, and Thanos would leave out a store that is down.
_EXACT = {"nocache": "1", "partial_response": "false"}
_ADVICE = "PromQL info"  # Prometheus 2 lists these among its warnings.
_TOO_MUCH = re.compile(r"sample limit|too many samples|maxSamplesPer|exceeded maximum", re.I)
_RETRY_SECONDS = (0.5, 1, 2, 4, 8, 16)
_PASSING = (429, 500, 502, 503, 504)
_REMOTE_READ = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Read-Version": "0.1.0",
}


class _Line(msgspec.Struct):
    values: list[tuple[float, str]] = []


class _Matrix(msgspec.Struct):
    result: list[_Line]


class _Reply(msgspec.Struct, rename="camel"):
    data: _Matrix
    warnings: list[str] = []
    is_partial: bool = False  # VictoriaMetrics


class TooMuchError(TocsinError):
    """A shorter range may pass."""


class Prometheus:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parsed = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise TocsinError(f"--prometheus is not a URL: {error}") from None
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise TocsinError("Prometheus's token must be printable ASCII with no spaces")
        self._name = f"Prometheus at {parsed.copy_with(userinfo=b'')}"
        self._has_answered = False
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
        wanted = range(first, last + 1, step)
        values = self._range(expression, wanted)
        if all(each in wanted for each in values):
            return values
        # Thanos and others move the times to multiples of the step. With this one, they are.
        finer, values = range(first, last + 1, math.gcd(first, step)), {}
        for part in (finer[at : at + MOST_STEPS] for at in range(0, len(finer), MOST_STEPS)):
            values |= (found := self._range(expression, part))
            if not all(each in part for each in found):
                raise TocsinError(f"{self._name} answered for other times than it was asked for")
        return {time: value for time, value in values.items() if time in wanted}

    def _range(self, expression: str, times: range) -> dict[int, float]:
        span = {"start": times[0] / SECOND, "end": times[-1] / SECOND, "step": times.step / SECOND}
        try:
            body = self._post("/api/v1/query_range", data={"query": expression, **span, **_EXACT})
        except TooMuchError:
            if len(times) == 1:
                raise
            halves = times[: len(times) // 2], times[len(times) // 2 :]
            return self._range(expression, halves[0]) | self._range(expression, halves[1])
        try:
            lines = (reply := msgspec.json.decode(body, type=_Reply)).data.result
            points = [(round(t * 1000) * MILLISECOND, float(x)) for y in lines for t, x in y.values]
        except ValueError as error:
            raise TocsinError(f"{self._name} did not answer with a range: {error}") from None
        # A history that is stored stands, so half of one must not be.
        if reply.is_partial or (warned := [x for x in reply.warnings if not x.startswith(_ADVICE)]):
            cause = "its reply is partial" if reply.is_partial else _quoted(warned[0])
            raise TocsinError(f"{self._name} warns that {cause}. Nothing is stored: run this again")
        if len(values := dict(points)) < len(points):
            raise InputError(
                f"the expression gives {len(lines):,} series, and a stream takes one: "
                "narrow it, or wrap it in sum()"
            )
        return values

    def _post(self, path: str, **request: Any) -> bytes:
        pauses = iter(_RETRY_SECONDS)
        while True:
            try:
                reply = self._client.post(path, **request)
            except httpx.RequestError as error:
                # One that has never answered is more likely misspelled than restarting.
                problem, may_pass = f"cannot reach {self._name}: {error}", self._has_answered
            else:
                self._has_answered = True
                if reply.is_success:
                    return reply.content
                problem = f"{self._name} answered {reply.status_code} to {path}: {_cause_of(reply)}"
                if _TOO_MUCH.search(problem):
                    raise TooMuchError(problem)
                # Remote read answers a bad selector with 500 too.
                may_pass = reply.status_code in _PASSING and "parsing regexp" not in problem
            if not may_pass or (pause := next(pauses, None)) is None:
                raise TocsinError(problem)
            sleep(pause)


def _cause_of(reply: httpx.Response) -> str:
    try:
        return _quoted(str(reply.json()["error"]))
    except (ValueError, TypeError, KeyError):
        return _quoted(reply.text.strip())


def _quoted(text: str) -> str:
    return ascii(text[:_QUOTED_CHARACTERS])[1:-1]
