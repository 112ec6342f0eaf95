"""Finds streams' slots, from which the keys of their states and latest bins follow."""

from collections.abc import Iterable

from tocsin.store.connection import Connection


async def slots_of(connection: Connection, names: Iterable[str]) -> dict[int, dict[str, int]]:
    """By partition, for those streams that a worker has committed."""
    pipeline, groups = connection.pipeline(), connection.by_partition(names)
    for number, group in groups.items():
        pipeline.hmget(connection.partitions[number].slots, group)
    return {
        number: {name: int(slot) for name, slot in zip(group, slots, strict=True) if slot}
        for (number, group), slots in zip(groups.items(), await pipeline.execute(), strict=True)
    }
