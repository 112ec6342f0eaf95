"""Limits and replies that must cost no other data, and hold up no other request."""

import gzip
import json
import time

import pytest
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from tests.support.metric_senders import REMOTE_WRITE, START, observed, recipe, remote_write
from tests.support.running import running_service
from tocsin.formats.metrics.snappy import pack

ADMIN, SENDER = "admin-0123456789", "sender-0123456789"
RULES = f"""
  - {{metric: pods, sum_by: []}}
  - {{metric: wide, sum_by: []}}
  - {{metric: other}}
tokens:
  - {{token: {ADMIN}, scopes: [admin]}}
  - {{token: {SENDER}, scopes: [ingest]}}
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plumbing")
    (folder / "tocsin.yaml").write_text(recipe("tocsin.yaml, for OpenTelemetry") + RULES)
    with running_service("--config", "tocsin.yaml", cwd=folder) as running:
        running.http.headers["Authorization"] = f"Bearer {ADMIN}"
        yield running


@pytest.mark.parametrize("metric", ["http.server.duration", "http.server.request.duration"])
def test_the_sdk_of_a_short_job_is_counted_from_zero_by_the_docs_rule(service, metric):
    exporter = OTLPMetricExporter(
        f"{service.url}/v1/metrics", headers={"Authorization": f"Bearer {SENDER}"}
    )
    provider = MeterProvider(
        [PeriodicExportingMetricReader(exporter)], Resource({"service.name": metric})
    )
    durations = provider.get_meter("flask").create_histogram(metric)
    for _ in range(500):
        durations.record(0.1)
    provider.shutdown()
    assert list(observed(service, f"requests/{metric}").values()) == [500]
    assert service.get(f"requests/{metric}")["observations"] == 1


def pods(metric, numbers, *samples):
    return [({"__name__": metric, "pod": str(at)}, samples) for at in numbers]


def test_names_that_ended_make_room(service):
    for number in range(2):
        second, names = START + 600 * number, range(60_000 * number, 60_000 * (number + 1))
        assert remote_write(
            service, *pods("pods", names, (second, 1), (second + 1, None))
        ).is_success
    assert observed(service, "pods") == {0: 60_000, 10: 60_000}


def test_only_the_excess_is_refused_and_it_is_counted(service):
    refused = service.metric("rows_refused_total")
    assert remote_write(service, *pods("wide", range(95_000), (START, 1))).is_success
    more = pods("wide", range(94_000, 110_000), (START + 5, 1))
    reply = remote_write(service, *more, ({"__name__": "other"}, [(START, 7)]))
    assert (reply.status_code, "refused 10,000 and kept the rest" in reply.text) == (400, True)
    assert service.metric("rows_refused_total") == refused + 10_000
    assert (observed(service, "wide"), observed(service, "other")) == ({0: 100_000}, {0: 7})


def test_rows_for_closed_bins_are_called_late_if_those_have_data(service):
    now = time.time()
    assert service.post({"stream": "live", "time": now, "count": 1}) == {"accepted": 1}
    old = [{"stream": "live", "time": now - 86_400 + 60 * at, "count": 1} for at in range(500)]
    assert service.post(old, history="true") == {"accepted": 500}
    reply = service.post([*old, {"stream": "live", "count": 1}])
    assert (reply["accepted"], reply["late"]) == (501, 500)
    assert "will not be used" in reply["warning"]
    assert service.http.post("/v1/observations", json=old[0]).json()["late"] == 1
    assert "500 of 500 are for bins that may have" in service.post(old, history="true")["warning"]


def test_a_bin_of_history_may_come_in_two_requests(service):
    service.post({"stream": "halves", "time": START + 6000, "count": 1})
    for second, count in ((0, 3), (60, 4), (70, 5), (120, 6), (70, 5)):
        service.post({"stream": "halves", "time": START + second, "count": count}, history="true")
    assert observed(service, "halves") == {0: 3, 1: 9, 2: 6, 100: 1}


def test_a_budget_that_was_set_outlives_a_new_interval(service):
    service.put("set", false_alarms="1/30d", labels={"a": "b"})
    service.put("left")
    service.put("copy", **service.get("left")["settings"])
    budgets = [
        service.put(x, interval="1d")["settings"]["false_alarms"] for x in ("set", "left", "copy")
    ]
    assert budgets == ["1/30d", "1/200d", "1/200d"]
    assert service.put("set", false_alarms=None)["settings"]["false_alarms"] == "1/200d"


def test_a_sender_learns_nothing_that_it_may_not_read(service):
    name, sender = 'other{a="b"}', {"Authorization": f"Bearer {SENDER}"}
    service.put(name, labels={"team": "secret"})
    replies = [
        service.http.put(f"/v1/streams/{name}", json={}, headers=sender),
        service.http.put(f"/v1/streams/{name}", json={"false_alarms": "1/30d"}, headers=sender),
        service.http.post(f"/v1/streams/{name}/flush", headers=sender),
        service.http.post(
            "/v1/series/match", json=[{"__name__": "other", "a": "b"}], headers=sender
        ),
    ]
    assert [(x.status_code, "secret" in x.text, "state" in x.text) for x in replies] == [
        (200, False, False)
    ] * 4


def members(key, count):
    return json.dumps({"stream": "a", key: dict.fromkeys(map(str, range(count)), 1)})


OTLP_JSON, PROTOBUF = (
    {"Content-Type": "application/json"},
    {"Content-Type": "application/x-protobuf"},
)
TOO_MUCH = {
    "empty members": ("/v1/observations", lambda: gzip.compress(b"") * 10**6, {}, "empty members"),
    "cells": ("/v1/observations", lambda: "stream,count\na" + ",1" * 30**5, {}, "one row holds"),
    "quoted lines": (
        "/v1/observations",
        lambda: "stream,count\na" + ',"\n"' * 10**6,
        {},
        "one row",
    ),
    "values": ("/v1/observations", lambda: members("values", 900_000), {}, "one row holds"),
    "labels": ("/v1/observations", lambda: members("labels", 300_000), {}, "one row holds"),
    "depth": ("/v1/metrics", lambda: '{"x":' * 60 + "1" + "}" * 60, OTLP_JSON, "max_depth"),
    "resources": ("/v1/metrics", lambda: b"\n\0" * 6_000_000, PROTOBUF, "other parts"),
    "series": ("/api/v1/write", lambda: pack(b"\n\0" * 6_000_000), REMOTE_WRITE, "other parts"),
}


@pytest.mark.parametrize("kind", TOO_MUCH)
def test_a_body_is_measured_before_it_is_built(service, kind):
    path, body, headers, cause = TOO_MUCH[kind]
    reply = service.http.post(path, content=body(), headers=headers)
    assert (reply.status_code in (400, 413), cause in reply.text) == (True, True), reply.text
