import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import islice

import httpx
import numpy as np
import pytest

import tocsin
from tests.support.docs import blocks
from tests.support.running import eventually, running_service
from tests.support.timeline import poisson

START = 1_767_571_200


def observed(service, name):
    return service.flush(name)["observations"]


def test_the_example_runs(service):
    exec(blocks("client.md", "python")[0].replace("http://localhost:8000", service.url))
    assert (observed(service, "checkouts"), observed(service, "checkout latency")) == (1, 1)


def test_it_loads_no_numeric_library_and_sends_at_exit(service, name):
    script = f"""if True:
        import sys, tocsin
        tocsin.Client({service.url!r}, batch_seconds=3600).observe({name!r}, count=1)
        assert not sys.modules.keys() & {{"numpy", "numba", "scipy", "redis"}}
    """
    subprocess.run([sys.executable, "-c", script], check=True)
    assert observed(service, name) == 1


def test_threads_share_batches_that_go_by_themselves(service, name):
    with tocsin.Client(service.url, batch_size=64, batch_seconds=0.05) as client:
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: client.observe(name, time=START, count=1), range(1000)))
        eventually(lambda: (client.status(name) or {}).get("observations") == 1000)
    with pytest.raises(tocsin.TocsinError, match="closed"):
        client.observe(name, count=1)


def test_bad_rows_are_named_and_hold_no_other_back(service, name):
    with tocsin.Client(service.url) as client:
        time = datetime(2026, 1, 5, tzinfo=UTC)
        for count in (np.int64(1), -1, float("nan"), np.float32(2)):
            client.observe(name, time=time, count=count)
        with pytest.raises(tocsin.RefusedError, match="negative") as raised:
            client.flush()
        assert (len(raised.value.rows), raised.value.rows[0][0]["count"]) == (2, -1)
        rows = [{"stream": name, "time": time, "series": np.ones(3)}, {"stream": name}]
        with pytest.raises(tocsin.RefusedError) as raised:
            client.send(rows)
        assert [row for row, _ in raised.value.rows] == rows[1:]
        assert client.status(f"{name} not") is None
    assert observed(service, name) == 2


def test_a_reply_that_is_lost_counts_nothing_twice(service, name, monkeypatch):
    answer, losses = httpx.HTTPTransport.handle_request, iter(range(2))

    def lossy(transport, request):
        reply = answer(transport, request)
        if next(losses, None) is None:
            return reply
        reply.close()
        raise httpx.ReadError("cut")

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lossy)
    with tocsin.Client(service.url, batch_seconds=3600, retry_seconds=0) as client:
        client.observe(name, count=1)
        for _ in range(2):
            with pytest.raises(tocsin.UnavailableError):
                client.flush()
    assert observed(service, name) == 1


def test_sending_and_following_outlast_a_restart(tmp_path):
    counts = poisson(100, 400)
    counts[[200, 300]] = 900
    with ThreadPoolExecutor(1) as background:
        with running_service("--data-dir", tmp_path) as service:
            client = tocsin.Client(service.url, batch_size=30)
            changes = client.follow()
            client.send([{"stream": "a", "time": START, "series": counts[:250]}], wait=True)
            first = next(changes)
            rest = background.submit(list, islice(changes, 3))
        for minute in range(250, 400):
            client.observe("a", time=START + 60 * minute, count=counts[minute])
        port = httpx.URL(service.url).port
        with running_service("--data-dir", tmp_path, "--port", port) as service, client:
            followed = [first, *rest.result(240)]
            client.flush()
            assert observed(service, "a") == 400
            events = [tocsin.Alarm(**each) for each in service.events()["events"]]
            assert followed == list(zip("1234", events, strict=True))
            assert next(client.follow("3")) == followed[3]
            assert list(client.alarms(since=datetime.fromisoformat(events[2].raised))) == events[3:]
