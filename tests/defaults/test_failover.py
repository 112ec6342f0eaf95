"""Nothing that was acknowledged is lost when a replica takes over."""

import pytest

from tests.runtime.test_scale_out import owner_of
from tests.support import deployments
from tests.support.deployments import Security
from tests.support.running import eventually, running_service
from tocsin.store.keys import PartitionKeys
from tocsin.store.redis.connection import connect
from tocsin.store.redis.durability import risks

START = 1_767_571_200


def sentinels(folder):
    return deployments.behind_sentinels(folder, Security(folder))


def cluster(folder):
    return deployments.cluster(folder, Security(folder), replicas=1)


def is_taken(service, minute):
    row = {"stream": "orders", "time": START + 60 * minute, "count": 1}
    return service.http.post("/v1/observations", json=row).status_code == 202


@pytest.mark.parametrize("deployment", [sentinels, cluster])
@pytest.mark.parametrize(("config", "loses"), [("", False), ("min_replicas: 0", True)])
def test_a_primary_that_dies_while_cut_off_from_its_replica(tmp_path, deployment, config, loses):
    (file := tmp_path / "tocsin.yaml").write_text(f"partitions: 1\n{config}")
    with (
        deployment(tmp_path) as store,
        running_service("--redis-url", store.url, "--config", file) as service,
    ):
        assert ("Warning" in service.output) == loses
        nodes = store.nodes
        primary = nodes[0] if store.sentinels else owner_of(PartitionKeys(0).log, nodes)[1]
        [replica] = [x for x in nodes if x.replication.get("master_port") == primary.port]
        taken = {minute for minute in range(3) if is_taken(service, minute)}
        assert len(taken) == 3
        eventually(lambda: primary.client.wait(1, 1000))

        replica.client.config_set("masterauth", "wrong")
        primary.client.client_kill_filter(_type="slave")
        taken |= {minute for minute in range(3, 5) if is_taken(service, minute)}
        primary.kill()
        eventually(lambda: replica.is_primary)

        # With its replica gone for good, the new primary goes on alone.
        eventually(lambda: is_taken(service, 10))
        eventually(lambda: service.http.post("/v1/streams/orders/flush").is_success)
        bins = service.get("orders", "/series")["bins"]
        assert bool(taken - {at for at in range(5) if _has(bins, at)}) == loses
        primary.start()


def _has(bins, minute):
    return any(x["time"] == f"2026-01-05T00:{minute:02}:00Z" and x["observed"] for x in bins)


@pytest.mark.anyio
async def test_a_managed_store_gets_advice_that_it_can_follow(tmp_path):
    managed = ["appendonly no", 'rename-command CONFIG ""']
    with deployments.single(tmp_path, *managed) as store:
        [primary] = store.nodes
        async with connect(store.url, 1, None) as connection:
            [advice] = await risks(connection)
            assert ("add a replica" in advice, "appendonly" in advice) == (True, False)
            following = f"replicaof {deployments.HOST} {primary.port}"
            with deployments.Node(tmp_path, [following]) as replica:
                eventually(lambda: replica.is_in_step)
                assert await risks(connection) == []


def test_a_single_address_waits_for_the_replica_that_it_has(tmp_path):
    with deployments.single(tmp_path) as store:
        following = f"replicaof {deployments.HOST} {store.nodes[0].port}"
        with deployments.Node(tmp_path, [following]) as replica:
            eventually(lambda: replica.is_in_step)
            with running_service("--role", "api", "--redis-url", store.url) as service:
                assert is_taken(service, 0)
                replica.kill()
                assert not is_taken(service, 1)
                replica.start()
                eventually(lambda: is_taken(service, 1))
