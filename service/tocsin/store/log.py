"""Writing to the partitions' logs, and learning when the workers have caught up."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tocsin.domain.entries import Configure, Entry, Rows
from tocsin.domain.settings import Settings
from tocsin.store import keys as hub
from tocsin.store.catalog import new_edition
from tocsin.store.codecs import encode
from tocsin.store.connection import Connection, sequence_of


@dataclass(frozen=True)
class Part:
    """One partition's share of a request."""

    rows: Rows
    accepted: int
    new_streams: dict[str, Settings]


@dataclass(frozen=True)
class Receipt:
    partition: int
    sequence: int
    streams: list[str]


@dataclass(frozen=True)
class RequestKey:
    """An idempotency key, and how long it is remembered."""

    text: str
    seconds: int

    @property
    def digest(self) -> str:
        return hashlib.blake2b(self.text.encode(), digest_size=16).hexdigest()


class Log:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def first_seen(self, key: RequestKey) -> int | None:
        """When a request with this key was first taken."""
        earlier = await self._connection.redis.get(hub.REQUEST + key.digest)
        return int(earlier.partition(b" ")[0]) if earlier else None

    async def claim(self, key: RequestKey, now: int, body_digest: bytes) -> bool:
        """Tie an idempotency key to a body. False if it is tied to another."""
        earlier = await self._connection.redis.set(
            hub.REQUEST + key.digest,
            b"%d %b" % (now, body_digest),
            ex=key.seconds,
            nx=True,
            get=True,
        )
        return earlier is None or bool(earlier.partition(b" ")[2] == body_digest)

    async def append_rows(self, parts: Mapping[int, Part], key: RequestKey | None) -> list[Receipt]:
        """With a key, a second call adds only the parts that the first did not get to."""
        pipeline, edition = self._connection.pipeline(), new_edition()
        for number, part in parts.items():
            keys = self._connection.partitions[number]
            touched = [keys.log, keys.catalog, keys.names, keys.edition, keys.counts]
            arguments = [encode(part.rows), part.accepted, key.seconds if key else 0, edition]
            for name, settings in part.new_streams.items():
                arguments += [name, settings.text, encode(Configure(name, settings.text))]
            if key:
                touched.append(keys.request + key.digest)
            await self._connection.scripts["append"](touched, arguments, pipeline)
        return [
            Receipt(number, sequence_of(entry_id), part.rows.streams)
            for (number, part), entry_id in zip(
                parts.items(), await pipeline.execute(), strict=True
            )
        ]

    async def append(self, partition: int, entry: Entry) -> int:
        log = self._connection.partitions[partition].log
        return sequence_of(await self._connection.redis.xadd(log, {"entry": encode(entry)}, "0-*"))

    async def longest_backlog(self, partitions: Iterable[int]) -> int:
        """The most entries that any of these partitions has yet to work through."""
        pipeline = self._connection.pipeline()
        for number in partitions:
            keys = self._connection.partitions[number]
            pipeline.xlen(keys.log).hlen(keys.parked).hlen(keys.waiting)
        sizes = await pipeline.execute()
        # A waiting stream's first parked entry is its place in the queue, not a backlog.
        return max(
            (sizes[at] + sizes[at + 1] - sizes[at + 2] for at in range(0, len(sizes), 3)), default=0
        )

    async def unfinished(self, receipts: list[Receipt]) -> list[Receipt]:
        """Those whose bins are not all scored, or whose alarms cannot be read yet."""
        pipeline = self._connection.pipeline()
        for receipt in receipts:
            keys = self._connection.partitions[receipt.partition]
            pipeline.get(keys.position).hmget(keys.waiting, receipt.streams).xlen(keys.outbox)
        replies = iter(await pipeline.execute())
        return [
            receipt
            for receipt, position, waiting, unsent in zip(receipts, *[replies] * 3, strict=True)
            if int(position or 0) < receipt.sequence
            or any(oldest and int(oldest) <= receipt.sequence for oldest in waiting)
            or unsent
        ]
