"""Wakes the readers of the alarm log. One blocked read serves them all."""

import asyncio
from contextlib import suppress

from tocsin.store.alarms import Alarms, Event
from tocsin.store.connection import StoreError

_WATCH_SECONDS = 2.0
_RETRY_SECONDS = 0.5


class Feed:
    def __init__(self, alarms: Alarms) -> None:
        self.closed = False
        self._alarms = alarms
        self._changed = asyncio.Event()

    async def watch(self) -> None:
        """Run until the feed is closed."""
        while not self.closed:
            try:
                latest = await self._alarms.latest_event()
                self._wake()
                while not (self.closed or await self._alarms.events(latest, 1, _WATCH_SECONDS)):
                    pass
            except StoreError:
                self._wake()
                await asyncio.sleep(_RETRY_SECONDS)

    async def read(self, after: int, limit: int, seconds: float) -> list[Event]:
        """The events after number `after`, waiting up to `seconds` for the first."""
        deadline = asyncio.get_running_loop().time() + seconds
        while True:
            changed = self._changed  # Taken before the read, so that no wake-up is lost.
            events = await self._alarms.events(after, limit)
            if events or self.closed or asyncio.get_running_loop().time() >= deadline:
                return events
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
