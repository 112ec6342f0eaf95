"""A cache with a bound on its memory, for keys whose size a sender chooses."""

from collections.abc import Callable, Hashable
from typing import TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")

_MOST_BYTES = 64 << 20
_BYTES_PER_ENTRY, _BYTES_PER_CHARACTER = 400, 4


class Memo(dict[_Key, _Value]):
    """Computes what it lacks, and starts afresh when it is full."""

    def __init__(self, compute: Callable[[_Key], _Value], characters: Callable[[_Key], int]):
        self._compute, self._characters, self._bytes = compute, characters, 0

    def __missing__(self, key: _Key) -> _Value:
        value = self._compute(key)
        size = _BYTES_PER_ENTRY + _BYTES_PER_CHARACTER * self._characters(key)
        if self._bytes + size > _MOST_BYTES:
            self.clear()
            self._bytes = 0
        if size <= _MOST_BYTES:
            self[key] = value
            self._bytes += size
        return value
