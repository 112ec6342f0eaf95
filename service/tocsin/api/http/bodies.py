"""Reads requests' bodies, within the limits on their size."""

import asyncio
import codecs
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

import msgspec
from fastapi import HTTPException, Request

from tocsin.domain.config.service import Config
from tocsin.domain.errors import InputError, TooLargeError
from tocsin.formats.compression import GZIP_MAGIC, gunzip
from tocsin.formats.limits import Limits
from tocsin.formats.metrics.snappy import unpack, unpacked_size

_LARGEST_JSON_BYTES = 8 << 20
# How many of the largest bodies one process holds at a time.
_BODIES_AT_ONCE = 4
_LEAST_ROOM_BYTES = 16 << 20
_SILENT_SECONDS = 30
_LARGE_BODY_BYTES = 256 << 10
_LARGE_PACKED_BYTES = 16 << 10  # Gzip can grow a thousandfold.

_Rest = ParamSpec("_Rest")
_Parsed = TypeVar("_Parsed")


class Bodies:
    def __init__(self, config: Config) -> None:
        self._config, self._turn = config, asyncio.Lock()
        self._unpacking_turn = asyncio.Lock()
        self._room = max(_BODIES_AT_ONCE * config.max_body_bytes, _LEAST_ROOM_BYTES)

    @asynccontextmanager
    async def read(
        self, request: Request, limit: int | None = None, *, snappy: bool = False
    ) -> AsyncIterator[bytes]:
        """The body, unpacked from snappy or any gzip. It takes up room until the context ends."""
        known = ("snappy",) if snappy else ("identity", "x-gzip", "gzip")
        encoding = request.headers.get("content-encoding", known[0]).lower()
        if encoding not in known:
            raise HTTPException(
                415, f"the content encoding {encoding!r} is not supported: use {known[-1]}"
            )
        settable = limit is None or limit >= self._config.max_body_bytes
        most = self._config.max_body_bytes if settable else limit or 0
        whose = "max_body_bytes" if settable else "this route's limit"
        taken = 0

        def take(size: int) -> None:
            nonlocal taken
            if size - taken > self._room:
                raise HTTPException(
                    503, f"the requests under way hold {_BODIES_AT_ONCE} times max_body_bytes"
                )
            self._room, taken = self._room - (size - taken), size

        try:
            try:
                if int(request.headers.get("content-length", 0)) > most:
                    raise TooLargeError(f"the body is larger than {most:,} bytes")
                pieces = []
                async for piece in _pieces_of(request):
                    if taken + len(piece) > most:
                        raise TooLargeError(f"the body is larger than {most:,} bytes")
                    take(taken + len(piece))
                    pieces.append(piece)
                body = b"".join(pieces)
                del pieces
                if snappy:
                    take(unpacked_size(body, most))
                    body = await self._unpacked(unpack, body)
                elif encoding != "identity" or body.startswith(GZIP_MAGIC):
                    body = await self._unpacked(partial(gunzip, limit=most), body)
                    take(len(body))
            except TooLargeError as error:
                raise TooLargeError(f"{error} ({whose})") from None
            yield body
        finally:
            self._room += taken

    async def _unpacked(self, unpacker: Callable[[bytes], bytes], body: bytes) -> bytes:
        if len(body) <= _LARGE_PACKED_BYTES:
            return unpacker(body)
        async with self._unpacking_turn:
            return await asyncio.to_thread(unpacker, body)

    async def parse(
        self,
        reader: Callable[Concatenate[bytes, _Rest], _Parsed],
        body: bytes,
        *args: _Rest.args,
        **kwargs: _Rest.kwargs,
    ) -> _Parsed:
        """Large bodies take turns in a thread: they hold up no small one, and swell one by one."""
        if len(body) <= _LARGE_BODY_BYTES:
            return reader(body, *args, **kwargs)
        async with self._turn:
            return await asyncio.to_thread(reader, body, *args, **kwargs)

    async def read_json(self, request: Request) -> object:
        """A small JSON body, whatever its declared type. An empty one is an empty object."""
        async with self.read(request, _LARGEST_JSON_BYTES) as body:
            body = body.removeprefix(codecs.BOM_UTF8).strip() or b"{}"
            # Its size is bounded already, and it holds no rows.
            Limits(rows=len(body), depth=self._config.max_depth).check_json(body)
            try:
                return msgspec.json.decode(body)
            except (msgspec.MsgspecError, UnicodeError) as error:
                raise InputError(f"the body is not valid JSON: {error}") from None


async def _pieces_of(request: Request) -> AsyncIterator[bytes]:
    pieces = request.stream()
    while True:
        try:
            async with asyncio.timeout(_SILENT_SECONDS):
                piece = await anext(pieces, None)
        except TimeoutError:
            raise HTTPException(408, f"the body stalled for {_SILENT_SECONDS} seconds") from None
        if piece is None:
            return
        yield piece
