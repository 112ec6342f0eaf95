"""What reaches PagerDuty calls someone, once."""

import pytest
import yaml

from tests.defaults.test_paging import minutes_ago
from tests.support.receivers import firing, inbox, resolved
from tests.support.running import eventually, running_service
from tests.support.timeline import poisson
from tests.workers.notify.test_delivery_queue import START, Timeline
from tocsin.domain.alerting.silences import Silence
from tocsin.domain.config.receivers import Receiver

KEY = "0123456789abcdef" * 2
PAGER = Receiver(name="pager", pagerduty={"routing_key": KEY})


@pytest.fixture(scope="module")
def paging(tmp_path_factory):
    def answer(request):
        if "bad" in request.json.get("payload", {}).get("source", ""):
            return 400, {}, b'{"errors": ["%b is not for this source"]}' % KEY.encode()
        return 202

    folder = tmp_path_factory.mktemp("paging")
    with inbox(answer) as pager:
        target = {"routing_key": KEY, "url": pager.url}
        receiver = {"name": "pager", "send": "incidents", "pagerduty": target}
        config = {"receivers": [receiver | {"match": {"team": "shop"}}]}
        (file := folder / "tocsin.yaml").write_text(yaml.safe_dump(config))
        with running_service("--data-dir", folder / "data", "--config", file) as service:
            yield service, pager


def spike(stream, group, size=1000, team="shop", age=104):
    counts = [*poisson(100, age), *[size] * 7]
    labels = {"service": group, "team": team}
    return {"stream": stream, "time": minutes_ago(age + 6), "series": counts, "labels": labels}


def sent_for(pager, group):
    return [x.json for x in pager.requests if x.json["payload"]["source"] == f"service={group}"]


def test_a_warning_pages_whoever_wants_any_of_its_alarms(paging):
    service, pager = paging
    service.post([spike(x, "mild", 200, team=x, age=200) for x in ("shop", "other")])
    [event] = eventually(lambda: sent_for(pager, "mild"))
    assert event["payload"]["custom_details"]["severity"] == "warning"
    assert event["payload"]["severity"] == "error"


def test_a_rejected_event_is_logged_with_its_reason_and_not_retried(paging):
    service, pager = paging
    service.post(spike("c", "bad"))
    service.wait_for_output("is not for this source")
    eventually(lambda: service.metric('deliveries_dropped_total{receiver="pager"}') == 1)
    assert service.metric('deliveries_queued{receiver="pager"}') == 0
    assert (len(sent_for(pager, "bad")), KEY in service.output) == (1, False)


def test_two_thousand_incidents_are_one_storm(paging):
    def storms():
        return [x.json for x in pager.taken if x.json["dedup_key"].startswith("storm")]

    (service, pager), before = paging, len(paging[1].taken)
    service.post([spike(f"s{at}", f"g{at}") for at in range(2000)])
    eventually(
        lambda: storms() and storms()[-1]["payload"]["custom_details"]["alarm_count"] >= 1980
    )
    assert len({each["dedup_key"] for each in storms()}) == 1
    assert len(pager.taken) - before < 35


def step(line, at, silences=()):
    line.queue.hold(silences, START + at)
    return line.send(at)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_storm_hides_neither_a_later_problem_nor_one_that_outlasts_it(restarts):
    alarms, later = [firing(f"s{at}") for at in range(100)], firing("later")
    line = Timeline(PAGER).log(*alarms)
    [storm] = step(line, 0)
    assert storm.summary.startswith("A storm of 100 alarms")
    line = line.restart() if restarts else line
    assert step(line.log(later, at=200), 200) == [later]
    assert step(line.log(*map(resolved, alarms[1:]), at=300), 300) == []
    ending = step(line, 700)
    assert {(x.id, x.state) for x in ending} == {(storm.id, "resolved"), (alarms[0].id, "firing")}
    assert (step(line, 800), len(line.queue)) == ([], 0)


def test_a_few_past_a_burst_and_those_beside_silenced_ones_are_told_on_their_own():
    line, alarms = Timeline(PAGER), [firing(f"s{at}") for at in range(22)]
    told = [x for each in alarms for x in step(line.log(each), 0)]
    assert told + step(line, 11) == alarms
    muted = [Silence(id="1", labels={"stream": "s*"}, until="", comment="")]
    assert step(Timeline(PAGER).log(*alarms, other := firing("other")), 0, muted) == [other]


def test_the_end_is_sent_of_what_was_told_before_a_silence_held_its_worsening():
    line, alarm = Timeline(PAGER), firing("a")
    muted = [Silence(id="1", labels={"stream": "a"}, until="", comment="")]
    assert step(line.log(alarm), 0) == [alarm]
    assert step(line.log(alarm, resolved(alarm)), 1, muted) == [resolved(alarm)]


def test_an_alarm_that_outlasts_a_long_silence_is_sent():
    line, alarm, week = Timeline(PAGER), firing("a"), 7 * 86_400
    muted = [Silence(id="1", labels={"stream": "a"}, until="", comment="")]
    assert step(line.log(alarm), week, muted) == []
    assert line.queue.trim(100, START + week - 86_400) == 0
    assert step(line, week + 1) == [alarm]
