import gzip
import json
import os
import subprocess
import sys

import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import Counter, MeterProvider
from opentelemetry.sdk.metrics.export import (
    AggregationTemporality,
    InMemoryMetricReader,
    MetricExportResult,
)
from opentelemetry.sdk.resources import Resource

from tests.support.metric_senders import START, TOKEN, observed, recipe
from tests.support.running import eventually

APPLICATION = """
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

provider = MeterProvider([PeriodicExportingMetricReader(OTLPMetricExporter(timeout=100))])
durations = provider.get_meter("web").create_histogram("http.server.request.duration")
for route in ("/", "/cart"):
    durations.record(0.2, {"http.route": route})
provider.shutdown(100_000)
"""


def test_an_application_with_the_manuals_environment(intake):
    script = recipe("OpenTelemetry SDK", intake) + 'exec "$@"'
    env = {"PATH": os.environ["PATH"], "TOCSIN_TOKEN": TOKEN, "OTEL_SERVICE_NAME": "shop"}
    subprocess.run(
        ["sh", "-c", script, "sh", sys.executable, "-c", APPLICATION], env=env, check=True
    )
    eventually(lambda: intake.get("requests/shop")["observations"] == 2)
    settings = intake.get("requests/shop")["settings"]
    assert (settings["aggregate"], settings["labels"]) == ("counter", {"service.name": "shop"})


def test_each_instrument_of_the_sdk(intake):
    reader = InMemoryMetricReader({Counter: AggregationTemporality.DELTA})
    resource = Resource({"service.name": "shop", "telemetry.sdk.version": "1"})
    meter = MeterProvider([reader], resource, shutdown_on_exit=False).get_meter("m")
    orders, queue = meter.create_counter("t_orders"), meter.create_up_down_counter("t_queue")
    heat, sizes = meter.create_gauge("t_heat"), meter.create_histogram("t_size")
    exporter = OTLPMetricExporter(
        f"{intake.url}/v1/metrics",
        headers={"Authorization": f"Bearer {TOKEN}"},
        timeout=100,
        compression=Compression.Gzip,
    )
    for minute in range(3):
        orders.add(5 + minute)
        queue.add(-2)
        heat.set(20.5)
        sizes.record(100)
        sizes.record(50)
        data = reader.get_metrics_data()
        for metric in data.resource_metrics[0].scope_metrics[0].metrics:
            [point] = metric.data.data_points
            object.__setattr__(point, "time_unix_nano", (START + 60 * minute) * 10**9)
        assert [exporter.export(data) for _ in "12"] == [MetricExportResult.SUCCESS] * 2
    exporter.shutdown()
    for metric, expected in {
        "t_orders": {0: 5, 1: 6, 2: 7},
        "t_queue": {0: -2, 1: -4, 2: -6},
        "t_heat": {0: 20.5, 1: 20.5, 2: 20.5},
        "t_size_count": {1: 2, 2: 2},
        "t_size_sum": {1: 150, 2: 150},
    }.items():
        assert observed(intake, metric + '{otel.scope.name="m", service.name="shop"}') == expected


def test_json_gets_a_partial_success_in_json(intake):
    points = [{"timeUnixNano": str(START * 10**9), "asInt": "4", "unknown": 1}, {"asInt": 1}]
    future = {"timeUnixNano": 4 * 10**18, "count": "1", "sum": 2}
    metrics = [
        {"name": "t_json", "gauge": {"dataPoints": points}},
        {"name": "t_future", "histogram": {"aggregationTemporality": 2, "dataPoints": [future]}},
    ]
    body = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
    headers = {"Content-Type": "application/json; charset=utf-8", "Content-Encoding": "gzip"}
    reply = intake.http.post("/v1/metrics", content=gzip.compress(body.encode()), headers=headers)
    assert (reply.status_code, reply.headers["content-type"]) == (200, "application/json")
    partial = reply.json()["partialSuccess"]
    assert partial["rejectedDataPoints"] == "2"
    assert "t_json: a point has no time; t_future_count: the time is" in partial["errorMessage"]
    assert observed(intake, "t_json") == {0: 4}
    assert intake.http.post("/v1/metrics", json={}).json() == {}


@pytest.mark.parametrize(
    ("headers", "status", "cause"),
    [
        ({}, 400, "not a protobuf"),
        ({"Content-Type": "application/json"}, 400, "not OTLP metrics in JSON"),
        ({"Content-Type": "text/plain"}, 415, "'text/plain' is not supported"),
        ({"Authorization": ""}, 401, "scope ingest"),
    ],
)
def test_errors_are_a_status_in_the_requests_encoding(intake, headers, status, cause):
    headers = {"Content-Type": "application/x-protobuf"} | headers
    reply = intake.http.post("/v1/metrics", content=b"\x0a\x05", headers=headers)
    assert reply.status_code == status
    if "json" in headers["Content-Type"]:
        assert cause in reply.json()["message"]
    else:
        assert reply.headers["content-type"] == "application/x-protobuf"
        assert cause in Status.FromString(reply.content).message
