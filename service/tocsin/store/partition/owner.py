"""One partition, as the worker that holds its lease sees it."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from redis.exceptions import OutOfMemoryError

from tocsin.domain.log.changes import Changes, SavedStream
from tocsin.domain.log.entries import Delete, Entry, Parked, Tick
from tocsin.domain.log.models import RefitJob
from tocsin.domain.settings.streams import Settings
from tocsin.store import codecs
from tocsin.store.alarms.log import Alarms
from tocsin.store.keys import CELL_BYTES, PAGE_SLOTS
from tocsin.store.partition.catalog import new_edition
from tocsin.store.partition.commit import commands_for
from tocsin.store.partition.model_codec import decode_model
from tocsin.store.partition.pages import Pages
from tocsin.store.partition.state_blocks import offset_of, state_in
from tocsin.store.redis.commands import Commands
from tocsin.store.redis.connection import Connection, sequence_of
from tocsin.store.redis.lease import Lease, LeaseLostError

_READ_ENTRIES = 256
_RELAY_ITEMS = 500
_LOAD_STREAMS = 16  # Every partition loads at once, and the heap keeps the size that this takes.
_JOBS_PER_READ = 50


class Partition:
    def __init__(self, connection: Connection, number: int) -> None:
        self.number, self.lease = number, Lease(connection, connection.partitions[number])
        self._alarms, self._keys = Alarms(connection), connection.partitions[number]
        self._pages = Pages(self.lease, {})

    async def progress(self) -> tuple[int, int]:
        """The last log entry that was committed, and how many slots have been used."""
        keys, redis = self._keys, self.lease.redis
        position, slots = await redis.get(keys.position), await redis.hget(keys.counts, "slots")
        return int(position or 0), int(slots or 0)

    async def load(self, version_of: Callable[[bytes], int]) -> AsyncIterator[list[SavedStream]]:
        """Every stream as the last commit left it, a few at a time."""
        keys = self._keys
        parked: defaultdict[str, list[Parked]] = defaultdict(list)
        for each in map(codecs.decode_parked, (await self._scan(keys.parked)).values()):
            parked[each.stream].append(each)
        slots = {name: int(slot) for name, slot in (await self._scan(keys.slots)).items()}
        _, used = await self.progress()
        self._pages, names = Pages(self.lease, slots, used), sorted(slots, key=slots.__getitem__)
        for at in range(0, len(names), _LOAD_STREAMS):
            some, pipeline = names[at : at + _LOAD_STREAMS], self.lease.redis.pipeline(False)
            own = [slots[name] for name in some]
            pipeline.hmget(keys.settings, some).hmget(keys.staged, some).hmget(keys.overflow, own)
            for slot in own:
                start = offset_of(slot)
                pipeline.getrange(
                    keys.state_block(slot // PAGE_SLOTS), start, start + CELL_BYTES - 1
                )
            texts, staged, overflows, *cells = await pipeline.execute()
            states = list(map(state_in, cells, overflows))
            for name, state in zip(some, states, strict=True):
                pipeline.hget(keys.models + name, version_of(state) if state else 0)
            *models, fence = await pipeline.get(keys.fence).execute()
            # What was read may be a mixture, if another worker has begun to commit.
            if int(fence or 0) != self.lease.fence:
                raise LeaseLostError
            yield [
                SavedStream(
                    name,
                    text.decode(),
                    state,
                    model and decode_model(model),
                    fitted and codecs.decode_fitted(fitted),
                    parked.pop(name, []),
                    slots[name],
                )
                for name, text, state, model, fitted in zip(
                    some, texts, states, models, staged, strict=True
                )
            ]

    async def jobs(self, cursor: int = 0) -> tuple[int, list[RefitJob]]:
        """Some refits that have no answer yet, and the cursor of more, or 0."""
        cursor, found = await self.lease.redis.hscan(self._keys.jobs, cursor, count=_JOBS_PER_READ)
        return cursor, [codecs.decode_job(each) for each in found.values()]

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
            await self.lease.run(
                "partition/expire", touched, self.lease.fence, new_edition(), *pairs
            )
        )

    async def commit(self, changes: Changes, position: int) -> None:
        """Store the changes and the position as one."""
        commands = commands_for(self._keys, changes, position)
        written = self._pages.write(changes, commands)
        self._pages.note_sizes(written, await self._run(commands))

    async def relay(self) -> None:
        """Pass committed alarms on to the alarm log. It is safe to repeat."""
        outbox, lease = self._keys.outbox, self.lease
        while items := await lease.run("partition/outbox", [outbox], _RELAY_ITEMS, confirm=True):
            await self._alarms.publish([value for _, fields in items for value in fields[1::2]])
            after = f"0-{sequence_of(items[-1][0]) + 1}"
            await lease.redis.xtrim(outbox, minid=after, approximate=False)
            if len(items) < _RELAY_ITEMS:
                break

    @property
    def wants_compaction(self) -> bool:
        return bool(self._pages.due)

    async def compact(self, pages: int, settings_of: Callable[[str], Settings]) -> None:
        """Move the history of at most so many pages into their streams' chunks."""
        if self._pages.due:
            await self._run(await self._pages.compaction(pages, settings_of))

    def take_free_slots(self) -> list[int]:
        return self._pages.take_free_slots()

    async def _run(self, commands: Commands) -> list[int]:
        keys, fence = [self._keys.fence, *commands.keys], self.lease.fence
        reply: list[int] | None = await self.lease.run(
            "redis/commit", keys, fence, *commands.arguments
        )
        if reply is None:
            raise LeaseLostError
        return reply

    async def _scan(self, key: str) -> dict[str, bytes]:
        found = self.lease.redis.hscan_iter(key, count=1000)
        return {name.decode(): value async for name, value in found}
