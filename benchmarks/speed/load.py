"""An HTTP client that takes little of the processor from the service that it measures."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from itertools import chain
from urllib.parse import urlsplit

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)
_HEAD = (
    b"POST /v1/observations%b HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
)


@asynccontextmanager
async def poster(url: str, query: bytes = b"") -> AsyncIterator[Callable[[bytes], Awaitable[None]]]:
    """One connection, on loopback. Any answer but 202 ends the benchmark."""
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)

    async def post(body: bytes) -> None:
        writer.write(_HEAD % (query, len(body)) + body)
        head = await reader.readuntil(b"\r\n\r\n")
        reply = await reader.readexactly(int(_LENGTH.search(head)[1]))
        assert head.startswith(b"HTTP/1.1 202"), reply

    try:
        yield post
    finally:
        writer.close()


def share_out(groups: list[list[bytes]], connections: int) -> list[list[bytes]]:
    """A group keeps to one connection, so that its bins arrive in order."""
    shares = (groups[first::connections] for first in range(connections))
    return [list(chain.from_iterable(zip(*share, strict=True))) for share in shares]


async def post_all(url: str, shares: Iterable[list[bytes]], query: bytes = b"") -> None:
    async def post_share(bodies: list[bytes]) -> None:
        async with poster(url, query) as post:
            for body in bodies:
                await post(body)

    await asyncio.gather(*map(post_share, shares))
