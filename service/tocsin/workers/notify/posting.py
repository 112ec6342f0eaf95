"""One HTTP request to a receiver. The cause of a failure never holds a URL or a reply's text."""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from http import HTTPStatus

import httpx

from tocsin.domain.errors import TocsinError

_TIMEOUT_SECONDS = 15
# A short reply is read to its end, so that its connection can be used again.
_MOST_REPLY_BYTES = 64 << 10
_LONGEST_WAIT_SECONDS = 3600.0
_LONGEST_REASON = 300


@dataclass(frozen=True)
class Failure:
    cause: str
    wait: float = 0  # the seconds for which the receiver asks to be left alone
    is_invalid: bool = False  # it finds fault with the message
    is_final: bool = False  # and a retry would not change that
    reply: bytes = field(default=b"", repr=False)


def new_client(headers: Mapping[str, str]) -> httpx.AsyncClient:
    direct = dict.fromkeys(("all://localhost", "all://127.0.0.1", "all://[::1]"))
    try:
        client = httpx.AsyncClient(follow_redirects=False, timeout=None, mounts=direct)
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise TocsinError(
            f"cannot use SSL_CERT_FILE or the proxy variables: {_cause_of(error)}"
        ) from None
    client.headers.update({"content-type": "application/json", "user-agent": "Tocsin"})
    client.headers["accept-encoding"] = "identity"
    client.headers.update(headers)
    return client


async def post(
    client: httpx.AsyncClient, url: str, body: bytes, headers: Mapping[str, str] | None = None
) -> Failure | None:
    reply, text = None, b""
    try:
        async with (
            asyncio.timeout(_TIMEOUT_SECONDS),
            client.stream("POST", url, content=body, headers=headers) as reply,
        ):
            async for piece in reply.aiter_raw():
                text += piece
                if reply.num_bytes_downloaded > _MOST_REPLY_BYTES:
                    break
    except Exception as error:  # Any that got out would be logged, with the URL in its text.
        if reply is None:
            return Failure(_cause_of(error))
    return None if reply.is_success else replace(_refusal(reply), reply=text)


def _refusal(reply: httpx.Response) -> Failure:
    cause = f"status {reply.status_code}"
    if reply.status_code == HTTPStatus.GONE:
        return Failure(f"{cause}, so it is left alone for an hour", _LONGEST_WAIT_SECONDS)
    if reply.has_redirect_location:
        return Failure(f"{cause}, and redirects are not followed")
    if reply.status_code == HTTPStatus.BAD_REQUEST:
        return Failure(cause, is_invalid=True)
    return Failure(cause, min(_retry_after(reply), _LONGEST_WAIT_SECONDS))


def _retry_after(reply: httpx.Response) -> float:
    text: str = reply.headers.get("retry-after", "")
    with suppress(ValueError, OverflowError):
        if text.isdecimal():
            return float(text)
        return max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    return 0


def _cause_of(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {_TIMEOUT_SECONDS} s"
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLError):
            return f"TLS failed ({inner.reason})"
        if isinstance(inner, socket.gaierror):
            return "its host name was not found"
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno)
        if isinstance(inner, BaseExceptionGroup):  # one for each of the host's addresses
            inner = inner.exceptions[0]
        else:
            inner = inner.__cause__ or inner.__context__
    return type(error).__name__


def rejection(failure: Failure | None, secret: str) -> Failure | None:
    """For a service that documents a 400 as final, and says why in its reply."""
    if not (failure and failure.is_invalid):
        return failure
    reason = " ".join(failure.reply.decode(errors="replace").replace(secret, "...").split())
    return Failure(f"{failure.cause}: {reason[:_LONGEST_REASON]!r}", is_final=True)
