"""Turns the engine's changes into the commands of one atomic commit."""

from tocsin.domain.errors import describe_error
from tocsin.domain.log.changes import Changes
from tocsin.domain.log.models import KEPT_VERSIONS
from tocsin.store.alarms.log import gone_far_fields, outbox_fields
from tocsin.store.codecs import encode
from tocsin.store.keys import MEMORY, PartitionKeys
from tocsin.store.partition.model_codec import encode_model
from tocsin.store.redis.commands import Commands


def commands_for(keys: PartitionKeys, changes: Changes, position: int) -> Commands:
    commands = Commands()
    commands.add("SET", keys.position, position)
    commands.add("XTRIM", keys.log, "MINID", f"0-{position + 1}")

    for by_stream in keys.by_stream:
        commands.add_many("HDEL", by_stream, list(changes.erased))
    for name in changes.erased:
        for key in keys.of_stream(name):
            commands.add("DEL", key)
    for name in changes.dropped_models:
        commands.add("DEL", keys.models + name)

    commands.update_hash(keys.settings, changes.settings)
    commands.update_hash(keys.slots, changes.slots)
    commands.update_hash(keys.errors, changes.errors)
    commands.update_hash(
        keys.faults, {name: describe_error(x) if x else None for name, x in changes.faults.items()}
    )
    commands.update_hash(
        keys.jobs, {name: encode(job) if job else None for name, job in changes.jobs.items()}
    )
    commands.update_hash(keys.waiting, changes.waiting)
    commands.update_hash(
        keys.staged,
        {name: encode(fitted) if fitted else None for name, fitted in changes.staged.items()},
    )
    commands.update_hash(
        keys.parked,
        {
            f"{place} {name}": encode(each) if each else None
            for (name, place), each in changes.parked.items()
        },
    )
    for name, index in sorted(changes.withdrawn):
        commands.add("HDEL", keys.cells + name, index)
    for name, bins in changes.cells.items():
        for index, cells in bins:
            commands.add("HSETNX", keys.cells + name, index, cells)
    for name, models in changes.models.items():
        for model in models:
            commands.add("HSET", keys.models + name, model.version, encode_model(model))
            # A range, as a rollback may have put an old version back.
            oldest = model.version - KEPT_VERSIONS
            gone = range(oldest - KEPT_VERSIONS, oldest + 1)
            commands.add("HDEL", keys.models + name, MEMORY, *gone)
            if model.packed_memory:
                commands.add("HSET", keys.models + name, MEMORY, model.packed_memory)

    for event in changes.alarms:
        commands.add("XADD", keys.outbox, "0-*", *outbox_fields(event))
    for event in changes.firing.values():
        commands.add("XADD", keys.outbox, "0-*", *outbox_fields(event, is_update=True))
    for alarm_id, time in changes.gone_far.items():
        commands.add("XADD", keys.outbox, "0-*", *gone_far_fields(alarm_id, time))
    for name, count in changes.counts.items():
        commands.add("HINCRBY", keys.counts, name, count)
    if changes.closed_until is not None:
        commands.add("HSET", keys.counts, "closed_until", changes.closed_until)
    return commands
