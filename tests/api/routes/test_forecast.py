import numpy as np
import pytest

from tests.support.networks import START
from tocsin.client.remote import stream_path
from tocsin.domain.times import format_time

HOUR = 3600


def ask(service, name, **query):
    return service.http.get(f"{stream_path(name)}/forecast", params=query)


def test_a_stream_says_what_it_learned_and_what_it_expects(service, name):
    hours = np.arange(24 * 24)
    usual = 200 + 10 * hours / 24 + 20 * np.sin(2 * np.pi * hours / 24)
    values = (usual + np.random.default_rng(0).normal(0, 0.2, len(hours)))[: 21 * 24]
    service.put(name, detector="gauge", interval="1h")
    service.post({"stream": name, "time": START, "series": values.tolist()}, history="true")
    service.flush(name)
    assert service.get(name)["learned"] == "daily cycle, growing by 10 a day"
    assert service.get(name, "/models")["models"][0]["summary"] == service.get(name)["learned"]

    before = service.get(name), service.get(name, "/series")
    bins = ask(service, name, until=START + len(hours) * HOUR).json()["bins"]
    assert bins[0]["time"] == format_time((START + len(values) * HOUR) * 10**6)
    assert [each["expected"] for each in bins] == pytest.approx(usual[len(values) :], abs=1)
    assert all(each["lower"] < each["expected"] < each["upper"] for each in bins)
    assert ask(service, name).json()["bins"] == bins[:35]
    assert (service.get(name), service.get(name, "/series")) == before
    for until in (START, "2190-01-01T00:00:00Z"):
        assert "until must be after" in ask(service, name, until=until).json()["detail"]


@pytest.mark.parametrize(
    ("detector", "status", "cause"),
    [("mmpp", 409, "no model yet"), ("scann", 422, "no forecast"), ("gamma", 422, "no forecast")],
)
def test_a_stream_that_has_no_forecast_says_why(service, name, detector, status, cause):
    service.put(name, detector=detector)
    reply = ask(service, name)
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True)
    assert "learned" not in service.get(name)
