"""A change of settings destroys nothing by accident, and holds through a rollback."""

import numpy as np
import pytest

import tocsin
from tests.support.timeline import poisson
from tocsin.client.remote import stream_path

START = 1_767_571_200


@pytest.mark.parametrize(
    "change",
    [{"interval": "5m"}, {"detector": "gauge"}, {"aggregate": "max"}, {"timezone": "Asia/Kolkata"}],
    ids=str,
)
def test_the_client_needs_reset_to_discard_history(service, name, change):
    with tocsin.Client(service.url) as client:
        client.configure(name, detector="mmpp", interval="1d")
        client.configure(name, interval="1h")  # It has nothing to lose yet.
        client.observe(name, count=1)
        with pytest.raises(tocsin.RefusedError, match="would discard the history") as refusal:
            client.configure(name, **change)
        assert (refusal.value.status, client.status(name)["observations"]) == (409, 1)
        assert client.configure(name, reset=True, **change)["reset"] == ["history", "models"]


@pytest.mark.parametrize(
    "change", [{"options": {"spike_limit": 3}}, {"timezone": "America/New_York"}], ids=str
)
def test_a_rollback_keeps_the_present_settings(service, name, change):
    def forecast(stream):
        return service.get(stream, "/forecast")["bins"]

    counts = poisson(200 + 150 * np.sin(np.arange(24 * 21) * np.pi / 12)).tolist()
    for stream, settings in ((name, {}), (fresh := f"{name} fresh", change)):
        service.put(stream, interval="1h", **settings)
        service.post({"stream": stream, "time": START, "series": counts}, history="true")
    service.put(name, **change)
    reply = service.http.post(f"{stream_path(name)}/rollback").raise_for_status().json()
    assert [(x["version"], x["active"]) for x in reply["models"]] == [(2, False), (1, True)]
    assert reply["models"][1]["learned"] == service.get(fresh, "/models")["models"][0]["learned"]
    for rolled, fitted in zip(forecast(name), forecast(fresh), strict=True):
        assert rolled["expected"] == pytest.approx(fitted["expected"], rel=0.05)
