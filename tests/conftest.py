import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from redis import Redis

from tests.support.deployments import cluster, single
from tests.support.running import running_service
from tocsin.store.redis.embedded import embedded_server

pytest_plugins = ["tests.support.metric_intake"]

settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],  # Shrinking against real servers takes minutes.
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# The beginnings of the paths that `make test` leaves to `make test-slow`.
_SLOW = """
    api/http/ api/protocols/ api/test_ api/ingest/test_networks api/ingest/test_vectors
    api/ingest/test_flows api/routes/test_incidents api/routes/test_metrics cli/ client/
    defaults/test_failover defaults/test_flow defaults/test_incident defaults/test_pag
    deploy/test_compose detectors/mzip_sbm/test_service_map detectors/policy/test_timelines
    detectors/gauge/test_scorer detectors/scann/test_cases
    detectors/test_compiled formats/files/test_real_files release/
    runtime/ store/backup/ web/test_browser workers/notify/test_alertmanager
    workers/notify/test_processes workers/notify/test_receivers workers/notify/test_stored
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(tuple(_SLOW.split())):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TOCSIN_NO_SKIPS"):
        report.outcome, report.longrepr = (
            "failed",
            f"skipped under TOCSIN_NO_SKIPS: {report.longrepr}",
        )
    return report


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("TOCSIN_DATA")
    if not folder:
        pytest.skip("TOCSIN_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def redis_url(tmp_path):
    """A real, empty server."""
    with embedded_server(tmp_path / "redis") as server:
        yield server.url


@pytest.fixture(scope="module", params=["embedded", "redis 7", "cluster"])
def _store_of_each_kind(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    if request.param == "embedded":
        with embedded_server(folder) as server, Redis.from_url(server.url) as client:
            yield server.url, [client]
    else:
        with (single if request.param == "redis 7" else cluster)(folder) as deployment:
            yield deployment.url, [node.client for node in deployment.nodes]


@pytest.fixture
def any_store(_store_of_each_kind):
    """The URL of an empty store: the embedded one, the system's Redis, and a Cluster of those."""
    url, clients = _store_of_each_kind
    for client in clients:
        client.flushall()
        client.config_set("maxmemory", 0)
    return url


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `tocsin serve` for the tests that keep to streams of their own."""
    with running_service("--data-dir", tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def name(request):
    """A stream name that no other test uses."""
    return f"{request.module.__name__}.{request.node.name}"[:200]
