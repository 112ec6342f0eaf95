"""Wakes the readers of a log. One blocked read serves them all."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fastapi import HTTPException

from tocsin.store.alarms.log import EventLog, Events
from tocsin.store.redis.servers import STORE_ERRORS

_WATCH_SECONDS = 2.0
_RETRY_SECONDS = 0.5
# All readers wake together, and must leave connections for ingest.
_READS_AT_ONCE = 8


class Feed:
    def __init__(self, log: EventLog[Any], max_subscribers: int) -> None:
        self.closed, self.subscribers, self.log = False, 0, log
        self._max_subscribers = max_subscribers
        self._changed, self._turns = asyncio.Event(), asyncio.Semaphore(_READS_AT_ONCE)

    async def watch(self) -> None:
        """Run until the feed is closed."""
        while not self.closed:
            try:
                latest = (await self.log.events(0, 0)).latest
                self._wake()
                while not (self.closed or await self.log.await_event(latest, _WATCH_SECONDS)):
                    pass
            except STORE_ERRORS:
                self._wake()
                await asyncio.sleep(_RETRY_SECONDS)

    @contextmanager
    def seat(self) -> Iterator[None]:
        """Count a reader that waits, if there is room for one."""
        if self.subscribers >= self._max_subscribers:
            raise HTTPException(
                503, f"there are {self._max_subscribers:,} subscribers already (max_subscribers)"
            )
        self.subscribers += 1
        try:
            yield
        finally:
            self.subscribers -= 1

    async def read(self, after: int, limit: int, seconds: float) -> Events:
        """The events after number `after`, waiting up to `seconds` for the first."""
        deadline = asyncio.get_running_loop().time() + seconds
        while True:
            async with self._turns:
                changed = self._changed  # Taken before the read, so that no wake-up is lost.
                page = await self.log.events(after, limit)
            if after != page.latest or self.closed or asyncio.get_running_loop().time() >= deadline:
                return page
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await changed.wait()

    def close(self) -> None:
        """Let every reader go, so that the process can stop."""
        self.closed = True
        self._wake()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
