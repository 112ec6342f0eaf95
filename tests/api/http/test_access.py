import os
import re

import pytest

from tests.support.running import run_tocsin, running_service
from tocsin.domain.errors import InputError
from tocsin.runtime.config_file import load_config

TOKENS = {scope: f"{scope}-0123456789" for scope in ("ingest", "read", "admin")}
CONFIG = """
tokens:
  - {token: !env INGEST_TOKEN, scopes: [ingest]}
  - {token: !file read-token, scopes: [read]}
  - {token: sender-0123456789, scopes: [ingest, read]}
"""
OPEN = {"/healthz", "/readyz", "/ping"}
SCOPES = {
    ("post", "/v1/observations"): "ingest",
    ("post", "/v1/annotations"): "ingest",
    ("post", "/v1/flows"): "ingest",
    ("post", "/api/v1/write"): "ingest",
    ("post", "/api/v2/write"): "ingest",
    ("post", "/v1/metrics"): "ingest",
    ("post", "/v1/series/match"): "ingest",
    ("put", "/v1/streams/{name}"): "ingest",
    ("post", "/v1/streams/{name}/flush"): "ingest",
}
ROW = {"stream": "guarded", "count": 1}


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "tocsin.yaml").write_text(CONFIG)
    (folder / "read-token").write_text(TOKENS["read"] + "\r\n")
    secrets = {"INGEST_TOKEN": TOKENS["ingest"], "TOCSIN_TOKEN": TOKENS["admin"]}
    with running_service(
        "--config", "tocsin.yaml", cwd=folder, env=os.environ | secrets
    ) as running:
        yield running
        assert "0123456789" not in running.output + "".join(running.descendants().values())


def test_every_route_needs_its_scope(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths.keys() - OPEN for method in paths[path]]
    assert len(routes) > 12
    for method, path in routes:
        needed = "read" if method == "get" else SCOPES.get((method, path), "admin")
        url = re.sub("{.*?}", "none", path)
        for headers in ({}, bearing("wrong-0123456789"), bearing(TOKENS["admin"][:-1])):
            reply = guarded.http.request(method, url, headers=headers)
            assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
            assert "0123456789" not in reply.text
        for scope, token in TOKENS.items():
            status = guarded.http.request(method, url, headers=bearing(token)).status_code
            assert status != 401
            assert (status == 403) == (scope not in (needed, "admin")), (method, path, scope)


def test_probes_and_the_reference_are_open(guarded):
    page = guarded.http.get("/docs").raise_for_status().text
    for path in (*OPEN, *re.findall(r'(?:src|href)="(.*?)"', page)):
        assert guarded.http.get(path).is_success


def test_a_sender_creates_streams_and_cannot_change_them(guarded):
    def put(scope, interval):
        settings = {"detector": "mmpp", "interval": interval}
        path = "/v1/streams/own"
        return guarded.http.put(path, json=settings, headers=bearing(TOKENS[scope])).status_code

    assert [put("ingest", "5m"), put("ingest", "5m"), put("ingest", "1h")] == [201, 200, 403]
    assert put("admin", "1h") == 200
    disguised = guarded.http.post("/v1/streams/own%2Fflush", headers=bearing(TOKENS["ingest"]))
    assert disguised.status_code == 403


def test_send_presents_its_token(guarded, tmp_path):
    (tmp_path / "sent.csv").write_text("time,count\n2026-01-05T10:00Z,1\n2026-01-05T10:01Z,2\n")
    command = ("send", tmp_path / "sent.csv", "--url", guarded.url)
    assert "401" in run_tocsin(*command).stderr
    result = run_tocsin(*command, env=os.environ | {"TOCSIN_TOKEN": "sender-0123456789"})
    assert "sent 2 readings" in result.stdout


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.example:8000"},
        {"Host": "127.0.0.1.example"},
        {"Host": "["},
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
)
def test_with_no_token_a_web_page_is_refused(service, headers):
    assert service.http.post("/v1/observations", json=ROW, headers=headers).status_code == 403
    assert service.http.get("/v1/alarms", headers=headers).status_code == 403
    assert service.http.get("/v1/streams/guarded").status_code == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "LOCALHOST:8000", "Origin": "http://localhost:8000"},
        {"Host": "[::1]:8000"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ],
)
def test_with_no_token_local_clients_and_links_work(service, headers):
    assert service.http.get("/v1/alarms", headers=headers).is_success


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_an_open_address_needs_a_token(tmp_path, command):
    result = run_tocsin(command, "--host", "0.0.0.0", "--port", 0, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "--insecure" in result.stderr


def test_insecure_listens_anywhere_and_still_checks_the_host(redis_url, tmp_path):
    (tmp_path / "tocsin.yaml").write_text("allowed_hosts: ['*.Example.org']")
    flags = ("--role", "api", "--redis-url", redis_url, "--config", tmp_path / "tocsin.yaml")
    with running_service("--host", "0.0.0.0", "--insecure", *flags) as service:
        assert "Warning: with --insecure" in service.output
        for host, status in {"tocsin.example.org:80": 200, "example.com": 403}.items():
            assert service.http.get("/v1/alarms", headers={"Host": host}).status_code == status


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tokens: [{token: hunter2, scopes: [read]}]", "8 or more"),
        ("tokens: [{token: hunter2hunter2, scopes: [write]}]", "'ingest', 'read' or 'admin'"),
        ("tokens: [{token: !hunter2hunter2, scopes: [read]}]", "line 1"),
        ("tokens: [{token: !env NO_SUCH_VARIABLE, scopes: [read]}]", "NO_SUCH_VARIABLE"),
        ("tokens: [{token: !file nowhere, scopes: [read]}]", "nowhere: No such file"),
        ("tokens: [{token: hunter2hunter2, scopes: [read]}]\ntokens: []", "repeats the key"),
    ],
)
def test_a_bad_token_is_explained_and_not_shown(tmp_path, text, cause):
    (tmp_path / "tocsin.yaml").write_text(text)
    with pytest.raises(InputError, match=cause) as raised:
        load_config(tmp_path / "tocsin.yaml")
    assert "hunter2" not in str(raised.value)
