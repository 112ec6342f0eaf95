import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.running import running_service
from tocsin.store.embedded import embedded_server

settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],  # Shrinking against real servers takes minutes.
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `tocsin serve` for the tests that keep to streams of their own."""
    with running_service("--data-dir", tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def name(request):
    """A stream name that no other test uses."""
    return f"{request.module.__name__}.{request.node.name}"[:200]
