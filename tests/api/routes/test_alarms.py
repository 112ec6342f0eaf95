import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from tests.support.running import eventually
from tests.support.timeline import poisson

START = 1_767_571_200


def send_floods(service, name):
    """Two floods that end, and one that does not."""
    counts = poisson(100, 700)
    counts[300:315] = counts[500:510] = counts[690:] = 400
    service.post({"stream": name, "time": START, "series": counts.tolist()})


def test_alarms_are_listed_once_and_filtered(service, name):
    service.put(name, labels={"team": "web"})
    send_floods(service, name)
    first, second, third = service.alarms(stream=name, limit=2)
    assert (first["start"], first["end"]) == ("2026-01-05T05:00:00Z", "2026-01-05T05:15:00Z")
    assert first["details"]["excess"] == pytest.approx(15 * 300, rel=0.05)
    assert "more than expected over 15 min (peak 400, usually" in first["summary"]
    assert (first["labels"], third["end"]) == ({"team": "web"}, None)
    assert service.alarms(stream=name, state="resolved", limit=1) == [first, second]
    assert service.alarms(stream=name, since=second["raised"]) == [second, third]
    assert third in service.alarms(state="firing")
    assert first not in service.alarms(state="firing")
    assert (service.get(name)["state"], service.get(name)["alarm"]) == ("firing", third["id"])


def test_a_poller_and_a_subscriber_get_each_change_once(service, name):
    cursor = begin = service.events("now")["next"]
    with service.subscribed(begin) as events:
        send_floods(service, name)
        heard = list(islice(events, 2))
    with service.subscribed(heard[-1][0]) as events:
        heard += islice(events, 3)
    polled = []
    while (page := service.events(cursor, limit=2))["events"]:
        polled, cursor = polled + page["events"], page["next"]
    assert polled == [alarm for _, alarm in heard]
    assert [each["state"] for each in polled] == ["firing", "resolved"] * 2 + ["firing"]


def test_a_subscriber_from_now_is_told_where_to_resume(service):
    headers = {"Accept": "text/event-stream"}
    with service.http.stream("GET", "/v1/alarms/events?cursor=now", headers=headers) as reply:
        assert f"id: {service.events('now')['next']}" in list(islice(reply.iter_lines(), 3))


def test_a_long_poll_waits_for_the_next_change(service, name):
    cursor = service.events("now")["next"]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.events, cursor, wait=120)
        send_floods(service, name)
        assert waiting.result()["events"][0]["stream"] == name


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/alarms?since=yesterday", 422, "since: 'yesterday'"),
        ("/v1/alarms?state=open", 422, "state: "),
        ("/v1/alarms?cursor=x", 422, "cursor: "),
        ("/v1/alarms/events?cursor=99999999", 410, "past the end"),
        ("/v1/alarms?stat=firing", 422, "unknown parameter 'stat'"),
        ("/v1/nothing", 404, "Not Found"),
    ],
)
def test_bad_queries_get_problem_documents(service, path, status, cause):
    reply = service.http.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert cause in reply.json()["detail"]


def test_the_clock_raises_an_outage(service, name):
    service.put(name, interval="1s", grace="1s")
    service.post({"stream": name, "time": time.time() - 120, "series": poisson(100, 120).tolist()})
    [alarm] = eventually(lambda: service.alarms(stream=name))
    assert (alarm["direction"], alarm["state"]) == ("silent", "firing")


def test_a_firing_alarm_is_read_as_it_stands_and_keeps_its_remarks(service, name):
    start, cursor = 1_767_571_200, service.events("now")["next"]
    service.post({"stream": name, "time": start, "series": [*poisson(100, 300).tolist(), 400]})
    alarm = service.flush(name)["alarm"]
    service.http.post(f"/v1/alarms/{alarm}/acknowledge").raise_for_status()
    service.post({"stream": name, "time": start + 301 * 60, "series": [500] * 59})
    service.flush(name)
    [now] = service.alarms(stream=name, state="firing")
    assert (now["details"]["duration_seconds"], now["details"]["peak"]) == (3600, 500)
    assert "acknowledged" in now
    assert len([x for x in service.events(cursor)["events"] if x["stream"] == name]) == 2
