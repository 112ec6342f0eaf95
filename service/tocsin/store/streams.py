"""Reads what the workers have committed about a stream."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tocsin.domain.history import HISTORY, merge_history
from tocsin.domain.models import ModelVersion
from tocsin.store.codecs import decode_chunk, decode_model
from tocsin.store.connection import Connection
from tocsin_detectors.arrays import Records

CHUNK_BINS = 1024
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

    async def committed(self, names: list[str]) -> list[Committed]:
        pipeline = self._connection.pipeline()
        for name in names:
            keys = self._connection.keys_of(name)
            pipeline.hget(keys.settings, name).hget(keys.states, name).hget(keys.errors, name)
            pipeline.hget(keys.faults, name)
        replies = iter(await pipeline.execute())
        return [
            Committed(_text(settings), state, _text(error), _text(fault))
            for settings, state, error, fault in zip(*[replies] * 4, strict=True)
        ]

    async def models(self, name: str) -> list[ModelVersion]:
        """Newest first."""
        packed = await self._connection.redis.hvals(self._connection.keys_of(name).models + name)
        return sorted(map(decode_model, packed), key=lambda model: -model.version)

    async def history(self, name: str, first: int, stop: int) -> Records:
        """The kept bins from `first` up to `stop`."""
        keys = self._connection.keys_of(name)
        tail, chunks = await self._connection.run("history", [keys.tail + name, keys.chunks + name])
        wanted = range(first // CHUNK_BINS, (stop - 1) // CHUNK_BINS + 1)
        pairs = zip(chunks[::2], chunks[1::2], strict=True)
        pieces = [decode_chunk(packed) for number, packed in pairs if int(number) in wanted]
        records = np.concatenate([*pieces, np.frombuffer(tail, HISTORY)])
        return merge_history(records[(records["index"] >= first) & (records["index"] < stop)])

    async def latest(self, stops: Mapping[str, int], bins: int) -> list[Records]:
        """Each stream's kept bins among the last few before its stop."""
        pipeline = self._connection.pipeline()
        for name, stop in stops.items():
            keys, numbers = (
                self._connection.keys_of(name),
                {(stop - x) // CHUNK_BINS for x in (1, bins)},
            )
            pipeline.get(keys.tail + name).hmget(keys.chunks + name, list(numbers))
        replies, found = iter(await pipeline.execute()), []
        for stop, tail, chunks in zip(stops.values(), replies, replies, strict=True):
            pieces = [*map(decode_chunk, filter(None, chunks)), np.frombuffer(tail or b"", HISTORY)]
            records = np.concatenate(pieces)
            found.append(
                merge_history(
                    records[(stop - bins <= records["index"]) & (records["index"] < stop)]
                )
            )
        return found

    async def cells(self, name: str, first: int, stop: int) -> dict[int, bytes]:
        """A network's packed cells by bin, from `first` up to `stop`."""
        key = self._connection.keys_of(name).cells + name
        found = self._connection.redis.hscan_iter(key, count=_BINS_PER_READ)
        return {int(index): cells async for index, cells in found if first <= int(index) < stop}
