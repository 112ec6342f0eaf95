"""An incident's receivers end up knowing what the API knows."""

import pytest

from tests.defaults.test_paging import minutes_ago
from tests.support.running import eventually
from tests.support.timeline import poisson


def send(service, group, start, counts_by_stream, **query):
    rows = [
        {"stream": f"{group}/{x}", "time": start, "series": list(y), "labels": {"service": group}}
        for x, y in counts_by_stream.items()
    ]
    service.post(rows, **query)


def told(service, group, count=1):
    def enough():
        found = service.told_of_incidents({"service": group})
        return found if len(found) >= count else None

    return eventually(enough)


def test_a_warning_that_spreads_a_minute_later_is_told_again(service):
    start = minutes_ago(209)
    counts = {x: poisson(100, 210, seed=x) for x in range(60)}
    for stream, values in counts.items():
        values[200 + 4 * (stream >= 2) :] = 1000 if stream >= 2 else 200
    send(service, "spread", start, {x: y[:206] for x, y in counts.items()})
    [first] = told(service, "spread")
    assert (first["data"]["severity"], first["data"]["alarm_count"]) == ("warning", 2)
    send(service, "spread", start + 206 * 60, {x: y[206:] for x, y in counts.items()})
    second = told(service, "spread", 2)[1]
    assert (second["type"], second["data"]["severity"]) == ("incident.firing", "critical")
    eventually(lambda: told(service, "spread")[-1]["data"]["alarm_count"] == 60)


@pytest.mark.parametrize("has_recovered", [True, False])
def test_a_second_fault_is_a_new_incident(service, has_recovered):
    group, start = f"two faults {has_recovered}", minutes_ago(0) // 300 * 300 - 300 * 211
    names = ["cache/a", "cache/b", "cache/c", "payments/a", "payments/b", "calm"]
    counts = {x: poisson(500, 212, seed=at) for at, x in enumerate(names)}
    for stream in names:
        service.put(f"{group}/{stream}", interval="5m", labels={"service": group})
        counts[stream][200 : 204 if has_recovered else None] *= 1 + 3 * stream.startswith("cache")
        counts[stream][208:] *= 1 + 3 * stream.startswith("payments")
    for part in (slice(0, 203), slice(203, 208), slice(208, None)):
        send(service, group, start + 300 * part.start, {x: y[part] for x, y in counts.items()})
    cache, payments = service.incidents(label=f"service={group}")
    assert (cache["alarm_count"], payments["alarm_count"]) == (3, 2)
    assert payments["streams"][0].startswith(f"{group}/payments")
    eventually(lambda: any(x["data"]["id"] == payments["id"] for x in told(service, group)))


@pytest.mark.parametrize("streams", [1, 3])
def test_a_fault_that_goes_on_and_doubles_is_told_in_its_present_size(service, streams):
    group, start = f"growing {streams}", minutes_ago(293)
    counts = {x: poisson(100, 294, seed=x) for x in range(streams)}
    counts[0][200:], counts[0][260:] = 500, 1000
    send(service, group, start, {x: y[:285] for x, y in counts.items()} | {0: counts[0][:259]})
    send(service, group, start + 259 * 60, {0: [*counts[0][259:285]]})
    assert "(peak 1,000" in told(service, group)[-1]["data"]["summary"]
    send(
        service, group, start + 285 * 60, {x: y[285:] for x, y in counts.items()} | {0: [2000] * 9}
    )
    [incident] = service.incidents(label=f"service={group}")
    [alarm] = service.alarms(stream=f"{group}/0", state="firing")
    assert incident["summary"].endswith(alarm["summary"])
    last = eventually(lambda: told(service, group, 2)[-1])
    assert (last["type"], last["data"]["summary"]) == ("incident.updated", incident["summary"])


def test_streams_that_go_silent_after_a_fall_are_not_its_cause(service):
    start = minutes_ago(212)
    service.put("host/up", detector="gauge", labels={"service": "host"})
    counts = {x: [*poisson(100, 200, seed=x), *[None] * 12, 100] for x in range(6)}
    send(service, "host", start, counts | {"up": [1] * 200 + [0] * 13})
    [incident] = service.incidents(label="service=host")
    assert (incident["alarm_count"], incident["streams"][0]) == (7, "host/up")
    eventually(lambda: "likely from host/up" in told(service, "host")[-1]["data"]["summary"])


@pytest.mark.parametrize("labels", [{"detector": "mmpp"}, {"direction": "up"}])
def test_a_silence_on_what_all_its_alarms_share_holds_an_incident_back(service, name, labels):
    silence = service.http.post("/v1/silences", json={"labels": labels, "duration": "1h"}).json()
    counts = {x: [*poisson(100, 200, seed=x), *[1000] * 4] for x in range(3)}
    send(service, name, minutes_ago(203), counts)
    eventually(lambda: service.metric('deliveries_silenced{receiver="incidents"}') >= 1)
    assert service.told_of_incidents({"service": name}) == []
    service.http.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    assert told(service, name)[0]["type"] == "incident.firing"
