"""How workers wait for their end, and end their tasks."""

import asyncio
from contextlib import suppress

_CANCEL_AGAIN_SECONDS = 0.5


async def stops_within(seconds: float, stop: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
    return stop.is_set()


async def cancel_all(tasks: set[asyncio.Task[None]]) -> None:
    while tasks:  # The Redis client can swallow a cancellation.
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=_CANCEL_AGAIN_SECONDS)
