"""Separate roles on Sentinel and on Cluster, with TLS and passwords."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from redis import Redis

from tests.support import deployments
from tests.support.deployments import HOST, PASSWORD, Security
from tests.support.fault_injection import undisturbed
from tests.support.running import eventually, run_tocsin, running_service
from tests.support.workload import Sender, calmly, requests_of, run_workload
from tocsin.store.keys import EVENTS, PartitionKeys
from tocsin.store.redis.connection import connect
from tocsin.store.redis.durability import risks

REQUESTS = requests_of(40, seed=2)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return undisturbed(tmp_path_factory.mktemp("calm"), REQUESTS)


@contextmanager
def roles_on(url, folder, config=""):
    (folder / "tocsin.yaml").write_text(config)
    environment = os.environ | {
        "TOCSIN_REDIS_URL": url,
        "TOCSIN_CONFIG": str(folder / "tocsin.yaml"),
    }
    with ExitStack() as stack:
        started = [
            stack.enter_context(
                running_service("--role", role, env=environment, listens=role == "api")
            )
            for role in ("detect", "detect", "refit", "api")
        ]
        yield started[-1]
        for each in started:
            assert not re.search("Traceback|sesame|watchword", each.output), each.output


def amid(*upsets):
    """Sends the requests, with each upset in the middle of its share of them."""

    def drive(sender):
        def send(numbers):
            for number in numbers:
                sender.send(number, REQUESTS[number], wait=number == numbers[-1])

        share = len(REQUESTS) // (len(upsets) + 1)
        send(range(len(REQUESTS) - share * len(upsets)))
        with ThreadPoolExecutor(1) as background:
            for left, upset in zip(range(len(upsets), 0, -1), upsets, strict=True):
                first = len(REQUESTS) - left * share
                sending = background.submit(send, range(first, first + share))
                time.sleep(0.05)
                upset()
                sending.result()

    return drive


def fail_over(primary, nodes):
    """Kill a primary, and bring it back once its replica has taken over."""
    others = [node for node in nodes if not node.is_primary]
    [replica] = [x for x in others if x.replication["master_port"] == primary.port]
    primary.kill()
    eventually(lambda: replica.is_primary)
    primary.start()
    eventually(lambda: primary.is_in_step)


def owner_of(key, nodes):
    slot = nodes[0].cluster("KEYSLOT", key)
    [port] = [x[2][1] for x in nodes[0].cluster("SLOTS") if x[0] <= slot <= x[1]]
    return slot, next(node for node in nodes if node.port == port)


def move_slot_of(key, nodes):
    """A key at a time, so that the service meets the slot half moved."""
    slot, source = owner_of(key, nodes)
    primaries = [node for node in nodes if node.is_primary]
    target = primaries[primaries.index(source) - 1]
    target.cluster("SETSLOT", slot, "IMPORTING", source.cluster("MYID"))
    source.cluster("SETSLOT", slot, "MIGRATING", target.cluster("MYID"))
    while keys := source.cluster("GETKEYSINSLOT", slot, 3):
        source.client.migrate(HOST, target.port, keys, 0, 10_000, auth=PASSWORD)
        time.sleep(0.01)
    for node in sorted(primaries, key=lambda node: (node is not target, node is not source)):
        node.cluster("SETSLOT", slot, "NODE", target.cluster("MYID"))


def test_a_cluster_through_a_failover_and_a_resharding(tmp_path, expected):
    with deployments.cluster(tmp_path, Security(tmp_path), replicas=1) as cluster:
        nodes = cluster.nodes

        def reshard():
            for key in (*(PartitionKeys(number).log for number in range(16)), EVENTS):
                move_slot_of(key, nodes)

        drive = amid(lambda: fail_over(owner_of(EVENTS, nodes)[1], nodes), reshard)
        with roles_on(cluster.url, tmp_path) as api:
            assert "Warning" not in api.output
            assert run_workload(api, drive) == expected
        assert all(node.client.dbsize() for node in nodes)


def test_sentinels_through_a_failover(tmp_path, expected):
    with deployments.behind_sentinels(tmp_path, Security(tmp_path)) as group:
        with roles_on(group.url, tmp_path) as api:
            drive = amid(lambda: fail_over(group.nodes[0], group.nodes))
            assert run_workload(api, drive) == expected
            group.nodes[0].kill()
            refusal = api.http.post("/v1/observations", json={"stream": "alone", "count": 1})
            assert (refusal.status_code, "min_replicas" in refusal.text) == (503, True)
        mistaken = (
            group.url.replace("+sentinel", "")
            .replace("/main", "")
            .replace("open%2Fsesame%401", "watchword")
        )
        assert "is a Sentinel" in run_tocsin("serve", "--port", 0, "--redis-url", mistaken).stderr


def test_a_store_that_goes_back_in_time_catches_up_when_the_rest_is_sent_again(tmp_path, expected):
    """As after a failover with `min_replicas: 0`: workers must not trust what they remember."""
    with (
        deployments.single(tmp_path, "appendonly no") as server,
        roles_on(server.url, tmp_path, "") as api,
    ):
        assert "Warning: Redis at 127.0.0.1" in api.output
        [node], sender = server.nodes, Sender(api)
        sender.create_streams()
        for number, rows in enumerate(REQUESTS[:30]):
            sender.send(number, rows, wait=number == 29)
            if number == 15:
                node.client.save()
        node.kill()
        node.start()
        calmly(REQUESTS)(sender)
        assert sender.outcome() | {"feed": expected["feed"]} == expected


def test_partitions_follow_the_workers(redis_url):
    def start_worker():
        return running_service("--role", "detect", "--redis-url", redis_url, listens=False)

    def fences():
        return redis.mget(PartitionKeys(number).lease for number in range(16))

    def changed_since(earlier):
        now = fences()
        return all(now) and sum(old != new for old, new in zip(earlier, now, strict=True))

    with Redis.from_url(redis_url) as redis, start_worker():
        eventually(lambda: all(fences()))
        alone = fences()
        with start_worker() as second:
            eventually(lambda: changed_since(alone) == 8)
            shared = fences()
            second.process.kill()
            eventually(lambda: changed_since(shared) == 8)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (["maxmemory-policy volatile-lru"], "may evict data (maxmemory-policy volatile-lru)"),
        (["appendonly no"], "set appendonly yes"),
        (["appendfsync everysec"], "(appendfsync everysec)"),
        (['rename-command CONFIG ""'], "add a replica"),
    ],
)
@pytest.mark.anyio
async def test_settings_that_could_lose_data_are_named(tmp_path, settings, warning):
    with deployments.single(tmp_path, *settings) as server:
        async with connect(server.url, 1) as connection:
            [risk] = await risks(connection)
    assert warning in risk


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda url: url.replace("sesame", "barley"), "invalid username-password"),
        (lambda url: url.partition("?")[0], "certificate verify failed"),
        (lambda url: url.replace("%2F", "/"), "in a password as %2F"),
        (lambda url: url + "&sslmode=require", "not 'sslmode'"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(tmp_path, spoil, cause):
    with deployments.single(tmp_path, security=Security(tmp_path)) as server:
        result = run_tocsin("serve", "--port", 0, "--redis-url", spoil(server.url))
    [line] = result.stderr.splitlines()
    assert cause in line
    assert not any(word in line for word in ("sesame", "barley"))
