"""One partition, as the worker that holds its lease sees it."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from tocsin.domain.changes import Changes, SavedStream
from tocsin.domain.entries import Entry, Parked
from tocsin.domain.history import HISTORY, merge_history
from tocsin.store import codecs
from tocsin.store import keys as hub
from tocsin.store.commands import Commands, commands_for
from tocsin.store.connection import Connection, sequence_of
from tocsin.store.streams import CHUNK_BINS

LEASE_SECONDS = 8
_READ_ENTRIES = 256
_RELAY_ITEMS = 500
_LOAD_STREAMS = 1000
# A tail of history is compressed into chunks once it has this many records.
_TAIL_RECORDS = 128


class LeaseLostError(Exception):
    """Another worker has taken the partition over."""


class Partition:
    def __init__(self, connection: Connection, number: int) -> None:
        self.number = number
        self._redis, self._scripts = connection.redis, connection.scripts
        self._pipeline, self._keys = connection.pipeline, connection.partitions[number]
        self._fence = 0

    async def acquire(self) -> bool:
        """Take the lease. From then on, no commit under an earlier fencing number succeeds."""
        keys = self._keys
        fence = await self._scripts["acquire"](
            [keys.lease, keys.fence], [LEASE_SECONDS * 1000, self._fence]
        )
        self._fence = fence or 0
        return bool(fence)

    async def renew(self, seconds: int = LEASE_SECONDS) -> bool:
        return bool(await self._scripts["renew"]([self._keys.lease], [self._fence, seconds * 1000]))

    async def is_held(self) -> bool:
        return int(await self._redis.get(self._keys.lease) or -1) == self._fence

    async def release(self) -> None:
        await self.renew(0)

    async def load(self) -> tuple[int, list[SavedStream]]:
        """The last log entry that was committed, and every stream as that left it."""
        keys = self._keys
        position = int(await self._redis.get(keys.position) or 0)
        parked: defaultdict[str, list[Parked]] = defaultdict(list)
        for each in map(codecs.decode_parked, (await self._scan(keys.parked)).values()):
            parked[each.stream].append(each)
        settings, states = await self._scan(keys.settings), await self._scan(keys.states)
        staged = await self._scan(keys.staged)
        names, saved = list(states), []
        for at in range(0, len(names), _LOAD_STREAMS):
            pipeline = self._pipeline()
            for name in names[at : at + _LOAD_STREAMS]:
                pipeline.hvals(keys.models + name)
            for name, models in zip(names[at:], await pipeline.execute(), strict=False):
                fitted = codecs.decode_fitted(staged[name]) if name in staged else None
                versions = [codecs.decode_model(each) for each in models]
                text = settings[name].decode()
                saved.append(SavedStream(name, text, states[name], versions, fitted, parked[name]))
        return position, saved

    async def read(self, after: int, seconds: float | None) -> list[tuple[int, Entry]]:
        """The next entries of the log, waiting up to `seconds` for the first."""
        block = None if seconds is None else int(seconds * 1000)
        found = await self._redis.xread({self._keys.log: f"0-{after}"}, _READ_ENTRIES, block)
        return [
            (sequence_of(entry_id), codecs.decode_entry(fields[b"entry"]))
            for entry_id, fields in (found[0][1] if found else ())
        ]

    async def commit(self, changes: Changes, position: int) -> list[str]:
        """Store the changes and the position as one. Returns the streams to `compact`."""
        commands = commands_for(self._keys, changes, position)
        long_tails = await self._run(commands)
        return [commands.keys[at - 1].removeprefix(self._keys.tail) for at in long_tails]

    async def relay(self) -> None:
        """Pass committed alarms and refit jobs on to the hub. It is safe to repeat."""
        outbox = self._keys.outbox
        targets = [hub.RELAYED, hub.REFITS, hub.EVENTS, hub.ALARMS, hub.ALARM_INDEX, hub.COUNTS]
        while items := await self._redis.xrange(outbox, count=_RELAY_ITEMS):
            arguments = [self.number]
            for entry_id, fields in items:
                arguments.append(sequence_of(entry_id))
                arguments += [
                    fields.get(name, b"") for name in (b"kind", b"body", b"id", b"place", b"stream")
                ]
            await self._scripts["relay"](targets, arguments)
            await self._redis.xtrim(
                outbox, minid=f"0-{sequence_of(items[-1][0]) + 1}", approximate=False
            )

    async def compact(self, names: list[str], kept_bins: Callable[[str], int]) -> None:
        """Move each stream's tail into its chunks, and drop what is past retention."""
        keys, pipeline = self._keys, self._pipeline()
        for name in names:
            pipeline.get(keys.tail + name).hkeys(keys.chunks + name).hkeys(keys.cells + name)
        replies = iter(await pipeline.execute())
        commands, removals, plans = Commands(), [], []
        for name, packed, stored, bins in zip(names, replies, replies, replies, strict=True):
            tail = np.frombuffer(packed, HISTORY)
            touched = set(np.unique(tail["index"] // CHUNK_BINS).tolist())
            numbers = touched | set(map(int, stored))
            oldest = max(numbers) - 1 - (kept_bins(name) - 1) // CHUNK_BINS
            removals.append((keys.chunks + name, [each for each in numbers if each < oldest]))
            oldest_bin = tail["index"].max() - kept_bins(name)
            removals.append((keys.cells + name, [each for each in bins if int(each) < oldest_bin]))
            for number in (each for each in touched if each >= oldest):
                pipeline.hget(keys.chunks + name, number)
                plans.append((name, number, tail[tail["index"] // CHUNK_BINS == number]))
        for (name, number, fresh), packed in zip(plans, await pipeline.execute(), strict=True):
            records = np.concatenate([codecs.decode_chunk(packed), fresh]) if packed else fresh
            commands.add(
                "HSET", keys.chunks + name, number, codecs.encode_chunk(merge_history(records))
            )
        for key, expired in removals:
            commands.add_many("HDEL", key, expired)
        for name in names:
            commands.add("DEL", keys.tail + name)
        await self._run(commands)

    async def _run(self, commands: Commands) -> list[int]:
        reply: list[int] | None = await self._scripts["commit"](
            [self._keys.fence, *commands.keys],
            [self._fence, _TAIL_RECORDS * HISTORY.itemsize, *commands.arguments],
        )
        if reply is None:
            raise LeaseLostError
        return reply

    async def _scan(self, key: str) -> dict[str, bytes]:
        return {
            name.decode(): value async for name, value in self._redis.hscan_iter(key, count=1000)
        }
