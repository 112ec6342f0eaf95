"""Writing to the partitions' logs, and learning when the workers have caught up."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from tocsin.domain.entries import Configure, Entry, FlowRows, Rows, weight_of
from tocsin.domain.settings import Settings
from tocsin.store import keys as hub
from tocsin.store.codecs import encode
from tocsin.store.partition.catalog import Editions, latest_edition, new_edition
from tocsin.store.redis.connection import Connection, sequence_of
from tocsin.store.redis.scripting import Argument, Call


@dataclass(frozen=True)
class Part:
    """One partition's share of a request."""

    rows: Rows | FlowRows
    accepted: int
    settings: Mapping[str, Settings]  # of at least its streams
    new_streams: list[str]
    edition: bytes | None  # of the catalog in which the others were found


@dataclass(frozen=True)
class Receipt:
    partition: int
    sequence: int
    streams: list[str]


@dataclass(frozen=True)
class RequestKey:
    """An idempotency key, how long it is remembered, and a digest of what it came with."""

    text: str
    seconds: int
    content: bytes = b""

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

    async def claim(self, key: RequestKey, now: int) -> bool:
        """Tie an idempotency key to a body. False if it is tied to another."""
        earlier = await self._connection.redis.set(
            hub.REQUEST + key.digest,
            b"%d %b" % (now, key.content),
            ex=key.seconds,
            nx=True,
            get=True,
        )
        return earlier is None or bool(earlier.partition(b" ")[2] == key.content)

    async def append_rows(self, parts: Mapping[int, Part], key: RequestKey | None) -> list[Receipt]:
        """With a key, a second call adds only the parts that the first did not get to."""
        entry_ids: dict[int, bytes | None] = {}
        # If the catalog has changed, a stream may be gone, and its rows then create it again.
        for trusting in (True, False):
            numbers = [number for number in parts if not entry_ids.get(number)]
            edition = new_edition()
            calls = [self._append(x, parts[x], key, trusting, edition) for x in numbers]
            replies = await self._connection.run_many(calls, confirm=True) if calls else []
            entry_ids |= zip(numbers, replies, strict=True)
        return [
            Receipt(number, sequence_of(entry_id), parts[number].rows.streams)
            for number, entry_id in entry_ids.items()
            if entry_id
        ]

    def _append(
        self, number: int, part: Part, key: RequestKey | None, trusting: bool, edition: str
    ) -> Call:
        keys, rows = self._connection.partitions[number], part.rows
        touched = [keys.log, keys.catalog, keys.names, keys.edition, keys.counts]
        if key:
            touched.append(keys.request + key.digest)
        relied_on = latest_edition(part.edition) if trusting else None
        arguments: list[Argument] = [encode(rows), part.accepted, weight_of(rows)]
        arguments += [key.seconds if key else 0, relied_on or "", edition]
        for name in part.new_streams if relied_on else rows.streams:
            text = part.settings[name].text
            arguments += [name, text, encode(Configure(name, text))]
        return Call("partition/append_rows", touched, arguments)

    async def append(self, partition: int, entry: Entry) -> int:
        log = self._connection.partitions[partition].log
        return sequence_of(
            await self._connection.run("partition/append_entry", [log], encode(entry), confirm=True)
        )

    async def survey(self, numbers: Collection[int]) -> tuple[int, Editions]:
        """The most bytes that any of these partitions has yet to work through, and the editions."""
        partitions = [self._connection.partitions[number] for number in numbers]
        calls = [Call("partition/survey", [keys.counts, keys.edition]) for keys in partitions]
        replies = await self._connection.run_many(calls)
        editions = {number: reply[1] for number, reply in zip(numbers, replies, strict=True)}
        return max((size for size, _ in replies), default=0), editions

    async def unfinished(self, receipts: list[Receipt]) -> list[Receipt]:
        """Those whose bins are not all scored, or whose alarms cannot be read yet."""
        calls = []
        for receipt in receipts:
            keys = self._connection.partitions[receipt.partition]
            arguments = receipt.sequence, "\n".join(receipt.streams)  # No name holds a line break.
            calls.append(
                Call("partition/done", [keys.position, keys.waiting, keys.outbox], arguments)
            )
        replies = await self._connection.run_many(calls)
        return [receipt for receipt, done in zip(receipts, replies, strict=True) if not done]
