"""Reads where many streams stand, without their whole states or histories."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tocsin.domain.history import HISTORY, merge_history
from tocsin.domain.settings import Settings, load_settings
from tocsin.store.codecs import decode_chunk
from tocsin.store.connection import Connection
from tocsin.store.scripting import Call
from tocsin.store.streams import CHUNK_BINS
from tocsin_detectors.arrays import Record


@dataclass(frozen=True)
class Head:
    settings: Settings
    state: bytes  # its beginning


async def heads(connection: Connection, names: list[str], state_bytes: int) -> dict[str, Head]:
    """Of those streams that a worker has committed."""
    groups, calls = connection.by_partition(names), []
    for number, group in groups.items():
        keys = connection.partitions[number]
        calls.append(Call("heads", [keys.settings, keys.states], [state_bytes, *group]))
    return {
        name: Head(load_settings(settings.decode()), state)
        for group, found in zip(groups.values(), await connection.run_many(calls), strict=True)
        for name, (settings, state) in zip(group, found, strict=True)
        if settings
    }


async def latest_records(connection: Connection, bins: Mapping[str, int]) -> dict[str, Record]:
    """The history record of each stream's latest bin, given its index, if one was kept."""
    pipeline = connection.pipeline()
    for name in bins:
        pipeline.getrange(connection.keys_of(name).tail + name, -HISTORY.itemsize, -1)
    found: dict[str, Record] = {}
    for name, packed in zip(bins, await pipeline.execute(), strict=True):
        if packed and (record := np.frombuffer(packed, HISTORY)[0])["index"] == bins[name]:
            found[name] = record
    # It is not the last one written after a compaction or a backfill.
    buried = {name: index for name, index in bins.items() if name not in found}
    return found | await _search(connection, buried)


async def _search(connection: Connection, bins: Mapping[str, int]) -> dict[str, Record]:
    pipeline = connection.pipeline()
    for name, index in bins.items():
        keys = connection.keys_of(name)
        # In this order, a compaction between the two cannot hide the record.
        pipeline.get(keys.tail + name).hget(keys.chunks + name, index // CHUNK_BINS)
    replies, found = iter(await pipeline.execute()), {}
    for (name, index), tail, chunk in zip(bins.items(), replies, replies, strict=True):
        pieces = [*([decode_chunk(chunk)] if chunk else []), np.frombuffer(tail or b"", HISTORY)]
        for record in merge_history(np.concatenate([x[x["index"] == index] for x in pieces])):
            found[name] = record
    return found
