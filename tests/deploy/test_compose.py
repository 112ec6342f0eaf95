"""One run of docker-compose.yml's demo profile, without Grafana, serves every test here."""

import re
import subprocess
import time
from contextlib import suppress

import httpx
import pytest

from tests.support.deploy_files import COMPOSE, DASHBOARDS, DEPLOY, ROOT
from tests.support.deployments import program
from tests.support.local_compose import LocalCompose
from tests.support.running import eventually

ROLES = ("api", "detect", "refit", "notify")
# Remote write makes names like this one, and Grafana does not escape them.
QUOTED = 'files{path="C:\\\\logs", job="shop"}'


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with LocalCompose(tmp_path_factory.mktemp("compose")) as stack:
        stack.began = time.time()
        stack.up("redis", "alertmanager", "prometheus", *ROLES)
        # If the workers missed the demo's first surge, the next would be two minutes away.
        until(stack, lambda: metric(stack, "partitions_unowned") == 0)
        stack.up("demo")
        assert {*stack.processes, "grafana"} == COMPOSE["services"].keys()
        yield stack


def ask(stack, name, path, token="", **query):
    headers = {"Authorization": f"Bearer {stack.secrets[token]}"} if token else {}
    return httpx.get(
        stack.url(name) + path, params=query, headers=headers, trust_env=False, timeout=60
    )


def metric(stack, name):
    text = ask(stack, "api", "/metrics", "PROMETHEUS_TOKEN").text
    return float(re.search(rf"^tocsin_{name} (.*)", text, re.M)[1])


def until(stack, check):
    def found():
        for name, process in stack.processes.items():
            assert process.poll() is None, stack.output(name)
        with suppress(httpx.TransportError):
            return check()

    return eventually(found)


def series_of(stack, expression):
    span = {"start": stack.began, "end": time.time(), "step": 1}
    reply = ask(stack, "prometheus", "/api/v1/query_range", query=expression, **span)
    assert reply.is_success, f"{expression}: {reply.text}"
    return reply.json()["data"]["result"]


def interpolated(expression, stream="api/requests"):
    values = {"$job": "tocsin", "${stream:raw}": stream, "$__rate_interval": "1m"}
    for variable, value in (values | {"$__interval": "5s"}).items():
        expression = expression.replace(variable, value)
    return expression


def targets():
    panels = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"]]
    return [target for panel in panels for target in panel["targets"]]


@pytest.fixture(scope="module")
def alarmed(stack):
    """The stack, once Prometheus has seen the demo's live alarm and its delivery."""
    for expression in (
        'tocsin_stream_firing{stream="api/requests"} == 1',
        "tocsin_deliveries_total > 0",
        "rate(tocsin_deliveries_total[1m])",
    ):
        until(stack, lambda expression=expression: series_of(stack, expression))
    return stack


def test_the_demo_reaches_alertmanager(stack):
    def streams():
        alerts = ask(stack, "alertmanager", "/api/v2/alerts").json()
        return [alert["labels"].get("stream") for alert in alerts]

    until(stack, lambda: "api/requests" in streams())


def test_every_role_finds_the_store_durable(alarmed):
    for role in ROLES:
        assert "Warning" not in alarmed.output(role)


def test_every_role_is_healthy(stack):
    for role in ROLES:
        stack.wait_until_healthy(role)


def test_the_api_needs_a_token_and_prometheus_is_no_admin(stack):
    assert ask(stack, "api", "/metrics").status_code == 401
    headers = {"Authorization": f"Bearer {stack.secrets['PROMETHEUS_TOKEN']}"}
    reply = httpx.delete(
        f"{stack.url('api')}/v1/streams/x", headers=headers, trust_env=False, timeout=60
    )
    assert reply.status_code == 403


def test_prometheus_writes_its_example_and_knows_alertmanager(alarmed):
    def names():
        page = ask(alarmed, "api", "/v1/streams", "TOCSIN_TOKEN").json()
        return [stream["name"] for stream in page["streams"]]

    until(alarmed, lambda: 'prometheus_http_requests_total{job="prometheus"}' in names())
    known = ask(alarmed, "prometheus", "/api/v1/alertmanagers").json()["data"]
    assert known["activeAlertmanagers"] == [{"url": alarmed.url("alertmanager") + "/api/v2/alerts"}]
    [group] = ask(alarmed, "prometheus", "/api/v1/rules").json()["data"]["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}


def test_every_dashboard_query_has_data(alarmed):
    assert len(targets()) > 30
    for target in targets():
        found = series_of(alarmed, interpolated(target["expr"]))
        assert found, target["expr"]
        for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
            assert label in found[0]["metric"]


def test_every_dashboard_variable_has_values(alarmed):
    variables = [each for board in DASHBOARDS for each in board["templating"]["list"]]
    offered = {}
    for query in (each["query"] for each in variables if each["type"] == "query"):
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
        offered[label] = {x["metric"][label] for x in series_of(alarmed, interpolated(selector))}
    assert offered["job"] == {"tocsin"}
    assert {"api/requests", "shop/orders"} < offered["stream"]


def test_the_dashboard_finds_a_stream_with_quotes_in_its_name(alarmed):
    row = {"stream": QUOTED, "time": 1_767_571_200, "series": [5, 5, 5, 5]}
    headers = {"Authorization": f"Bearer {alarmed.secrets['TOCSIN_TOKEN']}"}
    url = f"{alarmed.url('api')}/v1/observations"
    httpx.post(url, json=row, headers=headers, trust_env=False, timeout=60).raise_for_status()
    [observed] = [target["expr"] for target in targets() if target["legendFormat"] == "observed"]
    [series] = until(alarmed, lambda: series_of(alarmed, interpolated(observed, QUOTED)))
    assert series["values"][-1][1] == "5"


def test_the_metrics_lint_and_are_those_that_the_alerts_and_docs_name(alarmed):
    text = ask(alarmed, "api", "/metrics", "PROMETHEUS_TOKEN").text
    check = [program("promtool"), "check", "metrics"]
    assert subprocess.run(check, input=text, text=True).returncode == 0
    exported = set(re.findall(r"^tocsin_(\w+)", text, re.M))
    alerted = set(re.findall(r"tocsin_(\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()))
    documented = re.findall(r"^\| `tocsin_(\w+)", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert set() < alerted < exported == set(documented)


def test_the_metrics_show_that_the_notify_worker_has_gone(alarmed):
    eventually(lambda: metric(alarmed, "receivers_unowned") == 0)
    assert alarmed.stop("notify") == 0
    eventually(lambda: metric(alarmed, "receivers_unowned") == 1)


def test_the_api_is_unhealthy_without_its_store_and_every_role_stops_cleanly(alarmed):
    for name in ("demo", "redis"):
        alarmed.stop(name)
    assert not alarmed.is_healthy("api")
    for role in ROLES:
        alarmed.processes[role].terminate()
    assert [alarmed.processes[role].wait(60) for role in ROLES] == [0] * len(ROLES)
