import re

import pytest

from tests.support.timeline import poisson
from tocsin.client.remote import stream_path

START = 1_767_571_200


def train(service, name, bins=300):
    service.post({"stream": name, "time": START, "series": poisson(100, bins).tolist()})


@pytest.mark.parametrize(
    "odd", ['a/b {c="d"}', "a/series", "a/flush", "100%2F", "..", "<script>", "é ü?#&", "x" * 512]
)
def test_any_printable_text_is_a_name(service, odd):
    assert service.put(odd)["name"] == odd
    service.post({"stream": odd, "time": START, "count": 4})
    assert service.flush(odd)["observations"] == service.get(odd)["observations"] == 1
    assert service.get(odd, "/series")["bins"][0]["observed"] == 4


def test_a_slash_in_a_name_need_not_be_escaped(service):
    service.put("web/eu/hits")
    assert service.http.get("/v1/streams/web/eu/hits").json()["name"] == "web/eu/hits"
    assert service.http.get("/v1/streams/web/eu/hits/series").json()["stream"] == "web/eu/hits"


@pytest.mark.parametrize("path", ["a%0Ab", "a%00", "%FF", "x" * 513])
def test_other_names_are_refused(service, path):
    reply = service.http.put(f"/v1/streams/{path}", json={"detector": "mmpp"})
    assert (reply.status_code, "stream name" in reply.json()["detail"]) == (422, True)


def test_put_changes_only_what_it_names_and_says_what_was_reset(service, name):
    assert service.http.put(stream_path(name), json={"detector": "mmpp"}).status_code == 201
    train(service, name)
    kept = service.put(name, direction="up")
    assert (kept["reset"], kept["observations"], kept["state"]) == ([], 300, "watching")
    refused = service.http.put(stream_path(name), json={"interval": "5m"})
    assert refused.status_code == 409
    assert all(
        x in refused.json()["detail"] for x in ("interval", "300 observations", "reset=true")
    )
    assert service.get(name)["observations"] == 300
    lost = service.http.put(
        stream_path(name), json={"interval": "5m"}, params={"reset": True}
    ).json()
    assert (lost["reset"], lost["observations"]) == (["history", "models"], 0)
    assert lost["settings"]["direction"] == "up"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"intervall": "5m"}', "unknown setting 'intervall'"),
        ("{", "not valid JSON"),
        ("[]", "are an object"),
    ],
)
def test_bad_settings_change_nothing(service, name, body, cause):
    before = service.put(name)["settings"]
    reply = service.http.put(stream_path(name), content=body)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)
    assert service.get(name)["settings"] == before


def test_a_deleted_stream_starts_afresh(service, name):
    train(service, name)
    assert service.http.delete(stream_path(name)).status_code == 204
    assert service.http.get(stream_path(name)).status_code == 404
    service.post({"stream": name, "time": START, "count": 1})
    assert service.flush(name)["observations"] == len(service.get(name, "/series")["bins"]) == 1
    assert service.get(name, "/models") == {"models": []}


def test_streams_are_listed_in_pages(service, name):
    names = [f"{name} {number:02}" for number in range(25)]
    service.post([{"stream": each, "time": START, "count": 1} for each in names])
    listed, cursor = [], ""
    while cursor is not None:
        page = service.http.get("/v1/streams", params={"limit": 7, "cursor": cursor}).json()
        listed, cursor = listed + [each["name"] for each in page["streams"]], page["next"]
    assert [each for each in listed if each.startswith(name)] == names


def test_the_series_has_bands_once_there_is_a_model(service, name):
    train(service, name)
    first = service.get(name, "/series", since=START, limit=200)
    rest = service.get(name, "/series", since=first["next"])
    assert (len(first["bins"]), len(rest["bins"]), rest["next"]) == (200, 98, None)
    assert first["bins"][0]["expected"] is None
    assert all(40 < x["lower"] < x["expected"] < x["upper"] < 180 for x in rest["bins"])
    assert service.get(name, "/series", limit=1)["bins"] == rest["bins"][-1:]


