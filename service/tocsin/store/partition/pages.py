"""A partition's pages of streams, as its worker writes their states and their history."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import islice

import numpy as np

from tocsin.domain.log.changes import Changes
from tocsin.domain.settings.streams import Settings
from tocsin.store.history.layout import CHUNK_BINS, grouped, merged, split
from tocsin.store.history.packing import pack_chunk, pack_runs, unpack_runs
from tocsin.store.history.rounding import INDEX, SLOT, rounded
from tocsin.store.keys import PAGE_SLOTS, PartitionKeys
from tocsin.store.partition.state_blocks import add_state_blocks, write_states
from tocsin.store.redis.commands import Commands
from tocsin.store.redis.lease import Lease
from tocsin_detectors.arrays import Ints

# A page is due at so many bytes for each of its streams. Pages differ, or all fall due together.
_LEAST_BYTES, _BYTES_APART, _SIZES = 1280, 16, 64
# A network's old cells go when its page is emptied, so that is due at least this often.
_NETWORK_BINS = 64


class Pages:
    def __init__(
        self, lease: Lease[PartitionKeys], slots: Mapping[str, int], used: int = 0
    ) -> None:
        self._lease, self._keys = lease, lease.keys
        self._members: defaultdict[int, dict[int, str]] = defaultdict(dict)
        self.due: dict[int, None] = {}  # oldest first
        self._emptied: set[int] = set()  # pages that hold nothing of any deleted stream
        self._enrol(slots)
        for number, first in enumerate(range(0, used, PAGE_SLOTS)):
            if number not in self._members:
                self._emptied.add(number)
            elif len(self._members[number]) < min(used - first, PAGE_SLOTS):
                self.due[number] = None

    def take_free_slots(self) -> list[int]:
        """Call it once the commands so far are committed."""
        emptied, self._emptied = self._emptied, set()
        slots = (x * PAGE_SLOTS + at for x in emptied for at in range(PAGE_SLOTS))
        return [x for x in slots if x not in self._members.get(x // PAGE_SLOTS, ())]

    def write(self, changes: Changes, commands: Commands) -> list[int]:
        """Add the commands for states and new bins. Returns the pages that they append to."""
        opened = {slot // PAGE_SLOTS for slot in changes.slots.values()}
        add_state_blocks(self._keys, [x for x in opened if x not in self._members], commands)
        write_states(self._keys, changes, commands)
        self._enrol(changes.slots)
        for slot in changes.vacated:
            self._vacate(slot, commands)
        if not any(len(each.records) for each in changes.history):
            return []
        rows = np.concatenate([rounded(each.records, each.slots) for each in changes.history])
        rows, numbers, bounds = grouped(rows, rows[:, SLOT] // PAGE_SLOTS)
        runs = dict(zip(numbers, pack_runs(rows, bounds), strict=True))
        written = [number for number in numbers if number in self._members]
        for number in written:
            commands.add("APPEND", self._keys.page(number), runs[number])
        aging = {
            name
            for name, bins in changes.cells.items()
            if any(index % _NETWORK_BINS == 0 for index, _ in bins)
        }
        for number in written if aging else ():
            if not aging.isdisjoint(self._members[number].values()):
                self.due[number] = None
        return written

    def note_sizes(self, numbers: list[int], sizes: list[int]) -> None:
        for number, size in zip(numbers, sizes, strict=True):
            each = _LEAST_BYTES + _BYTES_APART * (number * 23 % _SIZES)
            if size >= each * len(self._members[number]):
                self.due[number] = None

    async def compaction(self, most: int, settings_of: Callable[[str], Settings]) -> Commands:
        """Commands that empty some due pages into chunks, and drop what is past retention."""
        commands = Commands()
        for number in list(islice(self.due, most)):
            del self.due[number]
            key, members = self._keys.page(number), self._members[number]
            rows = unpack_runs(await self._lease.redis.get(key) or b"")
            by_slot = split(rows, rows[:, SLOT]).items()
            fresh = {members[slot]: own for slot, own in by_slot if slot in members}
            await self._add_to_chunks(fresh, settings_of, commands)
            commands.add("DEL", key)
            self._emptied.add(number)
        return commands

    async def _add_to_chunks(
        self, fresh: dict[str, Ints], settings_of: Callable[[str], Settings], commands: Commands
    ) -> None:
        if not fresh:
            return
        keys = [self._keys.chunks + name for name in fresh]
        pieces = [split(rows, rows[:, INDEX] // CHUNK_BINS) for rows in fresh.values()]
        spans = [number for each in pieces for number in (min(each), max(each))]
        found = await self._lease.run("partition/chunks", keys, *spans)
        for name, key, own, (numbers, chunks) in zip(fresh, keys, pieces, found, strict=True):
            settings, stored = settings_of(name), dict(zip(map(int, numbers), chunks, strict=True))
            newest = max(
                int(fresh[name][:, INDEX].max()), max(stored, default=-(2**50)) * CHUNK_BINS
            )
            oldest = newest + 1 - settings.kept_bins
            for number, rows in own.items():
                if number >= oldest // CHUNK_BINS:
                    rows = merged([stored[number]] if stored.get(number) else [], rows)
                    final = (number + 1) * CHUNK_BINS <= newest + 1
                    commands.add("HSET", key, number, pack_chunk(rows, final))
            commands.add_many("HDEL", key, [x for x in stored if x < oldest // CHUNK_BINS])
            if settings.is_network:
                bins = await self._lease.redis.hkeys(cells := self._keys.cells + name)
                commands.add_many("HDEL", cells, [x for x in bins if int(x) < oldest])

    def _enrol(self, slots: Mapping[str, int]) -> None:
        for name, slot in slots.items():
            self._members[slot // PAGE_SLOTS][slot] = name

    def _vacate(self, slot: int, commands: Commands) -> None:
        number = slot // PAGE_SLOTS
        self._members[number].pop(slot, None)
        if self._members[number]:
            self.due[number] = None
            self._emptied.discard(number)
        else:
            self._emptied.add(number)
            del self._members[number]
            self.due.pop(number, None)
            commands.add("DEL", self._keys.page(number))
            commands.add("DEL", self._keys.state_block(number))
