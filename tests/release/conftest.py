import os

import pytest

from tests.release.receiver import TOKEN, notifying_service


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """In place of the common one: this has a token and a receiver."""
    with notifying_service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def client_environment(service):
    return os.environ | {"TOCSIN_URL": service.url, "TOCSIN_TOKEN": TOKEN}
