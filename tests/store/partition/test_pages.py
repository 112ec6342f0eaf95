"""Streams share pages, and none sees or harms a neighbour's state or history."""

from itertools import count

import numpy as np
import pytest

from tests.support.partitions import creating, saved_streams
from tests.support.timeline import poisson, readings_of, settings_of
from tocsin.domain.log.changes import Bins, Changes, States
from tocsin.domain.log.entries import Configure, Delete, Flush, Rows
from tocsin.domain.log.history import HISTORY
from tocsin.engine.engine import Engine
from tocsin.store.keys import CELL_BYTES
from tocsin.store.partition.owner import Partition
from tocsin.store.partition.streams import Streams
from tocsin.store.redis.connection import connect

pytestmark = pytest.mark.anyio
HALF_HOURLY = settings_of(interval="30m")


@pytest.fixture
async def connection(any_store):
    async with connect(any_store, 1) as opened:
        yield opened


@pytest.fixture
async def partition(connection):
    partition = Partition(connection, 0)
    await partition.lease.acquire()
    yield partition
    await partition.lease.release()


async def write(partition, slot, index, observed, settings=HALF_HOURLY, cells=None):
    records = np.zeros(len(index), HISTORY)
    records["index"], records["observed"] = index, observed
    bins = Bins(np.full(len(index), slot), records)
    await partition.commit(Changes(history=[bins], cells=cells or {}), 0)
    await partition.compact(1, lambda name: settings)


async def observed(connection, name):
    history = await Streams(connection).history(name, -(10**6), 10**6)
    return dict(history[["index", "observed"]].tolist())


async def erase(partition, name, slot):
    changes = Changes()
    changes.erase(name, slot)
    await partition.commit(changes, 0)
    await partition.compact(1, lambda name: HALF_HOURLY)


async def test_old_history_is_dropped_and_the_rest_is_exact(connection, partition):
    await partition.commit(creating({"a": b"a", "b": b"b"}), 0)
    await write(partition, 1, [7], 70)
    index, values = np.arange(-4000, 5000), poisson(1e9, 9000) / 7
    for part in np.split(np.arange(9000), 90):
        await write(partition, 0, index[part], values[part])
    kept = await observed(connection, "a")
    assert HALF_HOURLY.kept_bins <= len(kept) <= HALF_HOURLY.kept_bins + 1024 + 600
    assert list(kept.items()) == list(zip(index, values, strict=True))[-len(kept) :]
    assert await observed(connection, "b") == {7: 70}


async def test_the_first_data_for_a_bin_stands_in_pages_and_in_chunks(connection, partition):
    await partition.commit(creating({"a": b"a"}), 0)
    await write(partition, 0, [1, 2], [np.nan, 20])
    for _ in range(2):
        await write(partition, 0, [0, 1, 2], [5, 15, 25])
        assert list((await observed(connection, "a")).values())[:3] == [5, 15, 20]
        await write(partition, 0, np.arange(3, 2000), 1)
        assert not await connection.redis.exists(partition.lease.keys.page(0))


async def test_a_commit_whose_bins_are_all_left_out_is_stored(connection, partition):
    await partition.commit(creating({"a": b"a"}), 0)
    await write(partition, 0, [], [])
    assert await observed(connection, "a") == {}


async def test_a_networks_old_cells_go_though_its_page_is_nearly_empty(connection, partition):
    await partition.commit(creating({f"s{number}": b"x" for number in range(32)}), 0)
    network = settings_of(detector="mzip_sbm", interval="1d")
    for index in (0, 64 * 99):
        await write(partition, 0, [index], 1, network, {"s0": [(index, b"cells")]})
    assert list(await Streams(connection).cells("s0", 0, 10**6)) == [64 * 99]


async def test_an_erased_stream_leaves_nothing_behind(connection, partition):
    keys, redis = partition.lease.keys, connection.redis
    await partition.commit(creating({"a": b"secret" * 500, "b": b"b"}), 0)
    await write(partition, 0, [1], 10)
    await write(partition, 1, [1], 11)
    await erase(partition, "a", 0)
    assert b"secret" not in await redis.get(keys.state_block(0))
    assert not await redis.exists(keys.page(0), keys.overflow, keys.chunks + "a")
    assert [await observed(connection, name) for name in "ab"] == [{}, {1: 11}]
    await erase(partition, "b", 1)
    assert not await redis.exists(keys.state_block(0), keys.slots, keys.chunks + "b")


async def test_states_of_any_size_are_written_in_any_order(connection, partition):
    random, names = np.random.default_rng(0), [f"s{number}" for number in range(70)]
    await partition.commit(creating(states := dict.fromkeys(names, b"new")), 0)
    for size in (10, CELL_BYTES - 5, CELL_BYTES - 4, CELL_BYTES - 3, 5000, 700):
        cohorts = []
        for slots in np.split(random.permutation(70)[:40], 2):
            fixed = random.integers(0, 256, (20, size), np.uint8)
            cohorts.append(own := States(slots, fixed, {3: b"short", 5: random.bytes(2000)}))
            states |= {names[slot]: own.whole(at) for at, slot in enumerate(slots)}
        await partition.commit(Changes(states=cohorts), 0)
        assert [x.state for x in await Streams(connection).committed(names)] == [*states.values()]
        assert {x.name: x.state for x in await saved_streams(partition, lambda _: 0)} == states


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_deleted_streams_slot_is_reused_without_history(connection, partition, restarts):
    engine, numbers = Engine(), count(1)

    async def commit(*entries):
        for entry in entries:
            engine.apply(next(numbers), entry)
        await partition.commit(engine.take_changes(), 0)

    def filled(name, value, size):
        readings = readings_of(np.arange(size) * 60 * 10**6, value)
        rows = Rows.of([name], np.array([size]), readings)
        return Configure(name, settings_of().text), rows, Flush(name)

    await commit(*filled("old", 1, 9), *filled("kept", 2, 3), Delete("old"))
    if restarts:
        engine = Engine(await saved_streams(partition), 2)
    assert partition.take_free_slots() == []
    await partition.compact(1, engine.settings_of)
    engine.reuse_slots(partition.take_free_slots())
    await commit(*filled("new", 3, 2), *filled("newer", 4, 1))
    assert await connection.slots_of(["new", "newer"]) == {0: {"new": 0, "newer": 2}}
    assert (await Streams(connection).history("new", 0, 99))["observed"].tolist() == [3, 3]
