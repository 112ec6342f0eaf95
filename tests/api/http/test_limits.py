import gzip
import json
import socket
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from redis import Redis

import tocsin
from tests.support.running import eventually, running_service
from tests.support.timeline import poisson

START = 1_767_571_200
LIMITS = {
    "max_body_bytes": 5_000_000,
    "max_rows": 100_000,
    "max_depth": 6,
    "max_name_bytes": 40,
    "max_streams": 1000,
    "max_subscribers": 2,
}


@contextmanager
def limited(folder, **config):
    (folder / "tocsin.yaml").write_text(json.dumps(config))
    with running_service("--config", "tocsin.yaml", cwd=folder) as running:
        running.store = Redis(unix_socket_path=(folder / "tocsin-data" / "store.lock").read_text())
        with running.store:
            yield running


@pytest.fixture(scope="module")
def bounded(tmp_path_factory):
    with limited(tmp_path_factory.mktemp("bounded"), **LIMITS) as running:
        yield running


@contextmanager
def raw_request(service, text):
    with socket.socket() as line:
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        line.settimeout(120)
        line.connect(("127.0.0.1", httpx.URL(service.url).port))
        line.sendall(text.replace("\n", "\r\n").encode())
        yield line


def spiky(spikes):
    counts = poisson(100, 300 + 150 * spikes)
    counts[300::150] = 5000
    return counts.tolist()


@pytest.mark.parametrize(
    ("body", "status", "limit"),
    [
        (b" " * 5_000_001, 413, "max_body_bytes"),
        (iter([b" " * 1_000_000] * 6), 413, "max_body_bytes"),
        (gzip.compress(b" " * 50_000_000), 413, "max_body_bytes"),
        (json.dumps({"stream": "a", "time": 0, "series": [1] * 100_001}), 413, "max_rows"),
        ("stream,count\n" + "a,1\n" * 100_001, 413, "max_rows"),
        ("[" * 1_000_000, 422, "max_depth"),
        (json.dumps({"stream": "é" * 21, "count": 1}), 422, "max_name_bytes"),
    ],
    ids=range(7),
)
def test_a_request_past_a_limit_is_told_which(bounded, body, status, limit):
    before = bounded.metric("observations_accepted_total")
    reply = bounded.http.post("/v1/observations", content=body)
    assert (reply.status_code, limit in reply.json()["detail"]) == (status, True)
    assert bounded.metric("observations_accepted_total") == before


@pytest.mark.parametrize("levels", [6, 100_000])
def test_settings_have_the_same_depth(bounded, levels):
    body = '{"detector": "mmpp", "options": ' + "[" * levels + "]" * levels + "}"
    assert "max_depth" in bounded.http.put("/v1/streams/deep", content=body).json()["detail"]


def test_the_client_splits_a_batch_that_is_too_large(bounded):
    with tocsin.Client(bounded.url, batch_seconds=3600) as client:
        for _ in range(250):
            client.observe("split", time=START, series=[1] * 1000)
    assert bounded.flush("split")["late"] + bounded.get("split")["observations"] == 250_000


def test_a_declared_length_is_refused_before_the_body_is_sent(bounded):
    head = "POST /v1/observations HTTP/1.1\nHost: localhost\nContent-Length: 9000000000\n\n"
    with raw_request(bounded, head) as line:
        assert line.recv(12) == b"HTTP/1.1 413"


def test_bodies_under_way_share_a_budget(bounded):
    head = "POST /v1/observations HTTP/1.1\nHost: localhost\nContent-Length: 5000000\n\n"

    def status():
        return bounded.http.post("/v1/observations", content=b" " * 100_000).status_code

    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(raw_request(bounded, head + " " * 4_999_999))
        eventually(lambda: status() == 503)
    eventually(lambda: status() == 422)


def test_subscribers_past_the_limit_are_refused_until_one_leaves(bounded):
    def poll():
        return bounded.http.get("/v1/alarms/events?cursor=now&wait=0.01")

    waiting = "GET /v1/alarms/events?cursor=now&wait=120 HTTP/1.1\nHost: localhost\n\n"

    def fill_and_poll():
        # A poll may get the last seat first, and then the long one is refused and has to try again.
        long_polls.enter_context(raw_request(bounded, waiting))
        return poll().json().get("detail")

    with bounded.subscribed():
        with ExitStack() as long_polls:
            assert "max_subscribers" in eventually(fill_and_poll)
            refusal = bounded.http.get("/v1/alarms/events", headers={"Accept": "text/event-stream"})
            assert (refusal.status_code, "retry-after" in refusal.headers) == (503, True)
            assert bounded.http.get("/v1/alarms/events").is_success
        eventually(lambda: poll().is_success, seconds=60)


def test_a_subscriber_that_never_reads_holds_nobody_up(bounded):
    names = [f"noisy {n}" for n in range(36)]
    for name in names:
        bounded.put(name, labels={f"label {n}": "x" * 1000 for n in range(64)})
    stalled = "GET /v1/alarms/events HTTP/1.1\nHost: localhost\nAccept: text/event-stream\n\n"
    with raw_request(bounded, stalled), bounded.subscribed() as events:
        bounded.post([{"stream": name, "time": START, "series": spiky(3)} for name in names])
        log = bounded.events()["events"]
        assert len(json.dumps(log)) > 8_000_000  # more than the sockets' buffers hold
        assert [next(events)[1] for _ in log] == log


def test_a_flood_of_new_names_is_refused_and_known_streams_go_on(bounded):
    bounded.post({"stream": "known", "time": START, "count": 1})
    room, refused = 1000 - bounded.metric("streams"), bounded.metric("rows_refused_total")

    def flood(mark, **query):
        rows = [{"stream": f"{mark}{n}", "time": START, "count": 1} for n in range(99_999)]
        known = {"stream": "known", "time": START, "count": 1}
        return bounded.http.post("/v1/observations", json=[*rows, known], params=query).json()

    assert "1,000 (max_streams)" in flood("a")["detail"]
    assert flood("a", partial=True, wait=True)["accepted"] == room + 1
    keys = bounded.store.dbsize()
    assert flood("b", partial=True, wait=True)["accepted"] == 1
    assert bounded.metric("streams") == 1000
    assert bounded.store.dbsize() <= keys  # Some keys expire.
    assert bounded.metric("rows_refused_total") == refused + 3 * 99_999 - 2 * room
    assert bounded.get("known")["observations"] == 3
    assert "max_streams" in bounded.http.put("/v1/streams/z", json={"detector": "mmpp"}).text


def test_retention_of_alarms_and_idle_streams(tmp_path):
    with limited(tmp_path, alarm_retention="2s", idle_stream_retention="2s") as service:
        service.put("idle", interval="100ms")
        service.put("never fed", interval="100ms")
        service.post({"stream": "idle", "time": START, "series": [1] * 90})
        service.post({"stream": "slower", "time": START, "series": [*spiky(1), 5000, 5000, 5000]})
        eventually(lambda: service.metric("streams") == 2 and len(service.alarms()) == 1)
        eventually(lambda: not service.store.keys("*:idle"))
        assert service.metric("alarms_raised_total") == 2
        assert service.alarms()[0]["state"] == "firing"

        eventually(lambda: service.events() == {"events": [], "next": "3"})
        for headers in ({}, {"Accept": "text/event-stream"}):
            reply = service.http.get("/v1/alarms/events?cursor=1", headers=headers)
            assert (reply.status_code, "older than retention" in reply.text) == (410, True)
        assert service.events("3")["events"] == []
