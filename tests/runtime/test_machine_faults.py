"""A full disk, a damaged log and a network partition each end as an undisturbed run does."""

import re
import subprocess

import pytest
from redis import Redis

from tests.support import deployments, disk_faults, network_faults
from tests.support.fault_injection import undisturbed
from tests.support.running import run_tocsin, running_service
from tests.support.workload import requests_of
from tocsin.store.redis.embedded import embedded_server

COUNT, SEED = 60, 3
REQUESTS = requests_of(COUNT, SEED)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return undisturbed(tmp_path_factory.mktemp("calm"), REQUESTS)


def test_a_full_disk_is_named_and_loses_nothing(tmp_path, expected):
    assert disk_faults.through_a_full_disk(tmp_path, REQUESTS) == expected


@pytest.mark.parametrize(
    ("damage", "is_lost"), [(disk_faults.add_zeros, False), (disk_faults.cut_to_half, True)]
)
def test_a_damaged_log_is_named(tmp_path, expected, damage, is_lost):
    outcome, said = disk_faults.through_a_damaged_log(tmp_path, REQUESTS, damage)
    assert ("writes are lost" in said, "4,096 zero bytes" in said) == (is_lost, not is_lost)
    assert outcome == expected


@pytest.mark.parametrize("kind", network_faults.KINDS)
def test_a_partition_loses_nothing(tmp_path, expected, kind):
    assert network_faults.through_a_partition(tmp_path, kind, COUNT, SEED) == expected


def test_the_advice_for_damage_within_a_log_works(tmp_path):
    with embedded_server(tmp_path) as store, Redis.from_url(store.url) as redis:
        redis.set("kept", 1)
        redis.set("spoiled", 2)
        redis.set("later", 3)
    log = disk_faults.log_in(tmp_path)
    log.write_bytes(log.read_bytes().replace(b"$7\r\nspoiled", b"??????????"))
    refusal = run_tocsin("backup", tmp_path / "backup", "--data-dir", tmp_path).stderr
    subprocess.run(re.search("dd if=.*", refusal)[0], shell=True, check=True)
    with embedded_server(tmp_path) as store, Redis.from_url(store.url) as redis:
        assert redis.keys() == [b"kept"]


def test_the_embedded_store_keeps_to_its_memory(tmp_path):
    (tmp_path / "tocsin.yaml").write_text("max_store_bytes: 6000000")
    with running_service("--config", "tocsin.yaml", cwd=tmp_path) as service:
        rows = ({"stream": "a", "time": 10**9, "series": [1] * 200_000} for _ in range(50))
        replies = (service.http.post("/v1/observations", json=row) for row in rows)
        assert "max_store_bytes" in next(x.text for x in replies if x.status_code == 503)


@pytest.mark.parametrize("start", [deployments.single, deployments.cluster])
def test_a_user_without_dangerous_commands_can_serve_and_back_up(tmp_path, start):
    with start(tmp_path) as store:
        for node in store.nodes:
            node.client.execute_command("ACL SETUSER careful on >secret ~* &* +@all -@dangerous")
        url = store.url.replace("://", "://careful:secret@")
        with running_service("--redis-url", url) as service:
            service.post({"stream": "a", "time": 10**9, "series": [1, 2, 3]})
            assert (service.flush("a")["observations"], service.metric("streams")) == (3, 1)
        saved = run_tocsin("backup", tmp_path / "backup", "--redis-url", url)
        assert "Saved 1 stream" in saved.stdout, saved.stderr
