"""Reads a request's body, within the limit on its size."""

import codecs

import msgspec
from fastapi import HTTPException, Request

from tocsin.domain.errors import InputError
from tocsin.formats.compression import GZIP_MAGIC, TooLargeError, gunzip

_LARGEST_JSON_BYTES = 1 << 20


async def read_limited(request: Request, limit: int) -> bytes:
    """The body, unpacked if it is gzip."""
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise HTTPException(415, f"the content encoding {encoding!r} is not supported: use gzip")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise TooLargeError(f"the body is larger than {limit:,} bytes")
    packed = encoding != "identity" or body.startswith(GZIP_MAGIC)
    return gunzip(bytes(body), limit) if packed else bytes(body)


async def read_json(request: Request) -> object:
    """A small JSON body, whatever its declared type. An empty one is an empty object."""
    body = await read_limited(request, _LARGEST_JSON_BYTES)
    try:
        return msgspec.json.decode(body.removeprefix(codecs.BOM_UTF8).strip() or b"{}")
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
