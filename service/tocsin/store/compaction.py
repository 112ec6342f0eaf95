"""Moves streams' latest history into compressed chunks, and drops what is past retention."""

from collections.abc import Callable

import numpy as np

from tocsin.domain.history import HISTORY, merge_history
from tocsin.store.codecs import decode_chunk, encode_chunk
from tocsin.store.commands import Commands
from tocsin.store.keys import PartitionKeys
from tocsin.store.servers import Client
from tocsin.store.streams import CHUNK_BINS


async def compaction(
    redis: Client, keys: PartitionKeys, names: list[str], kept_bins: Callable[[str], int]
) -> Commands:
    pipeline = redis.pipeline(transaction=False)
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
        records = np.concatenate([decode_chunk(packed), fresh]) if packed else fresh
        commands.add("HSET", keys.chunks + name, number, encode_chunk(merge_history(records)))
    for key, expired in removals:
        commands.add_many("HDEL", key, expired)
    for name in names:
        commands.add("DEL", keys.tail + name)
    return commands
