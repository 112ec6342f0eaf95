"""Which streams exist, and with what settings."""

import heapq
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

from tocsin.domain.entries import Configure, Delete
from tocsin.domain.settings import Settings, load_settings
from tocsin.store.codecs import encode
from tocsin.store.connection import Connection, sequence_of
from tocsin.store.scripting import Call


def new_edition() -> str:
    """Random, and not counted, so that a store which lost its data cannot repeat one."""
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Known:
    settings: dict[str, Settings]
    editions: dict[int, bytes | None]  # by partition: while it stands, so do the settings


class Catalog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._editions: dict[int, bytes | None] = {}
        self._cached: dict[int, dict[str, Settings]] = {}

    async def get(self, name: str) -> Settings | None:
        text = await self._connection.redis.hget(self._connection.keys_of(name).catalog, name)
        return load_settings(text.decode()) if text else None

    async def size(self) -> int:
        pipeline = self._connection.pipeline()
        for keys in self._connection.partitions:
            pipeline.hlen(keys.catalog)
        return sum(await pipeline.execute())

    async def get_many(self, names: Mapping[int, list[str]]) -> Known:
        """Those streams that exist, given their names by partition."""
        partitions = self._connection.partitions
        pipeline = self._connection.pipeline()
        for number in names:
            pipeline.get(partitions[number].edition)
        found: dict[str, Settings] = {}
        editions, unknown = dict(zip(names, await pipeline.execute(), strict=True)), []
        for number, edition in editions.items():
            if edition is None or self._editions.get(number) != edition:
                self._editions[number], self._cached[number] = edition, {}
            cached = self._cached[number]
            found |= {name: cached[name] for name in names[number] if name in cached}
            if missing := [name for name in names[number] if name not in cached]:
                unknown.append((cached, missing))
                pipeline.hmget(partitions[number].catalog, missing)
        for (cached, missing), texts in zip(unknown, await pipeline.execute(), strict=True):
            for name, text in zip(missing, texts, strict=True):
                if text:
                    found[name] = cached[name] = load_settings(text.decode())
        return Known(found, editions)

    async def unknown_among(self, names: list[str]) -> list[str]:
        known = await self.get_many(self._connection.by_partition(names))
        return [name for name in names if name not in known.settings]

    async def names(self, after: str | None, limit: int, search: str = "") -> list[str]:
        """In the order of their bytes. The search ignores the case of ASCII letters."""
        arguments = f"({after}" if after else "-", search.encode().lower(), limit
        calls = [Call("search", [keys.names], arguments) for keys in self._connection.partitions]
        found = await self._connection.run_many(calls)
        return [name.decode() for name in islice(heapq.merge(*found), limit)]

    async def replace(self, name: str, old: Settings | None, new: Settings | None) -> int | None:
        """Create, change or delete a stream.

        Returns the log entry's number, or None if the settings were no longer `old`.
        """
        keys = self._connection.keys_of(name)
        entry = Configure(name, new.text) if new else Delete(name)
        entry_id = await self._connection.run(
            "configure",
            [keys.log, keys.catalog, keys.names, keys.edition],
            *(name, old.text if old else "", new.text if new else "", encode(entry), new_edition()),
            confirm=True,
        )
        return sequence_of(entry_id) if entry_id else None
