"""Spaces out one worker's commits."""

import asyncio
import time

# A commit takes about a millisecond of the worker and a sync of the store, whatever it holds. So
# under a stream of small requests it is better to make fewer, each of more.
_SECONDS_APART, _AT_ONCE = 0.005, 32
_SECONDS_A_STREAM = 1e-5  # It also holds the whole state of each stream that has changed.


class Pacer:
    def __init__(self) -> None:
        self._next_turn = 0.0

    async def turn(self, streams: int) -> None:
        now = time.monotonic()
        self._next_turn = max(self._next_turn, now - _AT_ONCE * _SECONDS_APART)
        self._next_turn += _SECONDS_APART + streams * _SECONDS_A_STREAM
        if self._next_turn > now:
            await asyncio.sleep(self._next_turn - now)
