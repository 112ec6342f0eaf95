"""Writing to the partitions' logs, and learning when the workers have caught up."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from tocsin.domain.log.entries import Configure, Entry, Fitted, FlowRows, Rows, weight_of
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import LATEST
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
class Survey:
    """Of some partitions."""

    backlog: int  # the most bytes that any has yet to work through
    closed_until: int  # no reading from this time on is late
    editions: Editions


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
        return (await self.first_seen_each([key]))[0]

    async def first_seen_each(self, keys: Iterable[RequestKey]) -> list[int | None]:
        pipeline = self._connection.pipeline()
        for key in keys:
            pipeline.get(hub.REQUEST + key.digest)
        return [int(x.partition(b" ")[0]) if x else None for x in await pipeline.execute()]

    async def claim(self, key: RequestKey, now: int) -> bool:
        """Tie an idempotency key to a body. False if it is tied to another."""
        return (await self.claim_each([key], now))[0]

    async def claim_each(self, keys: Collection[RequestKey], now: int) -> list[bool]:
        pipeline = self._connection.pipeline()
        for key in keys:
            tie = b"%d %b" % (now, key.content)
            pipeline.set(hub.REQUEST + key.digest, tie, ex=key.seconds, nx=True, get=True)
        pairs = zip(keys, await pipeline.execute(), strict=True)
        return [x is None or x.partition(b" ")[2] == key.content for key, x in pairs]

    async def append_rows(self, parts: Mapping[int, Part], key: RequestKey | None) -> list[Receipt]:
        """With a key, a second call adds only the parts that the first did not get to."""
        return await self.append_each([(number, part, key) for number, part in parts.items()])

    async def append_each(self, parts: list[tuple[int, Part, RequestKey | None]]) -> list[Receipt]:
        """Each is for a partition, and may have a key of its own."""
        entry_ids: list[bytes | None] = [None] * len(parts)
        # If the catalog has changed, a stream may be gone, and its rows then create it again.
        for trusting in (True, False):
            left, edition = [at for at, x in enumerate(entry_ids) if not x], new_edition()
            calls = [self._append(*parts[at], trusting, edition) for at in left]
            replies = await self._connection.run_many(calls, confirm=True) if calls else []
            for at, reply in zip(left, replies, strict=True):
                entry_ids[at] = reply
        return [
            Receipt(number, sequence_of(entry_id), part.rows.streams)
            for (number, part, _), entry_id in zip(parts, entry_ids, strict=True)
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

    async def append_answers(self, answers: Collection[Fitted]) -> None:
        logs = defaultdict(list)
        for each in answers:
            logs[self._connection.keys_of(each.stream).log].append(encode(each))
        calls = [Call("partition/append_entry", [log], own) for log, own in logs.items()]
        await self._connection.run_many(calls, confirm=True)

    async def survey(self, numbers: Collection[int]) -> Survey:
        partitions = [self._connection.partitions[number] for number in numbers]
        calls = [Call("partition/survey", [keys.counts, keys.edition]) for keys in partitions]
        replies = await self._connection.run_many(calls)
        return Survey(
            max((backlog for backlog, _, _ in replies), default=0),
            max((int(closed or LATEST) for _, closed, _ in replies), default=LATEST),
            {number: reply[2] for number, reply in zip(numbers, replies, strict=True)},
        )

    async def end_for(self, stream: str) -> list[Receipt]:
        """The last entry that may concern a stream, unless all are committed."""
        number = self._connection.partition_of(stream)
        last = await self._connection.run(
            "partition/last", [self._connection.partitions[number].log]
        )
        return [Receipt(number, sequence_of(last), [stream])] if last else []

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
