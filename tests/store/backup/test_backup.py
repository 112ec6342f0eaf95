import gzip
import threading
from contextlib import ExitStack

import pytest
from redis import Redis

from tests.release.every_detector import picture
from tests.support import deployments
from tests.support.networks import network_rows
from tests.support.running import eventually, run_tocsin, running_service
from tests.support.timeline import poisson
from tests.support.workload import Sender, calmly, requests_of
from tocsin.domain.errors import TocsinError
from tocsin.store import keys
from tocsin.store.backup.restoring import check_backup
from tocsin.store.redis.embedded import embedded_server

ODD_NAME = 'a/b {c="d"} é*'
COUNTS = [*poisson(100, 2300).tolist(), 900, 900, 900]
FIRST_REQUEST = {
    "json": {"stream": ODD_NAME, "time": 1_767_571_200, "series": COUNTS},
    "headers": {"Idempotency-Key": "first"},
}
# A running service makes these again.
PASSING = (
    ":lease",
    "fence",
    ":edition",
    keys.WORKERS,
    keys.LISTENING,
    *keys.REFIT_QUEUES,
    keys.QUEUED,
)


def succeed(*arguments):
    result = run_tocsin(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def contents(folder):
    readers = {
        b"string": Redis.get,
        b"hash": Redis.hgetall,
        b"zset": lambda redis, key: redis.zrange(key, 0, -1, withscores=True),
        b"stream": lambda redis, key: (
            redis.xrange(key),
            redis.xinfo_stream(key)["last-generated-id"],
        ),
    }
    with embedded_server(folder) as server, Redis.from_url(server.url) as redis:
        lasting = [key for key in redis.keys() if not key.decode().endswith(PASSING)]  # noqa: SIM118
        return {key: (readers[redis.type(key)](redis, key), redis.ttl(key) > 0) for key in lasting}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A stopped store's folder, its backup, and what its service said."""
    folder = tmp_path_factory.mktemp("original")
    with running_service("--data-dir", folder / "data") as service:
        service.http.post("/v1/observations?wait=true", **FIRST_REQUEST)
        service.put("net", detector="mzip_sbm", interval="1d")
        service.post(network_rows("mzip_sbm", 40, step=86_400))
        service.put("empty")
        eventually(
            lambda: service.metric("refits_queued") == service.metric("backlog_entries") == 0
        )
        before = picture(service)
    assert "Saved 3 streams" in succeed("backup", folder / "backup", "--data-dir", folder / "data")
    return folder / "data", folder / "backup", before


def test_every_key_survives_a_round_trip_through_a_cluster(original, tmp_path):
    folder, backup, before = original
    with deployments.cluster(tmp_path, deployments.Security(tmp_path)) as cluster:
        assert "Restored 3 streams" in succeed("restore", backup, "--redis-url", cluster.url)
        with running_service("--redis-url", cluster.url, "--role", "api") as service:
            assert picture(service) == before
            refusal = run_tocsin("restore", backup, "--redis-url", cluster.url, "--replace")
            assert "a service is using the store" in refusal.stderr
        succeed("backup", tmp_path / "again", "--redis-url", cluster.url)
    succeed("restore", tmp_path / "again", "--data-dir", tmp_path / "data")
    assert contents(tmp_path / "data") == contents(folder)
    assert (tmp_path / "again").stat().st_mode & 0o077 == 0


def test_a_restored_service_goes_on_where_the_other_stopped(original, tmp_path):
    _, backup, before = original
    with deployments.single(tmp_path) as server:
        server.nodes[0].client.set("someone else's", "kept")
        succeed("restore", backup, "--redis-url", server.url)
        assert "--replace" in run_tocsin("restore", backup, "--redis-url", server.url).stderr
        succeed("restore", backup, "--redis-url", server.url, "--replace")
        assert server.nodes[0].client.get("someone else's") == b"kept"
        with running_service("--redis-url", server.url) as service:
            service.http.post("/v1/observations?wait=true", **FIRST_REQUEST)
            assert picture(service) == before
            time = 1_767_571_200 + 60 * len(COUNTS)
            service.post({"stream": ODD_NAME, "time": time, "series": [100] * 30})
            [ending] = service.events(before["events"]["next"])["events"]
    assert (ending["id"], ending["state"]) == (before["alarms"][-1]["id"], "resolved")


def test_a_backup_under_load_is_consistent(tmp_path):
    requests, backed_up, sent = requests_of(400, seed=3), threading.Event(), []
    with ExitStack() as stack:
        sender = Sender(stack.enter_context(running_service("--data-dir", tmp_path / "live")))
        sender.create_streams()

        def keep_sending():
            while not backed_up.wait(0.1) and len(sent) < len(requests):
                sender.send(len(sent), requests[len(sent)])
                sent.append(requests[len(sent)])

        (sending := threading.Thread(target=keep_sending)).start()
        try:
            eventually(lambda: len(sent) > 10)
            succeed("backup", tmp_path / "backup", "--data-dir", tmp_path / "live")
        finally:
            backed_up.set()
            sending.join()
        expected = sender.outcome()
    succeed("restore", tmp_path / "backup", "--data-dir", tmp_path / "copy")
    with running_service("--data-dir", tmp_path / "copy") as service:
        assert service.metric("observations_accepted_total") > 0
        calmly(sent)(Sender(service))
        assert Sender(service).outcome() == expected


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-20], "is cut short"),
        (lambda data: data[:-6] + b"\0\0" + data[-4:], "is damaged"),
        (lambda data: gzip.compress(gzip.decompress(data)[:999]), "is damaged"),
        (lambda data: b"", "is not a Tocsin backup"),
        (lambda data: b"time,count\n", "is not a Tocsin backup"),
        (lambda data: gzip.compress(b"tocsin backup, format 99\n"), "has format 99"),
    ],
)
def test_a_bad_backup_is_refused(original, tmp_path, spoil, cause):
    (tmp_path / "bad").write_bytes(spoil(original[1].read_bytes()))
    with pytest.raises(TocsinError, match=cause):
        check_backup(tmp_path / "bad")


def test_mistakes_change_nothing(original, tmp_path):
    folder = original[0]
    (tmp_path / "notes").write_text("mine")
    for arguments, cause in [
        (("backup", "notes", "--data-dir", folder), "exists and is not a backup"),
        (("backup", "new"), "is not a Tocsin data folder"),
        (("restore", "notes"), "is not a Tocsin backup"),
    ]:
        assert cause in run_tocsin(*arguments, cwd=tmp_path).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_half_restored_store_is_not_served(original, redis_url):
    with Redis.from_url(redis_url) as redis:
        redis.hset(keys.META, "restoring", 1)
    assert "run it again" in run_tocsin("serve", "--port", 0, "--redis-url", redis_url).stderr
    assert "Restored 3 streams" in succeed("restore", original[1], "--redis-url", redis_url)
