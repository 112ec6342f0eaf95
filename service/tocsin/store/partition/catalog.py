"""Which streams exist, and with what settings."""

import heapq
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from tocsin.domain.log.entries import Configure, Delete
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.store.codecs import encode
from tocsin.store.redis.connection import Connection, sequence_of
from tocsin.store.redis.scripting import Call

# By partition: the editions that stand, end to end and newest first. Each change to a catalog makes
# one. After a new stream the last few still stand, as what was read from them still holds.
Editions: TypeAlias = dict[int, bytes | None]
_EDITION_LENGTH = 16


def new_edition() -> str:
    """Random, and not counted, so that a store which lost its data cannot repeat one."""
    return secrets.token_hex(_EDITION_LENGTH // 2)


def latest_edition(standing: bytes | None) -> bytes | None:
    return standing and standing[:_EDITION_LENGTH]


@dataclass(frozen=True)
class Known:
    settings: dict[str, Settings]
    pending: dict[str, Settings]  # of the streams that have no detector yet, in place of the above
    editions: Editions

    @property
    def all(self) -> dict[str, Settings]:
        return self.settings | self.pending


class Catalog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._editions: Editions = {}
        self._cached: dict[int, dict[str, Settings]] = {}

    async def get(self, name: str) -> Settings | None:
        text = await self._connection.redis.hget(self._connection.keys_of(name).catalog, name)
        return load_settings(text.decode()) if text else None

    async def size(self) -> int:
        pipeline = self._connection.pipeline()
        for keys in self._connection.partitions:
            pipeline.hlen(keys.catalog)
        return sum(await pipeline.execute())

    async def get_many(
        self, names: Mapping[int, list[str]], editions: Editions | None = None
    ) -> Known:
        """Those streams that exist, given their names by partition and any fresh editions."""
        partitions, pipeline = self._connection.partitions, self._connection.pipeline()
        if editions is None:
            for number in names:
                pipeline.get(partitions[number].edition)
            editions = dict(zip(names, await pipeline.execute(), strict=True))
        found: dict[str, Settings] = {}
        pending: dict[str, Settings] = {}
        unknown = []
        for number, edition in editions.items():
            known = latest_edition(self._editions.get(number))
            if not (known and edition and known in edition):
                self._cached[number] = {}
            self._editions[number] = edition
            cached, missing = self._cached[number], []
            for name in names[number]:
                if settings := cached.get(name):
                    found[name] = settings
                else:
                    missing.append(name)
            if missing:
                unknown.append((cached, missing))
                pipeline.hmget(partitions[number].catalog, missing)
        replies = await pipeline.execute() if unknown else []
        for (cached, missing), texts in zip(unknown, replies, strict=True):
            for name, text in zip(missing, texts, strict=True):
                if not text:
                    continue
                if (stored := load_settings(text.decode())).pending is None:
                    found[name] = cached[name] = stored
                else:
                    pending[name] = stored
        return Known(found, pending, editions)

    async def changed_since(self, editions: Editions) -> dict[int, dict[bytes, bytes]]:
        """The settings' texts in each partition that has changed. It updates `editions`."""
        partitions, pipeline, found = self._connection.partitions, self._connection.pipeline(), {}
        for keys in partitions:
            pipeline.get(keys.edition)
        for number, edition in enumerate(await pipeline.execute()):
            if edition != editions.get(number):
                fields = self._connection.redis.hscan_iter(partitions[number].catalog, count=1000)
                found[number], editions[number] = {x: text async for x, text in fields}, edition
        return found

    async def unknown_among(self, names: list[str]) -> list[str]:
        known = (await self.get_many(self._connection.by_partition(names))).all
        return [name for name in names if name not in known]

    async def names(self, after: str | None, limit: int, search: str = "") -> list[str]:
        """In the order of their bytes. The search ignores the case of ASCII letters."""
        arguments = f"({after}" if after else "-", search.encode().lower(), limit
        calls = [
            Call("partition/search", [keys.names], arguments)
            for keys in self._connection.partitions
        ]
        found = await self._connection.run_many(calls)
        return [name.decode() for name in islice(heapq.merge(*found), limit)]

    async def replace(self, name: str, old: Settings | None, new: Settings | None) -> int | None:
        """Create, change or delete a stream.

        Returns the log entry's number, or None if the settings were no longer `old`.
        """
        keys = self._connection.keys_of(name)
        entry = Configure(name, new.text) if new else Delete(name)
        entry_id = await self._connection.run(
            "partition/configure",
            [keys.log, keys.catalog, keys.names, keys.edition],
            *(name, old.text if old else "", new.text if new else "", encode(entry), new_edition()),
            confirm=True,
        )
        return sequence_of(entry_id) if entry_id else None
