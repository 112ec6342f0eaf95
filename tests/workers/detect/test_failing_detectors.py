import os
from contextlib import contextmanager

import pytest

from tests.support.brittle import POISON
from tests.support.docs import ROOT
from tests.support.running import running_service
from tests.support.timeline import poisson
from tocsin.client.remote import stream_path

START = 1_767_571_200
REGISTER = """from tocsin_detectors.registry import DETECTORS
DETECTORS["brittle"] = "tests.support.brittle:Brittle"
"""


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    return tmp_path_factory.mktemp("orders")


@pytest.fixture(scope="module")
def service(orders):
    """With one partition, so that every stream shares its engine with the others."""
    (orders / "sitecustomize.py").write_text(REGISTER)
    (orders / "tocsin.yaml").write_text("partitions: 1")
    path = [str(orders), str(ROOT), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path), "BRITTLE_ORDERS": str(orders)}
    with running_service("--config", "tocsin.yaml", cwd=orders, env=environment) as running:
        yield running


@contextmanager
def failing(orders, method):
    (orders / method).touch()
    yield
    (orders / method).unlink()


def send(service, first, series):
    service.post([{"stream": x, "time": START + 60 * first, "series": series[x]} for x in series])


def trained(service, *names):
    for name in names:
        service.put(name, detector="brittle")
    send(service, 0, {name: poisson(100, 400).tolist() for name in names})


def test_a_detector_that_raises_stops_one_stream_until_its_next_model(service):
    trained(service, "sick", "neighbour")
    send(service, 400, {"sick": [100, POISON, *[100] * 8], "neighbour": [100, 900, *[100] * 8]})
    sick = service.get("sick")
    assert (sick["state"], sick["error"]) == ("error", r"ArithmeticError: poisoned\x1b[2J")
    assert (sick["observations"], service.metric("streams_failed")) == (410, 1)
    assert "the detector failed on 'sick'" in service.output
    assert service.http.get("/readyz").is_success

    trained(service, "twin")
    send(service, 400, {"twin": [100, 900, *[100] * 8]})
    assert service.get("neighbour", "/series")["bins"] == service.get("twin", "/series")["bins"]
    assert len(service.alarms(stream="neighbour")) == 1

    service.http.post(f"{stream_path('sick')}/refit").raise_for_status()
    send(service, 410, {"sick": [100, 100, 9000, 9000, 9000, 9000]})
    sick = service.get("sick")
    assert (sick["state"], sick["error"], service.metric("streams_failed")) == ("firing", None, 0)


def test_a_failed_refit_keeps_the_old_model(service, orders, name):
    trained(service, name)
    before = service.get(name)["model"]
    with failing(orders, "fit"):
        assert service.http.post(f"{stream_path(name)}/refit").status_code == 409
        send(service, 400, {name: [*poisson(100, 300, seed=1).tolist(), *[900] * 4]})
    after = service.get(name)
    assert (after["model"], after["state"]) == (before, "firing")
    assert after["refit_error"] == "RuntimeError: fit was told to fail"


@pytest.mark.parametrize("method", ["adopt", "explain"])
def test_any_other_failure_is_shown_and_leaves_no_alarm_firing(service, orders, name, method):
    trained(service, name)
    with failing(orders, method):
        send(service, 400, {name: [900] * 4})
        if method == "adopt":
            assert service.http.post(f"{stream_path(name)}/refit").status_code == 409
    assert service.get(name)["error"] == f"RuntimeError: {method} was told to fail"
    [alarm] = service.alarms(stream=name)
    assert (alarm["state"], alarm["details"]["ended"]) == ("resolved", "interrupted")
    service.http.post(f"{stream_path(name)}/rollback").raise_for_status()
    assert service.get(name)["state"] == "watching"
