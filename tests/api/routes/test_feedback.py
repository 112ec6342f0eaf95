import pytest

from tests.support.networks import network_rows
from tests.support.running import eventually
from tests.support.timeline import poisson
from tocsin.client.remote import stream_path

START = 1_767_571_200


def send(service, name, first, counts):
    service.post({"stream": name, "time": START + 60 * first, "series": list(map(float, counts))})


@pytest.fixture
def firing(service, name):
    service.put(name, labels={"acknowledged": '},"expected":"x"}'})
    send(service, name, 0, [*poisson(100, 300), *poisson(400, 10)])
    [alarm] = service.alarms(stream=name)
    return alarm


def act(service, alarm, action):
    return service.http.post(f"/v1/alarms/{alarm['id']}/{action}")


def test_an_acknowledgement_is_one_event_and_stays(service, name, firing):
    cursor = service.events("now")["next"]
    seen = act(service, firing, "acknowledge").json()
    assert seen == firing | {"acknowledged": seen["acknowledged"]}
    assert act(service, firing, "acknowledge").json() == seen
    send(service, name, 310, poisson(100, 20))
    remarked, resolved = service.events(cursor)["events"]
    assert (remarked, resolved["acknowledged"]) == (seen, seen["acknowledged"])
    assert service.http.get(f"/v1/alarms/{firing['id']}").json() == resolved | {"pictures": []}
    assert act(service, firing, "accept").status_code == 409


@pytest.mark.parametrize(
    ("action", "remark", "ending"),
    [("expect", "expected", "expected"), ("accept", "accepted", "new normal")],
)
def test_a_verdict_ends_the_alarm(service, name, firing, action, remark, ending):
    ended = act(service, firing, action).json()
    assert (ended["state"], ended["details"]["ended"], remark in ended) == (
        "resolved",
        ending,
        True,
    )
    assert act(service, firing, action).json() == ended
    send(service, name, 310, poisson(400, 60))
    assert service.alarms(stream=name) == [ended]


def test_expectations_are_listed_and_undone(service, name, firing):
    act(service, firing, "expect")
    assert service.get(name)["expected"] == [firing["id"]]
    assert service.http.post(f"{stream_path(name)}/unexpect").json()["expected"] == []
    send(service, name, 310, poisson(400, 5))
    assert service.get(name)["state"] == "firing"


def test_an_alarm_outlives_its_stream(service, name, firing):
    service.http.delete(stream_path(name))
    assert "acknowledged" in act(service, firing, "acknowledge").json()
    assert act(service, firing, "expect").status_code == 409
    assert act(service, {"id": "none"}, "acknowledge").status_code == 404


def test_silences_end_by_themselves_or_when_told(service):
    def add(duration, **more):
        return service.http.post(
            "/v1/silences", json={"labels": {"a": "b"}, "duration": duration} | more
        )

    def listed():
        return service.http.get("/v1/silences").json()["silences"]

    long = add("1h", comment="why").json()
    assert add("1s").status_code == 201
    eventually(lambda: listed() == [long])
    assert [service.http.delete(f"/v1/silences/{long['id']}").status_code for _ in "ab"] == [
        204,
        404,
    ]
    assert [add("soon").status_code, add("1h", labels={}).status_code, listed()] == [422, 422, []]


def test_a_preview_replays_the_history_and_changes_nothing(service, name):
    counts = poisson(100, 1500)
    counts[[500, 900]] = 300
    send(service, name, 0, counts)
    before, alarms = service.flush(name), service.alarms(stream=name)
    assert service.get(name, "/preview")["alarms"] == alarms != []
    looser = service.get(name, "/preview", false_alarms="1/20m")
    assert (len(looser["alarms"]) > 10, looser["judged_from"]) == (True, "2026-01-05T01:40:00Z")
    assert (service.get(name), service.alarms(stream=name)) == (before, alarms)
    assert service.http.get(f"{stream_path(name)}/preview?false_alarms=few").status_code == 422


def test_a_network_has_a_preview_too(service, name):
    service.put(name, detector="mzip_sbm", interval="1d")
    assert service.get(name, "/preview")["alarms"] == []
    service.post(network_rows("mzip_sbm", 60, surge=[50], step=86_400, name=name))
    service.flush(name)
    assert service.get(name, "/preview")["alarms"] == service.alarms(stream=name) != []


def test_what_a_page_needs(service, name):
    counts = poisson(100, 1100)
    counts[[500, 900]] = 700
    send(service, f"{name} Old", 0, counts)
    send(service, f"{name} new", 0, [1, 2, 3, 4, 5, 6, 7])

    def found(**query):
        return service.http.get("/v1/streams", params=query).json()

    page = found(search=name.upper(), recent=200, limit=1)
    assert page["streams"][0]["recent"] == counts[-202:-2].tolist()
    [young] = found(search=name, recent=6, cursor=page["next"])["streams"]
    assert (young["recent"], young["progress"]) == ([None, 1, 2, 3, 4, 5], 0.05)
    assert found(search=f"{name}*")["streams"] == []

    thinned = service.get(f"{name} Old", "/series", thinned=True, limit=30)["bins"]
    assert (len(thinned) <= 30, sum(x["observed"] == 700 for x in thinned)) == (True, 2)
    oldest_first = service.alarms(stream=f"{name} Old")
    assert service.alarms(stream=f"{name} Old", order="newest", limit=1) == oldest_first[::-1]
    [picture] = service.get(f"{name} Old", "/models")["models"][0]["pictures"]
    assert picture["traces"][0]["y"][0] == pytest.approx(100, rel=0.05)
