import asyncio
from contextlib import AsyncExitStack

import numpy as np
import pytest
from redis import RedisError

from tests.support.partitions import creating, saved_streams
from tests.support.timeline import Timeline, poisson, readings_of, settings_of
from tocsin.domain.errors import TocsinError
from tocsin.domain.log.changes import AlarmEvent, Changes
from tocsin.domain.log.entries import Configure, Flush, Rows
from tocsin.domain.log.models import RefitJob
from tocsin.store import keys
from tocsin.store.alarms.log import Alarms, Events
from tocsin.store.partition import refits
from tocsin.store.partition.catalog import Catalog
from tocsin.store.partition.log import Log, Part, RequestKey
from tocsin.store.partition.owner import Partition
from tocsin.store.redis.connection import connect
from tocsin.store.redis.lease import LeaseLostError
from tocsin.store.status.presence import Presence

pytestmark = pytest.mark.anyio


@pytest.fixture
async def connection(any_store):
    async with connect(any_store, 2) as opened:
        yield opened


@pytest.fixture
async def hold(connection):
    """Takes a partition, if it is free."""
    async with AsyncExitStack() as stack:

        async def take(number):
            partition = Partition(connection, number)
            stack.push_async_callback(partition.lease.release)
            return await partition.lease.acquire() and partition

        yield take


@pytest.fixture
async def partition(hold):
    return await hold(0)


def part_for(name, edition=None):
    rows = Rows.of([name], np.array([1]), readings_of([0], [1]))
    return Part(rows, 1, {name: settings_of()}, [] if edition else [name], edition)


async def test_a_worker_that_lost_its_lease_commits_nothing(connection, partition, hold):
    assert not await hold(0)
    await connection.redis.delete(connection.partitions[0].lease)
    rival = await hold(0)
    with pytest.raises(LeaseLostError):
        await partition.commit(creating({"a": b"stale"}), 5)
    assert not await partition.lease.renew()
    assert (await rival.progress(), await saved_streams(rival)) == ((0, 0), [])


async def test_the_log_is_trimmed_only_behind_the_commit(connection, partition):
    for name in "abc":
        await Log(connection).append(0, Flush(name))
    await partition.commit(Changes(), 2)
    assert await partition.read(0, None) == [(3, Flush("c"))]


async def test_a_retry_completes_a_request_that_was_half_stored(connection, hold):
    log, key, parts = Log(connection), RequestKey("k", 60), {0: part_for("a"), 1: part_for("b")}
    await log.append_rows({0: parts[0]}, key)
    assert await log.append_rows(parts, key) == await log.append_rows(parts, key)
    for number, name in enumerate("ab"):
        entries = await (await hold(number)).read(0, None)
        assert entries == [(1, Configure(name, settings_of().text)), (2, parts[number].rows)]


async def test_a_relay_that_is_repeated_publishes_once(connection, partition):
    events = Timeline().play([*poisson(100, 200), 900, *poisson(100, 20)]).replay.events
    await partition.commit(Changes(alarms=[AlarmEvent(each, 1) for each in events]), 0)
    outbox = connection.partitions[0].outbox
    untrimmed = await connection.redis.dump(outbox)
    await partition.relay()
    await connection.redis.restore(outbox, 0, untrimmed, replace=True)
    await partition.relay()
    assert len((await Alarms(connection).events(0, 100)).found) == len(events) == 2


async def test_one_commit_holds_more_streams_than_lua_passes_arguments(partition):
    states = {f"s{number}": b"%d" % number for number in range(10_000)}
    await partition.commit(creating(states), 0)
    assert {x.name: x.state for x in await saved_streams(partition, lambda _: 0)} == states


async def test_a_new_stream_leaves_the_cached_settings_of_others(connection):
    first, second = [x for x in "abcdefg" if connection.partition_of(x) == 0][:2]
    catalog, log = Catalog(connection), Log(connection)
    await log.append_rows({0: part_for(first)}, None)
    await catalog.get_many({0: [first]})
    await connection.redis.hdel(connection.partitions[0].catalog, first)  # Only a cache has it now.
    await log.append_rows({0: part_for(second)}, None)
    assert (await catalog.get_many({0: [first, second]})).settings.keys() == {first, second}


async def test_a_stream_that_a_failover_lost_is_not_taken_from_the_cache(connection):
    first, lost, later = [x for x in "abcdefghij" if connection.partition_of(x) == 0][:3]
    catalog, log, own = Catalog(connection), Log(connection), connection.partitions[0]
    await log.append_rows({0: part_for(first)}, None)
    replica = {key: await connection.redis.dump(key) for key in (own.catalog, own.edition)}
    await log.append_rows({0: part_for(lost)}, None)
    assert (await catalog.get_many({0: [lost]})).settings
    for key, value in replica.items():
        await connection.redis.restore(key, 0, value, replace=True)
    await log.append_rows({0: part_for(later)}, None)
    assert not (await catalog.get_many({0: [lost]})).settings


