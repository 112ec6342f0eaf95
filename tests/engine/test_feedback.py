import numpy as np
import pytest

from tests.support.timeline import NAME, Timeline, poisson
from tocsin.domain.log.changes import SavedStream
from tocsin.domain.log.entries import Refit, Unexpect
from tocsin.engine.engine import Engine

pytestmark = pytest.mark.parametrize("detector", ["mmpp", "gauge"])


def trained(detector):
    return Timeline(detector=detector, interval="5m").play(poisson(100, 288 * 14), history=True)


def day(seed, rate=100, spike=None, length=3):
    rates = np.full(288, float(rate))
    rates[30 : 30 + length] = spike or rate
    return poisson(rates, seed=seed)


def test_the_like_of_an_expected_spike_is_quiet_and_a_larger_or_longer_one_is_not(detector):
    timeline = trained(detector).play(day(1, spike=300)).remark("expected")
    assert timeline.status.expected == [timeline.alarms[0].id]
    assert len(timeline.play(day(2, spike=300)).alarms) == 1
    assert len(timeline.play(day(3, spike=900)).alarms) == 2
    assert len(timeline.play(day(4, spike=10)).alarms) == 3
    assert len(timeline.play(day(5)).play(day(6, spike=350, length=40)).alarms) == 4
    assert timeline.spans[-1] == ("up", 288 * 19 + 30, 288 * 19 + 70)


def test_marking_a_firing_alarm_ends_it_until_it_grows(detector):
    timeline = trained(detector).play(poisson(300, 4)).remark("expected")
    assert timeline.alarms[0].details["ended"] == "expected"
    assert timeline.play(poisson(300, 40)).status.state == "watching"
    assert timeline.play(poisson(2000, 4)).status.state == "firing"
    assert len(timeline.alarms) == 2


def test_expectations_outlast_a_restart_and_new_settings_until_they_are_undone(detector):
    timeline = trained(detector).play(day(1, spike=500)).remark("expected").change(grace="30s")
    replay = timeline.replay
    saved = SavedStream(
        NAME, timeline.settings.text, replay.states[NAME], timeline.models[-1], None, []
    )
    replay.engine = Engine([saved])
    assert len(timeline.play(day(2, spike=800)).alarms) == 1
    replay.apply(Unexpect(NAME))
    assert len(timeline.play(day(3, spike=1500)).alarms) == 2
    assert timeline.status.expected == []


def test_an_expected_gap(detector):
    def gap(length):
        return [*[np.nan] * length, *poisson(100, 50)]

    timeline = trained(detector).play([100, *gap(20)]).remark("expected")
    assert len(timeline.play(gap(30)).alarms) == 1
    assert [alarm.direction for alarm in timeline.play(gap(60)).alarms] == ["silent"] * 2


@pytest.mark.parametrize("rate", [300, 30])
@pytest.mark.parametrize("refit", [False, True])
def test_an_accepted_level_is_normal_at_once(detector, rate, refit):
    timeline = trained(detector).play(poisson(rate, 12)).remark("accepted")
    assert (timeline.status.state, timeline.alarms[0].details["ended"]) == (
        "watching",
        "new normal",
    )
    timeline.play(poisson(rate, 12, seed=1))
    if refit:
        timeline.change(false_alarms="1/29d")
    timeline.play(poisson(rate, 30, seed=2))
    assert timeline.history["expected"][-1] == pytest.approx(rate, rel=0.2)
    timeline.play(poisson(rate, 288 * 8, seed=3))
    # The budget allows a brief false alarm in that time.
    assert all(stop - start < 6 for _, start, stop in timeline.spans[1:])
    assert timeline.play(poisson(3 * rate, 12)).status.state == "firing"


@pytest.mark.parametrize("remark", ["expected", "accepted"])
def test_what_follows_does_not_depend_on_batches(detector, remark):
    values = poisson(np.repeat([300, 300, 900, 100, 300], 20))
    whole, pieces = (trained(detector).play(poisson(300, 6)).remark(remark) for _ in range(2))
    for timeline in (whole, pieces):
        timeline.play(poisson(300, 6)).change(false_alarms="1/29d")
    for piece in np.split(values, [1, 2, 21, 22, 50, 63]):
        pieces.play(piece)
    assert whole.play(values).replay.events == pieces.replay.events
    assert whole.history.tobytes() == pieces.history.tobytes()


@pytest.mark.parametrize(("interval", "seed"), [("10ms", 0), ("1m", 1), ("1m", 2)])
def test_an_accepted_level_holds_on_a_young_stream(detector, interval, seed):
    timeline = Timeline(detector=detector, interval=interval, grace="0s")
    timeline.change(false_alarms="1/30d", new_normal_after="1d" if interval == "1m" else "14s")
    timeline.play(poisson(100, 1500, seed), history=True).play(poisson(100, 100))
    timeline.play(poisson(300, 20, seed)).remark("accepted").play(poisson(300, 100, seed + 3))
    timeline.replay.apply(Refit(NAME, "request"))
    assert len(timeline.play(poisson(300, 3000, seed + 6)).alarms) == 1
