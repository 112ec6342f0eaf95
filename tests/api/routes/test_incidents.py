import numpy as np
import pytest

from tests.support.outages import PARTS, START, send_outage, write_outage
from tests.support.running import eventually, run_tocsin, scanned
from tests.support.timeline import poisson
from tocsin import Client


def own(service, group, **query):
    return service.incidents(label=f"service={group}", **query)


@pytest.mark.parametrize("order", [PARTS, PARTS[::-1]], ids=["forward", "backward"])
def test_an_outage_is_one_incident_however_its_streams_lag(service, order):
    name = f"led by {order[0]}"
    send_outage(service, name, order=order)
    [found] = eventually(lambda: own(service, name, state="resolved"))
    assert found["streams"] == [f"{name}/{part}" for part in ("db", "api", "queue")]
    assert found["summary"].startswith(f"3 of 5 streams moved; likely from {name}/db: ")
    assert (found["start"], found["end"]) == ("2026-01-05T05:00:00Z", "2026-01-05T05:15:00Z")
    assert found["group"] == {"service": name}
    assert {*found["alarms"]} == {each["id"] for each in service.alarms(label=f"service={name}")}
    assert service.http.get(f"/v1/incidents/{found['id']}").json() == found
    assert service.incidents(alarm=found["alarms"][-1]) == [found]
    assert own(service, name, since=found["raised"]) == own(service, name) == [found]
    assert own(service, name, until=found["raised"]) == own(service, name, state="firing") == []


def test_a_stream_on_its_own_has_an_incident_for_each_alarm(service, name):
    service.put(name, labels={"team": name})
    counts = poisson(100, 400)
    counts[300:305] = counts[330:335] = 400
    service.post({"stream": name, "time": START, "series": counts.tolist()})
    found, alarms = service.incidents(label=f"team={name}"), service.alarms(stream=name)
    assert [(x["alarms"], x["end"]) for x in found] == [([x["id"]], x["end"]) for x in alarms]
    assert [each["group"] for each in found] == [{"stream": name}] * 2


@pytest.mark.parametrize("verb", ["expect", "accept"])
def test_feedback_goes_for_every_alarm_and_the_client_follows_it(service, verb):
    name = f"to {verb}"
    with Client(service.url) as client:
        changes = (x for _, x in client.follow_incidents() if x.group == {"service": name})
        send_outage(service, name, ends=False)
        [found] = own(service, name, state="firing")
        assert found["id"] in [each.id for each in client.incidents(state="firing")]
        path = f"/v1/incidents/{found['id']}"
        assert service.http.post(f"{path}/acknowledge").json()["acknowledged"]
        assert next(changes).acknowledged is None
        assert next(each for each in changes if each.acknowledged).id == found["id"]
    service.http.post(f"{path}/{verb}").raise_for_status()
    alarms = service.alarms(label=f"service={name}")
    assert [bool(x["acknowledged"] and x[f"{verb}ed"] and x["end"]) for x in alarms] == [True] * 3
    assert service.http.post("/v1/incidents/nothing/acknowledge").status_code == 404


def test_an_incident_names_the_changes_just_before_it(service, name):
    def annotate(text, minute, group=name):
        change = {"text": text, "time": START + 60 * minute, "labels": {"service": group}}
        return service.http.post("/v1/annotations", json=change).raise_for_status().json()

    annotate("long before", 100), annotate("elsewhere", 299, "other"), annotate("after", 320)
    send_outage(service, name)
    deploy = annotate("deploy 4.2", 298)
    assert annotate("deploy 4.2", 298) == deploy
    assert own(service, name)[0]["changes"] == [deploy]
    listed = service.http.get("/v1/annotations", params={"label": f"service={name}"}).json()
    assert [each["text"] for each in listed["annotations"]] == [
        "long before",
        "deploy 4.2",
        "after",
    ]
    for body, cause in (({"time": START}, "text"), ({"text": "a", "time": "soon"}, "time")):
        refused = service.http.post("/v1/annotations", json=body)
        assert (refused.status_code, cause in refused.json()["detail"]) == (422, True)


def test_a_file_makes_the_same_incident_sent_as_scanned(service, tmp_path):
    file, flags = write_outage(tmp_path / "outage.csv"), ("--detector", "mmpp")
    [expected] = scanned(file, *flags, "--incidents")
    sent = run_tocsin("send", file, *flags, "--url", service.url)
    [found] = eventually(
        lambda: service.incidents(label="source_file=outage.csv", state="resolved")
    )
    assert f"{service.url}/#/incidents/{found['id']}" in sent.stderr
    assert found | {"id": "", "worsened": 0} == expected | {"id": "", "worsened": 0}


@pytest.mark.parametrize("detector", ["gauge", "mmpp"])
def test_a_lone_stream_that_climbs_is_an_incident_once_it_is_very_far(service, tmp_path, detector):
    counts = np.random.default_rng(0).poisson(400, (700, 3))
    counts[600:, 0] += 15 * np.arange(100)
    table, file = np.column_stack([START + 60 * np.arange(700), counts]), tmp_path / "leak.csv"
    np.savetxt(file, table, "%d", ",", header="time,leak,calm,still", comments="")
    flags = "--detector", detector, "--stream", detector, "--set", f"labels.service=leak {detector}"
    [alarm], [expected] = scanned(file, *flags), scanned(file, *flags, "--incidents")
    assert alarm["raised"] < expected["raised"] < "2026-01-05T11:10:00Z"
    assert expected["summary"].endswith(alarm["summary"])
    sent = run_tocsin("send", file, *flags, "--batch-size", 60, "--url", service.url)
    assert own(service, f"leak {detector}") == [expected]
    assert f"/#/incidents/{expected['id']}" in sent.stderr
