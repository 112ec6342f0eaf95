"""Commands that one script runs atomically, under a lease."""

from collections.abc import Mapping, Sequence

from tocsin.store.redis.scripting import Argument

# Lua passes at most about 8,000 arguments to a call. Even, so that pairs stay together.
_MOST_ARGUMENTS = 2000


class Commands:
    """Commands in the form that the commit script takes."""

    def __init__(self) -> None:
        self.keys: list[str] = []
        self.arguments: list[Argument] = []

    def add(self, command: str, key: str, *arguments: Argument) -> None:
        self.keys.append(key)
        self.arguments += (command, len(arguments), *arguments)

    def add_many(self, command: str, key: str, arguments: Sequence[Argument]) -> None:
        for at in range(0, len(arguments), _MOST_ARGUMENTS):
            self.add(command, key, *arguments[at : at + _MOST_ARGUMENTS])

    def update_hash(self, key: str, fields: Mapping[str, Argument | None]) -> None:
        """Set each field, or remove it if its value is None."""
        kept = [(name, value) for name, value in fields.items() if value is not None]
        self.add_many("HSET", key, [each for pair in kept for each in pair])
        if len(kept) < len(fields):
            self.add_many("HDEL", key, [name for name, value in fields.items() if value is None])
