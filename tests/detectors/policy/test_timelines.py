"""An alarm's life, which is the same for every detector."""

import copy
import json
from functools import cache

import numpy as np
import pytest

from tests.support.episodes import NODES, Story
from tocsin_detectors.registry import DETECTORS

PAST = 900  # decisions: three days
# By detector: a factor that is only just an event, a plain one, and a far worse one.
SIZES = dict.fromkeys(DETECTORS, (1.35, 2, 12)) | {"gamma": (1.6, 4, 200)}
FALL = 0.13
WITH_CULPRITS = ["scann", "mzip_sbm", "network_rate"]
WITH_SIZES = [name for name in DETECTORS if name != "gamma"]

every_detector = pytest.mark.parametrize("detector", DETECTORS)


@cache
def _trained(detector, **given):
    return Story(detector, **given).tell((1, PAST))


def trained(detector, **given):
    return copy.deepcopy(_trained(detector, **given))


def endings(alarms):
    return [alarm.details.get("ended") for alarm in alarms]


@every_detector
def test_an_event_is_one_alarm_from_its_start_to_its_end(detector):
    story = trained(detector).tell((SIZES[detector][1], 24), (1, 40))
    [alarm] = story.since(PAST)
    assert story.span_of(alarm) == pytest.approx((PAST, PAST + 24), abs=1)
    assert alarm.details["ended"] == "recovered"
    assert [each.state for each in story.replay.events if each.id == alarm.id] == [
        "firing",
        "resolved",
    ]


@every_detector
@pytest.mark.parametrize("lasting", [480, 900])
def test_the_return_from_a_new_normal_is_no_alarm(detector, lasting):
    story = trained(detector).tell((SIZES[detector][1], lasting), (1, 600))
    assert endings(story.since(PAST))[0] == "new normal"
    assert len(story.since(PAST)) <= 2  # One may be the budget's.
    assert story.since(PAST + lasting) == []


@every_detector
def test_a_new_normal_is_watched(detector):
    _, plain, worse = SIZES[detector]
    story = trained(detector).tell((plain, 400), (worse, 6))
    assert endings(story.since(PAST)) == ["new normal", None]


@every_detector
@pytest.mark.parametrize("pauses", [(5, 13), (15, 40)])
def test_a_crash_loop_is_one_or_two_alarms(detector, pauses):
    story, loop = trained(detector, seconds=60, settle=1440), []
    while sum(length for _, length in loop) < 360:
        minutes = story.random.integers(*pauses)
        loop += [(2 * SIZES[detector][1], 3), (1, round(minutes * 60 / story.seconds))]
    alarms = story.tell(*loop, (1, 120)).since(PAST)
    assert endings(alarms) in (["recovered"], ["recovered"] * 2)
    assert story.span_of(alarms[-1])[1] == pytest.approx(story.played - 120 - loop[-1][1], abs=1)


@every_detector
def test_an_alarm_stays_open_through_refits_until_it_may_settle(detector):
    story = trained(detector, settle=4032).tell((SIZES[detector][1], 1440))
    [alarm] = story.since(PAST)
    assert (alarm.state, story.decision_of(alarm.start)) == ("firing", pytest.approx(PAST, abs=1))
    assert story.models[-1].cut > (PAST + 700) * story.stride


@every_detector
def test_a_much_worse_event_is_a_new_alarm(detector):
    mild, _, worse = SIZES[detector]
    story = trained(detector).tell((mild, 30), (worse, 10), (1, 40))
    first, second = story.since(PAST)
    assert endings([first, second]) == ["escalated", "recovered"]
    assert story.decision_of(second.raised) == PAST + 31
    assert first.end <= second.start


@pytest.mark.parametrize("detector", WITH_SIZES)
@pytest.mark.parametrize("mild", [0.75, 1.3])
def test_a_collapse_during_a_mild_alarm_is_a_new_alarm(detector, mild):
    story = trained(detector).tell((mild, 30), (FALL, 10))
    first, second = story.since(PAST)
    assert (first.state, second.state, second.direction) == ("resolved", "firing", "down")
    assert story.decision_of(second.start) == pytest.approx(PAST + 30, abs=1)


@every_detector
def test_a_firing_alarm_stays_current(detector):
    story = trained(detector).tell((SIZES[detector][1], 3))
    [early] = story.since(PAST)
    [later] = story.tell((1.3 * SIZES[detector][1], 9)).since(PAST)
    assert (later.id, later.state) == (early.id, "firing")
    assert later.details["duration_seconds"] == pytest.approx(12 * story.seconds, abs=story.seconds)
    assert later.summary != early.summary


@pytest.mark.parametrize("detector", WITH_CULPRITS)
def test_a_firing_alarm_names_its_present_culprit(detector):
    story = trained(detector).tell((3, 4)).tell((3.5, 12), culprit=3)
    assert NODES[3] in story.since(PAST)[-1].summary


@pytest.mark.parametrize("detector", WITH_SIZES)
def test_a_muted_fall_raises_nothing_and_hides_no_rise(detector):
    story = trained(detector, direction="up").tell((FALL, 30))
    assert story.since(PAST) == []
    [alarm] = story.tell((3, 5)).since(PAST)
    assert (alarm.direction, story.decision_of(alarm.start)) == ("up", PAST + 30)


@pytest.mark.parametrize("detector", WITH_SIZES)
@pytest.mark.parametrize("least", ["150%", 1500])
def test_min_change_holds_back_only_what_is_smaller(detector, least):
    least = least / 100_000 if (detector, least) == ("ratio", 1500) else least  # as a share
    story = trained(detector).change(min_change=least).tell((1.5, 12), (1, 30))
    assert story.since(PAST) == []
    assert len(story.tell((30, 3)).since(PAST)) == 1


@every_detector
def test_past_incidents_do_not_hide_the_next(detector):
    _, plain, worse = SIZES[detector]
    story = trained(detector)
    for quiet in (500, 610, 430, 570):
        story.tell((5 * worse, 2), (1, quiet))
    start = story.played
    [alarm] = story.tell((plain, 2), (1, 30)).since(start)
    assert story.decision_of(alarm.start) == pytest.approx(start, abs=1)


@every_detector
def test_one_incident_does_not_become_a_season(detector):
    story = trained(detector).tell((5 * SIZES[detector][2], 6), (1, 9 * 288))
    assert len(story.since(PAST + 6)) <= 1  # The budget allows 0.3.


@every_detector
def test_a_change_of_budget_keeps_the_alarm(detector):
    story = trained(detector).tell((SIZES[detector][1], 10)).change(false_alarms="1/7d")
    [alarm] = story.tell((SIZES[detector][1], 10), (1, 40)).since(PAST)
    assert story.span_of(alarm) == pytest.approx((PAST, PAST + 20), abs=1)


@every_detector
def test_nothing_negative_is_expected_of_what_never_was(detector):
    story = trained(detector).tell((1e-3, 400), (SIZES[detector][2], 20), (1, 20))
    assert not (story.history["expected"] < 0).any()
    assert not (story.history["lower"] < 0).any()
    for alarm in story.alarms:
        assert "usually -" not in alarm.summary
        assert json.dumps(alarm.details, allow_nan=False)
    assert np.isfinite(story.history["score"][-400:]).all()
