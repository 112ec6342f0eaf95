"""One partition, as the worker that holds its lease sees it."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from redis.exceptions import OutOfMemoryError

from tocsin.domain.changes import Changes, SavedStream
from tocsin.domain.entries import Delete, Entry, Parked, Tick
from tocsin.domain.history import HISTORY
from tocsin.domain.models import RefitJob
from tocsin.store import codecs
from tocsin.store.alarms import Alarms
from tocsin.store.catalog import new_edition
from tocsin.store.commands import Commands, commands_for
from tocsin.store.compaction import compaction
from tocsin.store.connection import Connection, sequence_of
from tocsin.store.lease import Lease, LeaseLostError

_READ_ENTRIES = 256
_RELAY_ITEMS = 500
_LOAD_STREAMS = 1000
# A tail of history is compressed into chunks once it has this many records.
_TAIL_RECORDS = 128


class Partition:
    def __init__(self, connection: Connection, number: int) -> None:
        self.number, self.lease = number, Lease(connection, connection.partitions[number])
        self._alarms, self._keys = Alarms(connection), connection.partitions[number]

    async def load(self) -> tuple[int, list[SavedStream]]:
        """The last log entry that was committed, and every stream as that left it."""
        keys, redis = self._keys, self.lease.redis
        position = int(await redis.get(keys.position) or 0)
        parked: defaultdict[str, list[Parked]] = defaultdict(list)
        for each in map(codecs.decode_parked, (await self._scan(keys.parked)).values()):
            parked[each.stream].append(each)
        settings, states = await self._scan(keys.settings), await self._scan(keys.states)
        staged = await self._scan(keys.staged)
        # What was read may be a mixture, if another worker has begun to commit.
        if int(await redis.get(keys.fence) or 0) != self.lease.fence:
            raise LeaseLostError
        names, saved = list(states), []
        for at in range(0, len(names), _LOAD_STREAMS):
            pipeline = redis.pipeline(transaction=False)
            for name in names[at : at + _LOAD_STREAMS]:
                pipeline.hvals(keys.models + name)
            for name, models in zip(names[at:], await pipeline.execute(), strict=False):
                fitted = codecs.decode_fitted(staged[name]) if name in staged else None
                versions = [codecs.decode_model(each) for each in models]
                text = settings[name].decode()
                saved.append(SavedStream(name, text, states[name], versions, fitted, parked[name]))
        return position, saved

    async def jobs(self) -> list[RefitJob]:
        """The refits that streams have asked for, and have no answer to."""
        return [codecs.decode_job(each) for each in (await self._scan(self._keys.jobs)).values()]

    async def read(self, after: int, seconds: float | None) -> list[tuple[int, Entry]]:
        """The next entries of the log, waiting up to `seconds` for the first."""
        block = None if seconds is None else int(seconds * 1000)
        found = await self.lease.redis.xread({self._keys.log: f"0-{after}"}, _READ_ENTRIES, block)
        return [
            (sequence_of(entry_id), codecs.decode_entry(fields[b"entry"]))
            for entry_id, fields in (found[0][1] if found else ())
        ]

    async def tick(self, now: int) -> None:
        # A full store refuses readings too, so their absence says nothing.
        with suppress(OutOfMemoryError):
            await self.lease.redis.xadd(self._keys.log, {"entry": codecs.encode(Tick(now))}, "0-*")

    async def expire(self, names: list[str]) -> bool:
        """Delete these streams, unless the log has entries that are not committed."""
        keys = self._keys
        touched = [keys.log, keys.catalog, keys.names, keys.edition, keys.fence]
        pairs = [each for name in names for each in (name, codecs.encode(Delete(name)))]
        return bool(
            await self.lease.run("expire", touched, self.lease.fence, new_edition(), *pairs)
        )

    async def commit(self, changes: Changes, position: int) -> list[str]:
        """Store the changes and the position as one. Returns the streams to `compact`."""
        commands = commands_for(self._keys, changes, position)
        long_tails = await self._run(commands)
        return [commands.keys[at - 1].removeprefix(self._keys.tail) for at in long_tails]

    async def relay(self) -> None:
        """Pass committed alarms on to the alarm log. It is safe to repeat."""
        outbox, lease = self._keys.outbox, self.lease
        while items := await lease.run("outbox", [outbox], _RELAY_ITEMS, confirm=True):
            await self._alarms.publish([value for _, fields in items for value in fields[1::2]])
            after = f"0-{sequence_of(items[-1][0]) + 1}"
            await lease.redis.xtrim(outbox, minid=after, approximate=False)
            if len(items) < _RELAY_ITEMS:
                break

    async def compact(self, names: list[str], kept_bins: Callable[[str], int]) -> None:
        await self._run(await compaction(self.lease.redis, self._keys, names, kept_bins))

    async def _run(self, commands: Commands) -> list[int]:
        reply: list[int] | None = await self.lease.run(
            "commit",
            [self._keys.fence, *commands.keys],
            self.lease.fence,
            _TAIL_RECORDS * HISTORY.itemsize,
            *commands.arguments,
        )
        if reply is None:
            raise LeaseLostError
        return reply

    async def _scan(self, key: str) -> dict[str, bytes]:
        found = self.lease.redis.hscan_iter(key, count=1000)
        return {name.decode(): value async for name, value in found}