def test_refit_and_rollback(service, name):
    def active(reply):
        return [each["version"] for each in reply.json()["models"] if each["active"]]

    service.put(name)
    path = stream_path(name)
    assert "waiting for 100 more" in service.http.post(f"{path}/refit").json()["detail"]
    train(service, name, bins=110)
    assert service.get(name, "/models")["models"][0]["learned"]["rate"] == pytest.approx(
        100, rel=0.1
    )
    assert service.http.post(f"{path}/rollback").status_code == 409
    assert [active(service.http.post(f"{path}/refit")) for _ in range(5)] == [
        [2],
        [3],
        [4],
        [5],
        [6],
    ]
    assert active(service.http.post(f"{path}/rollback")) == [5]
    assert active(service.http.post(f"{path}/rollback", json={"version": 3})) == [3]
    refusal = service.http.post(f"{path}/rollback", json={"version": 2})
    assert refusal.json()["detail"] == "there is no model version 2; kept: [6, 5, 4, 3]"


def test_the_reference_needs_no_network(service):
    assets = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert len(assets) == 3
    assert all(each.startswith("/") and service.http.get(each).is_success for each in assets)


def test_the_examples_in_the_reference_are_accepted(service):
    operations = service.http.get("/openapi.json").json()["paths"]
    settings = operations["/v1/streams/{name}"]["put"]["requestBody"]["content"]["application/json"]
    assert service.http.put("/v1/streams/example", json=settings["example"]).is_success
    bodies = operations["/v1/observations"]["post"]["requestBody"]["content"]
    for example in bodies.pop("application/json")["examples"].values():
        assert service.post(example["value"])["accepted"]
    for kind, body in bodies.items():
        reply = service.http.post(
            "/v1/observations", content=body["example"], headers={"Content-Type": kind}
        )
        assert reply.status_code == 202


@pytest.mark.parametrize(
    ("row", "detector", "aggregate"),
    [
        ({"count": 3}, "mmpp", "sum"),
        ({"value": 0.5}, "gauge", "mean"),
        ({"values": {"a": 1, "b": 2}}, "scann", "mean"),
        ({"source": "a", "target": "b"}, "mzip_sbm", "sum"),
    ],
)
def test_without_a_detector_the_first_observation_picks_it(service, name, row, detector, aggregate):
    made = service.http.put(stream_path(name), json={"interval": "5m"})
    assert made.status_code == 201
    assert "first observation" in made.json()["waiting_for"]
    service.http.put(stream_path(name), json={"labels": {"team": "db"}}).raise_for_status()
    listed = service.http.get("/v1/streams", params={"search": name}).json()["streams"]
    assert [x["settings"]["pending"] for x in listed] == [
        {"interval": "5m", "labels": {"team": "db"}}
    ]

    service.post({"stream": name, "time": START, "labels": {"host": "a"}, **row})
    after = service.flush(name)
    settings = after["settings"]
    assert (settings["detector"], settings["aggregate"]) == (detector, aggregate)
    assert (settings["interval"], settings["labels"]) == ("5m", {"host": "a", "team": "db"})
    assert "pending" not in settings
    assert after["observations"] >= 1


def test_only_a_good_observation_picks_the_detector(service, name):
    service.http.put(stream_path(name), json={"aggregate": "mean"}).raise_for_status()
    edge = service.http.post(
        "/v1/observations", json={"stream": name, "source": "a", "target": "b"}
    )
    assert (edge.status_code, "aggregate must be sum" in edge.text) == (422, True)
    service.post({"stream": name, "time": START, "count": 3})
    settings = service.get(name)["settings"]
    assert (settings["detector"], settings["aggregate"]) == ("mmpp", "mean")


def test_options_need_a_detector(service, name):
    reply = service.http.put(stream_path(name), json={"options": {"window": 64}})
    assert (reply.status_code, "name it in `detector`" in reply.json()["detail"]) == (422, True)