async def test_a_cached_setting_follows_a_change_by_another_process(connection):
    ours, theirs, names = Catalog(connection), Catalog(connection), connection.by_partition(["a"])
    old, new = settings_of(), settings_of(interval="5m")
    assert await theirs.replace("a", None, old)
    assert (await ours.get_many(names)).settings == {"a": old}
    assert not await theirs.replace("a", None, new)
    assert await theirs.replace("a", old, new)
    assert (await ours.get_many(names)).settings == {"a": new}


async def test_an_abandoned_refit_goes_to_another_worker(connection, partition, monkeypatch):
    job = RefitJob("a", 1, 1, "{}", 0, 100, "schedule")
    await partition.commit(Changes(jobs={"a": job}), 0)
    dead, alive = refits.RefitQueue(connection), refits.RefitQueue(connection)
    for _ in range(2):
        await alive.offer((await partition.jobs())[1])
    assert [each.job for each in await dead.take(0.01)] == [job]
    monkeypatch.setattr(refits, "ABANDONED_SECONDS", 1000)
    assert await alive.take(0.01) == []
    monkeypatch.setattr(refits, "ABANDONED_SECONDS", 0)
    await asyncio.sleep(0.01)
    [claim] = await alive.take(0.01, 5)
    assert (claim.job, claim.attempt) == (job, 2)
    await alive.finish([claim])
    assert await alive.take(0.01) == []


async def test_a_refit_that_its_stream_waits_for_goes_first(connection):
    queue, taken = refits.RefitQueue(connection), []
    jobs = [RefitJob(name, 1, 1, "{}", 0, 100, "schedule") for name in "abc"]
    await queue.offer(jobs[:2])
    await queue.offer(jobs[2:], urgent=True)
    await queue.offer(jobs)
    while claims := await queue.take(0.01, 5):
        taken.append([each.job.stream for each in claims])
        await queue.finish(claims)
    assert taken == [["c"], ["a", "b"]]


async def test_the_clock_waits_for_senders_after_the_service_was_down(connection):
    presence = Presence(connection)
    assert not await presence.senders_can_be_heard()
    await presence.api_is_up()
    assert await presence.senders_can_be_heard()
    await connection.redis.hincrby(keys.LISTENING, "until", -600)
    await presence.api_is_up()
    assert not await presence.senders_can_be_heard()


async def test_a_store_keeps_its_partitions_and_refuses_another_format(connection, any_store):
    async with connect(any_store, 7) as again:
        assert len(again.partitions) == 2
    await connection.redis.hset(keys.META, "format", 99)
    with pytest.raises(TocsinError, match="the store has format 99"):
        async with connect(any_store, 2):
            pass


async def test_the_clock_waits_for_senders_that_were_turned_away(connection):
    presence = Presence(connection)
    await presence.api_is_up(turned_senders_away=True)
    await presence.api_is_up()
    assert not await presence.senders_can_be_heard()


async def test_a_holder_whose_connection_broke_must_load_again(connection, partition):
    ours = await partition.lease.redis.client_id()
    await connection.servers.client_for(partition.lease.keys.log).client_kill_filter(_id=ours)
    for _ in range(3):
        with pytest.raises(RedisError):
            await partition.commit(Changes(), 5)
    assert await partition.lease.acquire()
    assert await partition.progress() == (0, 0)


async def test_rows_for_a_stream_that_has_just_expired_create_it_again(connection, partition):
    name = next(each for each in "abcdef" if connection.partition_of(each) == 0)
    log, catalog = Log(connection), Catalog(connection)
    await log.append_rows({0: part_for(name)}, None)
    assert not await partition.expire([name])  # The log has rows that the worker has not seen.
    await partition.commit(Changes(), 2)
    edition = (await catalog.get_many({0: [name]})).editions[0]
    assert await partition.expire([name])
    await log.append_rows({0: part_for(name, edition)}, None)
    kinds = [type(entry).__name__ for _, entry in await partition.read(2, None)]
    assert kinds == ["Delete", "Configure", "Rows"]
    assert await catalog.get(name)


async def test_a_full_store_refuses_rows_and_lets_workers_drain(connection, partition):
    log = Log(connection)
    await log.append_rows({0: part_for("a")}, None)
    server = connection.servers.client_for(partition.lease.keys.log)
    await server.config_set("maxmemory", 1)
    with pytest.raises(RedisError, match="maxmemory"):
        await log.append_rows({0: part_for("b")}, None)
    await partition.tick(0)
    assert await partition.lease.acquire()
    assert len(await partition.read(0, None)) == 2
    await partition.commit(creating({"a": b"x"}), 2)
    assert await partition.read(0, None) == []


async def test_retention_drops_ended_alarms_and_keeps_firing_ones(connection, partition):
    spikes = [*poisson(100, 200), 900, *poisson(100, 60), 900, 900]
    events = Timeline().play(spikes).flush().replay.events
    await partition.commit(Changes(alarms=[AlarmEvent(each, 1) for each in events]), 0)
    await partition.relay()
    alarms = Alarms(connection)
    assert await alarms.forget(3600, 3)
    assert len((await alarms.page())[0]) == 2
    assert await alarms.forget(None, 0)
    assert (await alarms.page())[0] == (await alarms.page(stream="stream"))[0] == events[2:]
    assert await alarms.events(0, 10) == Events(dropped=3, latest=3, found=[])
