"""Which alarms make an incident, and which stream leads it. Times are in minutes."""

import math

import numpy as np
import pytest

from tests.support.timeline import Timeline, poisson
from tocsin.domain.alerting.groups import GroupRule, group_of
from tocsin.engine.alarms.grouping import Member, chains_of
from tocsin.engine.alarms.incidents import Scores, incident_of
from tocsin_detectors.durations import MINUTE


def alarm(stream, raised, ratio=1.5, lasts=5):
    end = None if lasts is None else (raised + lasts) * MINUTE
    times = (raised - 1) * MINUTE, raised * MINUTE
    return Member(f"{stream}@{raised}", stream, *times, ratio, MINUTE, "it rose", {}, end)


def incidents(*alarms, size=19, scores=None, clock=math.inf):
    chains = [each for each in chains_of(alarms, size) if each.trigger]
    return [incident_of(each, '{"job": "a"}', size, scores or {}, clock) for each in chains]


def test_one_mild_alarm_is_not_told_but_two_or_a_far_one_are():
    assert incidents(alarm("a", 10), alarm("a", 20), alarm("b", 200)) == []
    [agreed] = incidents(alarm("a", 10), alarm("b", 14))
    assert (agreed.start, agreed.raised) == ("1970-01-01T00:09:00Z", "1970-01-01T00:14:00Z")
    assert agreed.summary == "2 of 19 streams moved; likely from a: it rose"
    [far] = incidents(alarm("a", 10, ratio=8))
    assert (agreed.severity, far.severity) == ("warning", "critical")


def test_each_alarm_of_a_stream_on_its_own_is_an_incident():
    assert len(incidents(alarm("a", 10), alarm("a", 16), size=1)) == 2


def test_an_alarm_that_fires_all_day_does_not_hide_the_next_problem():
    found = incidents(alarm("a", 10, 4, lasts=None), alarm("b", 500), alarm("c", 501))
    assert [(x.streams, x.state) for x in found] == [(["a"], "firing"), (["b", "c"], "resolved")]


def test_it_ends_once_no_alarm_can_follow():
    pair = alarm("a", 10), alarm("b", 11)
    assert incidents(*pair, clock=20 * MINUTE)[0].end is None
    assert incidents(*pair, clock=40 * MINUTE)[0].end == "1970-01-01T00:16:00Z"


def test_the_first_and_furthest_lead_and_a_near_miss_is_listed():
    def scores(peak):
        return Scores(np.array([10 * MINUTE]), np.array([peak]))

    alarms = alarm("late", 22, 3), alarm("mild", 10, 1.1), alarm("far", 11, 3)
    [found] = incidents(*alarms, scores={"near": scores(0.4), "calm": scores(0.02)})
    assert found.streams == ["far", "late", "mild", "near"]
    assert found.alarms == ["far@11", "late@22", "mild@10"]


def test_only_a_clear_worsening_counts():
    pair = alarm("a", 10, lasts=30), alarm("b", 10)
    assert incidents(*pair, alarm("c", 20))[0].worsened == 0
    assert incidents(*pair, alarm("c", 20, ratio=9))[0].worsened == 1
    assert incidents(*pair, *(alarm(x, 20) for x in "cdefgh"))[0].worsened == 1


def test_a_huge_group_is_quiet_on_its_budget_and_bounded_in_an_outage():
    random, size, week = np.random.default_rng(0), 10_000, 7 * 1440
    times = random.integers(1, week, size * 7 // 30).tolist()
    noise = [alarm(f"s{random.integers(size)}", each) for each in times]
    assert len(incidents(*noise, size=size)) <= 2
    outage = [alarm(f"s{at}", week + 100 + at % 5) for at in range(size)]
    [found] = incidents(*outage, size=size)
    assert (found.alarm_count, len(found.alarms), len(found.streams)) == (size, 200, 50)


@pytest.mark.parametrize(
    ("labels", "group"),
    [
        ({"service": "a", "job": "b", "zone": "x"}, '{"service": "a"}'),
        ({"service": "a", "zone": "x", "env": "prod"}, '{"env": "prod", "zone": "x"}'),
        ({"instance": "c", "env": "prod"}, '{"instance": "c"}'),
    ],
)
def test_rules_come_before_the_usual_labels(labels, group):
    assert group_of(labels, [GroupRule(by=["zone"], match={"env": "prod"})]) == group


@pytest.mark.parametrize(("usual", "peak", "told"), [(100, 0, 1), (100, 170, 0), (0.2, 6, 0)])
def test_a_count_is_far_by_its_size_and_not_by_its_score(usual, peak, told):
    [raised] = Timeline().play([*poisson(usual, 3000), *[peak] * 3]).flush().alarms
    assert len(incidents(Member.of(raised, MINUTE))) == told
