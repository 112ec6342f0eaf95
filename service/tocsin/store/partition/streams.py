"""Reads what the workers have committed about a stream."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import msgspec

from tocsin.domain.log.models import ModelVersion
from tocsin.store.history.reading import read_history
from tocsin.store.keys import CELL_BYTES, MEMORY, PAGE_SLOTS
from tocsin.store.partition.model_codec import decode_model
from tocsin.store.partition.state_blocks import offset_of, state_in
from tocsin.store.redis.connection import Connection
from tocsin.store.redis.scripting import Argument, Call
from tocsin_detectors.arrays import Records

_BINS_PER_READ = 50


@dataclass(frozen=True)
class Committed:
    settings: str | None
    state: bytes | None
    refit_error: str | None
    fault: str | None


def _text(stored: bytes | None) -> str | None:
    return stored.decode() if stored else None


class Streams:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def committed(self, names: list[str], *, whole: bool = True) -> list[Committed]:
        """Unless it is to be whole, a large state is cut short."""
        groups, calls = await self._connection.slots_of(names), []
        for number, slots in groups.items():
            keys = self._connection.partitions[number]
            touched = [keys.slots, keys.settings, keys.errors, keys.faults, keys.overflow]
            arguments: list[Argument] = [CELL_BYTES, int(whole)]
            for name, slot in slots.items():
                touched.append(keys.state_block(slot // PAGE_SLOTS))
                arguments += name, slot, offset_of(slot)
            calls.append(Call("partition/committed", touched, arguments))
        found = dict.fromkeys(names, Committed(None, None, None, None))
        replies = chain(*await self._connection.run_many(calls))
        for name, reply in zip(chain(*groups.values()), replies, strict=True):
            if reply:
                settings, error, fault = map(_text, reply[:3])
                found[name] = Committed(settings, state_in(*reply[3:]), error, fault)
        return [found[name] for name in names]

    async def models(self, name: str) -> list[ModelVersion]:
        """Newest first."""
        found = await self._connection.redis.hgetall(self._connection.keys_of(name).models + name)
        packed = [each for field, each in found.items() if field != MEMORY.encode()]
        return sorted(map(decode_model, packed), key=lambda model: -model.version)

    async def versions(self, wanted: Mapping[str, int]) -> dict[str, ModelVersion]:
        """One of each stream's models, if it is still kept, with the memory of its latest."""
        pipeline = self._connection.pipeline()
        for name, version in wanted.items():
            pipeline.hmget(self._connection.keys_of(name).models + name, [version, MEMORY])
        return {
            name: msgspec.structs.replace(decode_model(packed), packed_memory=memory or b"")
            for name, (packed, memory) in zip(wanted, await pipeline.execute(), strict=True)
            if packed
        }

    async def history(self, name: str, first: int, stop: int) -> Records:
        """The kept bins from `first` up to `stop`."""
        return (await read_history(self._connection, {name: range(first, stop)}))[name]

    async def latest(self, stops: Mapping[str, int], bins: int) -> dict[str, Records]:
        """Each stream's kept bins among the last few before its stop."""
        spans = {name: range(stop - bins, stop) for name, stop in stops.items()}
        return await read_history(self._connection, spans)

    async def cells(self, name: str, first: int, stop: int) -> dict[int, bytes]:
        """A network's packed cells by bin, from `first` up to `stop`."""
        key = self._connection.keys_of(name).cells + name
        found = self._connection.redis.hscan_iter(key, count=_BINS_PER_READ)
        return {int(index): cells async for index, cells in found if first <= int(index) < stop}
