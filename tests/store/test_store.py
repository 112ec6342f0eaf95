import asyncio

import numpy as np
import pytest

from tests.timeline import Timeline, poisson, readings_of, settings_of
from tocsin.domain.changes import Changes
from tocsin.domain.entries import Configure, Flush, Rows
from tocsin.domain.errors import TocsinError
from tocsin.domain.history import HISTORY
from tocsin.domain.models import RefitJob
from tocsin.store import keys, refits
from tocsin.store.alarms import Alarms
from tocsin.store.catalog import Catalog
from tocsin.store.connection import connect
from tocsin.store.log import Log, Part, RequestKey
from tocsin.store.partition import LeaseLostError, Partition
from tocsin.store.presence import Presence
from tocsin.store.streams import Streams

pytestmark = pytest.mark.anyio


@pytest.fixture
async def connection(redis_url):
    async with connect(redis_url, 2) as opened:
        yield opened


@pytest.fixture
async def partition(connection):
    held = Partition(connection, 0)
    assert await held.acquire()
    return held


def part_for(name):
    rows = Rows.of([name], np.array([1]), readings_of([0], [1]))
    return Part(rows, 1, {name: settings_of()})


async def test_a_worker_that_lost_its_lease_commits_nothing(connection, partition):
    rival = Partition(connection, 0)
    assert not await rival.acquire()
    await connection.redis.delete(connection.partitions[0].lease)
    assert await rival.acquire()
    with pytest.raises(LeaseLostError):
        await partition.commit(Changes(states={"a": b"stale"}), 5)
    assert not await partition.renew()
    assert await rival.load() == (0, [])


async def test_the_log_is_trimmed_only_behind_the_commit(connection, partition):
    for name in "abc":
        await Log(connection).append(0, Flush(name))
    await partition.commit(Changes(), 2)
    assert await partition.read(0, None) == [(3, Flush("c"))]


async def test_a_retry_completes_a_request_that_was_half_stored(connection):
    log, key, parts = Log(connection), RequestKey("k", 60), {0: part_for("a"), 1: part_for("b")}
    await log.append_rows({0: parts[0]}, key)
    assert await log.append_rows(parts, key) == await log.append_rows(parts, key)
    for number, name in enumerate("ab"):
        entries = await Partition(connection, number).read(0, None)
        assert entries == [(1, Configure(name, settings_of().text)), (2, parts[number].rows)]


async def test_a_relay_that_is_repeated_publishes_once(connection, partition):
    events = Timeline().play([*poisson(100, 200), 900, *poisson(100, 20)]).replay.events
    await partition.commit(Changes(alarms=events), 0)
    outbox = connection.partitions[0].outbox
    untrimmed = await connection.redis.dump(outbox)
    await partition.relay()
    await connection.redis.restore(outbox, 0, untrimmed, replace=True)
    await partition.relay()
    assert len(await Alarms(connection).events(0, 100)) == len(events) == 2


async def test_old_history_is_dropped_and_the_rest_is_exact(connection, partition):
    name = next(each for each in "abcdef" if connection.partition_of(each) == 0)
    records = np.zeros(9000, HISTORY)
    records["index"], records["observed"] = np.arange(-4000, 5000), poisson(1e9, 9000) / 7
    for piece in np.split(records, 90):
        long_tails = await partition.commit(Changes(history={name: [piece.tobytes()]}), 0)
        await partition.compact(long_tails, lambda name: 3000)
    kept = await Streams(connection).history(name, -(10**6), 10**6)
    assert 3000 <= len(kept) <= 3000 + 2048
    assert kept.tobytes() == records[-len(kept) :].tobytes()


async def test_one_commit_holds_more_streams_than_lua_passes_arguments(partition):
    states = {f"s{number}": b"x" for number in range(10_000)}
    await partition.commit(Changes(states=states, settings=dict.fromkeys(states, "{}")), 0)
    assert len((await partition.load())[1]) == 10_000


async def test_a_cached_setting_follows_a_change_by_another_process(connection):
    ours, theirs, names = Catalog(connection), Catalog(connection), connection.by_partition(["a"])
    old, new = settings_of(), settings_of(interval="5m")
    assert await theirs.replace("a", None, old)
    assert await ours.get_many(names) == {"a": old}
    assert not await theirs.replace("a", None, new)
    assert await theirs.replace("a", old, new)
    assert await ours.get_many(names) == {"a": new}


async def test_an_abandoned_refit_goes_to_another_worker(connection, partition, monkeypatch):
    job = RefitJob("a", 1, 1, "{}", 0, 100, "schedule")
    await partition.commit(Changes(refits=[job]), 0)
    await partition.relay()
    dead, alive = refits.RefitQueue(connection, "dead"), refits.RefitQueue(connection, "alive")
    assert (await dead.take(0.01) or await dead.take(0.01)).job == job
    monkeypatch.setattr(refits, "ABANDONED_SECONDS", 1000)
    assert await alive.take(0.01) is None
    monkeypatch.setattr(refits, "ABANDONED_SECONDS", 0)
    await asyncio.sleep(0.01)
    claim = await alive.take(0.01)
    assert claim.job == job
    await alive.finish(claim)
    assert await alive.take(0.01) is None


async def test_the_clock_waits_for_senders_after_the_service_was_down(connection):
    presence = Presence(connection)
    assert not await presence.senders_can_be_heard()
    await presence.api_is_up()
    assert await presence.senders_can_be_heard()
    await connection.redis.hincrby(keys.LISTENING, "until", -600)
    await presence.api_is_up()
    assert not await presence.senders_can_be_heard()


async def test_a_store_keeps_its_partitions_and_refuses_another_format(connection, redis_url):
    async with connect(redis_url, 7) as again:
        assert len(again.partitions) == 2
    await connection.redis.hset(keys.META, "format", 99)
    with pytest.raises(TocsinError, match="the store has format 99"):
        async with connect(redis_url, 2):
            pass
