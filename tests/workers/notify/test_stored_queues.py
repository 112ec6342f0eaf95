"""Queues in each kind of store."""

import asyncio

import pytest

from tests.support import deployments
from tests.support.receivers import (
    changes_in,
    firing,
    hook_to,
    notifying,
    publish,
    resolved,
    until,
    until_counted,
)
from tests.support.running import run_tocsin
from tocsin.domain.alerting.deliveries import QueueChanges
from tocsin.store import keys
from tocsin.store.alarms.deliveries import Deliveries, ReceiverLease
from tocsin.store.redis.connection import connect
from tocsin.store.redis.lease import LeaseLostError

pytestmark = pytest.mark.anyio
A, B, C = map(firing, "abc")


@pytest.fixture
async def connection(any_store):
    async with connect(any_store, 2) as opened:
        yield opened


async def test_a_receiver_gets_all_that_is_timely_since_it_was_new(connection, hook):
    assert await Deliveries(connection).totals() == {}
    await publish(connection, firing("past"))
    await Deliveries(connection).add_receiver("hook")
    await publish(connection, B, resolved(B), timely=False)
    await publish(connection, A, resolved(firing("past")))
    async with notifying(connection, hook_to(hook)), notifying(connection, hook_to(hook)):
        await until_counted(connection, "hook", delivered=1)
    await publish(connection, resolved(A), timely=False)
    async with notifying(connection, hook_to(hook)):
        totals = await until_counted(connection, "hook", delivered=2)
    assert totals == {"delivered": 2, "failed": 0, "dropped": 0, "queued": 0, "held": 0}
    assert changes_in(hook.requests) == [("a", "firing"), ("a", "resolved")]


async def test_a_worker_that_lost_its_lease_writes_nothing(connection):
    await Deliveries(connection).add_receiver("hook")
    old, new = ReceiverLease(connection, "hook"), ReceiverLease(connection, "hook")
    assert await old.acquire()
    assert not await new.acquire()
    await old.commit(QueueChanges(cursor=1))
    await old.renew(0)
    assert await new.acquire()
    with pytest.raises(LeaseLostError):
        await old.commit(QueueChanges(cursor=2))
    assert (await new.load()).cursor == 1
    await asyncio.gather(old.release(), new.release())


async def test_a_receiver_that_left_the_config_is_deleted_in_time(connection, hook, caplog):
    deliveries, hook.answer = Deliveries(connection), lambda _: 500
    async with notifying(connection, hook_to(hook, "old"), hook_to(hook, "recent")):
        await publish(connection, A)
        await until_counted(connection, "old", queued=1)
    await connection.redis.hincrby(keys.RECEIVERS, "old", -4 * 86_400)
    async with notifying(connection, hook_to(hook)):
        await until(lambda: "old is no longer configured: dropped 1" in caplog.text)
    assert await deliveries.names() == ["hook", "recent"]
    assert not await connection.redis.exists(*keys.ReceiverKeys("old").lasting)


async def test_a_full_store_still_delivers(store, hook):
    await Deliveries(store).add_receiver("hook")
    await publish(store, A)
    await store.redis.config_set("maxmemory", 1)
    async with notifying(store, hook_to(hook)):
        await until_counted(store, "hook", delivered=1)
    assert changes_in(hook.requests) == [("a", "firing")]


async def test_nobody_is_enrolled_during_a_restore(store):
    await store.redis.hset(keys.META, "restoring", 1)
    assert not await Deliveries(store).add_receiver("hook")
    assert await Deliveries(store).names() == []


async def test_a_restored_queue_goes_on_where_it_was(store, redis_url, hook, tmp_path):
    hook.answer = lambda request: 204 if request.json["data"]["stream"] == "a" else 503
    async with notifying(store, hook_to(hook)):
        await publish(store, A, B)
        await until_counted(store, "hook", delivered=1, queued=1)
    await publish(store, C)
    for command, *flags in (["backup"], ["restore", "--replace"]):
        result = run_tocsin(command, tmp_path / "backup", "--redis-url", redis_url, *flags)
        assert result.returncode == 0, result.stderr
    hook.answer = lambda _: 204
    await publish(store, resolved(A))
    async with notifying(store, hook_to(hook)):
        await until_counted(store, "hook", delivered=4, queued=0)
    expected = [("a", "firing"), ("a", "resolved"), ("b", "firing"), ("c", "firing")]
    assert sorted(changes_in(hook.taken)) == expected


async def test_a_queue_survives_a_failover_behind_sentinels(hook, tmp_path):
    hook.answer = lambda _: 503
    with deployments.behind_sentinels(tmp_path, deployments.Security(tmp_path)) as servers:
        primary, replica = servers.nodes
        async with connect(servers.url, 2) as store, notifying(store, hook_to(hook)):
            await publish(store, A, resolved(A))
            await until(lambda: replica.client.hlen(keys.ReceiverKeys("hook").queued) == 2)
            primary.kill()
            hook.answer = lambda _: 204 if replica.is_primary else 503
            await until(lambda: ("a", "resolved") in changes_in(hook.taken))
    assert changes_in(hook.taken)[0] == ("a", "firing")
