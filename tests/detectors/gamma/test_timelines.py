"""`gamma` in the engine. Places and lengths are in windows."""

import asyncio

import numpy as np
import pytest

from benchmarks.accuracy.gamma.real import in_alarm, one_percent
from benchmarks.accuracy.gamma.traffic import FAMILIES, with_bursts
from tests.support.stored_engine import as_stored, random_requests, run_with_upsets
from tests.support.timeline import MONDAY, NAME, Timeline, poisson, readings_of, settings_of
from tocsin.domain.errors import InputError
from tocsin.domain.log.entries import Configure, Flush
from tocsin.engine.offline.hindsight import hindsight_alarms
from tocsin.engine.offline.replay import Replay

SIZE, BIN = 500, 10_000
GIVEN = {"detector": "gamma", "interval": "10ms", "options": {"window": SIZE}}


def traffic(windows, *attacks, rate=20, share=0.4):
    counts, random = poisson(rate, (windows, SIZE)), np.random.default_rng(1)
    for first, stop in attacks:
        counts[first:stop] = [with_bursts(random, each, share, 10) for each in counts[first:stop]]
    return counts


def run(counts, **given):
    return Timeline(**GIVEN | given).play(np.ravel(counts)).flush()


def spans(timeline):
    return [(start / SIZE, end and end / SIZE) for _, start, end in timeline.spans]


def readings(counts):
    return readings_of(MONDAY + BIN * np.arange(counts.size), counts.ravel())


def test_an_alarm_says_which_scales_changed_and_how():
    timeline = run(traffic(85, (60, 66)))
    [alarm] = timeline.alarms
    assert (spans(timeline), timeline.bin_of(alarm.raised)) == ([(60, 66)], 61 * SIZE)
    assert alarm.direction == "change"
    assert alarm.summary.startswith("Burstier for 30 s: correlation down ")
    assert "shape down from 20 ms to " in alarm.summary
    details = alarm.details
    assert details["mean"] == pytest.approx(details["usual_mean"], rel=0.05)
    assert details["changed_scales_seconds"][0] == details["scales_seconds"][0] == 0.02
    assert details["usual_shape"] == pytest.approx(details["m"], rel=0.3)
    assert details["shape"][0] < details["usual_shape"][0] / 3
    assert all(len(details[x]) == 5 for x in ("q", "r", "correlation", "usual_correlation"))


def test_pulses_that_move_the_shapes_both_ways_are_said_to():
    pulses = np.resize([12] * 4 + [0] * 4, 5 * 256) + poisson(0.1, 5 * 256)
    counts = np.append(poisson(6, 80 * 256), pulses)
    [alarm] = run(counts, options={"window": 256}).alarms
    assert alarm.details["kind"] == "smoother"
    assert alarm.summary.startswith("Burstier at some scales and smoother at others for ")
    assert "shape down from 20 ms" in alarm.summary
    assert "shape up " in alarm.summary


@pytest.mark.parametrize("offset", [0, 123])
def test_judging_starts_after_32_windows_however_they_are_aligned(offset):
    counts = traffic(50, (33, 34), share=0.8).ravel()[offset:]
    timeline = Timeline(**GIVEN).play(counts[: 32 * SIZE - 1], at=offset).flush()
    assert not timeline.models
    assert spans(timeline.play(counts[32 * SIZE - 1 :]).flush()) == [(33, 34)]


def test_an_attack_that_outlasts_the_reference_is_one_alarm_and_is_not_learned():
    assert spans(run(traffic(330, (60, 220), (250, 255)))) == [(60, 220), (250, 255)]


@pytest.mark.parametrize("settle", [4, 20, 150])
def test_a_lasting_change_becomes_the_new_normal(settle):
    timeline = run(traffic(280, (60, 260)), new_normal_after=f"{5 * settle}s")
    assert timeline.alarms[0].details["ended"] == "new normal"
    # The former normal is remembered for five times `new_normal_after`.
    returns = [(260, 260 + settle if settle < 20 else None)] if 6 * settle < 200 else []
    assert spans(timeline) == [(60, 60 + settle), *returns]


@pytest.mark.parametrize("grow", [lambda x: 2 * x, lambda x: x + poisson(20, x.shape, seed=5)])
def test_a_change_of_volume_alone_is_no_alarm(grow):
    counts = traffic(110)
    counts[80:] = grow(counts[80:])
    assert run(counts).alarms == []


def test_slow_drift_is_followed():
    random, shares = np.random.default_rng(0), np.append(np.zeros(50), np.linspace(0, 0.4, 250))
    counts = [with_bursts(random, *each, 10) for each in zip(traffic(300), shares, strict=True)]
    assert run(counts).alarms == []


@pytest.mark.parametrize(("direction", "found"), [("up", (50, 53)), ("down", (70, 73))])
def test_up_is_burstier_and_down_is_smoother(direction, found):
    counts = traffic(115, (50, 53))
    counts[70:73] = np.random.default_rng(0).binomial(21, 0.95, (3, SIZE))
    timeline = run(counts, direction=direction)
    assert spans(timeline) == [found]
    assert timeline.alarms[0].details["kind"] == {"up": "burstier", "down": "smoother"}[direction]


@pytest.mark.parametrize(("value", "words"), [(np.nan, "No traffic for"), (20, "Flat for")])
def test_traffic_that_stops_or_sticks_alarms(value, words):
    counts = traffic(80)
    counts.ravel()[50 * SIZE + 100 : 60 * SIZE] = value
    timeline = run(counts)
    assert timeline.alarms[0].summary.startswith(words)
    assert spans(timeline) in ([(50, 60)], [(51, 60)])


@pytest.mark.parametrize("value", [0, 7])
def test_a_flat_stream_alarms_once_when_it_starts_and_is_then_watched(value):
    counts = traffic(150, (130, 135), share=0.8)
    counts[:50] = value
    counts[40, 9] = 30
    first, second = (timeline := run(counts)).alarms
    assert (first.details["kind"], first.details["ended"]) == ("active", "new normal")
    assert (spans(timeline)[0][0], spans(timeline)[1]) == (50, (130, 135))
    assert second.details["kind"] == "burstier"


def test_an_outage_during_an_attack_is_a_new_alarm_and_its_end_is_not():
    counts = traffic(100, (50, 60))
    counts.ravel()[60 * SIZE : 70 * SIZE + 200] = 0
    attack, outage = run(counts).alarms
    assert (attack.details["ended"], outage.details["ended"]) == ("escalated", "recovered")
    assert outage.summary.startswith("No traffic")


def test_traffic_returns_quietly_from_an_outage_that_became_normal():
    counts = traffic(260)
    counts[50:210] = 0
    assert spans(run(counts, new_normal_after="150s")) == [(50, 80)]


def test_a_stream_that_is_often_idle_may_be_idle():
    counts = traffic(120)
    counts[np.arange(120) % 8 < 2] = 0
    assert run(counts).alarms == []


def test_missing_bins_are_left_out():
    counts = traffic(90, (70, 73))
    counts[np.random.default_rng(0).random(counts.shape) < 0.01] = np.nan
    counts[55, 200:] = counts[60, :200] = np.nan
    timeline = run(counts, gaps="missing")
    directions = [each.direction for each in timeline.alarms]
    assert (directions, spans(timeline)[2]) == (["silent", "silent", "change"], (70, 73))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_budget_holds(family):
    counts = FAMILIES[family](np.random.default_rng(0), 232 * SIZE)
    assert len(run(counts, false_alarms="1/500s").alarms) <= 6  # 2 are due


def test_hindsight_judges_the_first_windows_too():
    counts = traffic(200, (3, 6), (160, 170))
    alarms = hindsight_alarms(NAME, settings_of(**GIVEN), readings(counts), None)
    marked = [Timeline(**GIVEN).bin_of(x) / SIZE for each in alarms for x in (each.start, each.end)]
    assert marked == [3, 6, 160, 170]


@pytest.mark.parametrize("window", [255, 16385, 300.5, "wide"])
def test_the_window_is_bounded(window):
    with pytest.raises(InputError, match="window"):
        settings_of(detector="gamma", options={"window": window})


def test_the_stored_engine_matches_a_scan(redis_url):
    counts, random = traffic(90, (40, 60), (80, 82)), np.random.default_rng(0)
    entries = [Configure(NAME, settings_of(**GIVEN).text)]
    entries += [*random_requests(random, {NAME: readings(counts)}), Flush(NAME)]
    alarms, [history] = asyncio.run(run_with_upsets(redis_url, entries, [NAME], random))
    timeline = run(counts)
    assert (len(alarms), alarms) == (2, timeline.alarms)
    assert history.tobytes() == as_stored(timeline.replay, NAME).tobytes()


def test_few_windows_of_real_packet_times_alarm(data_dir):
    times = np.loadtxt(data_dir / "bellcore_aug89" / "timestamps.csv", skiprows=1)
    replay, length = Replay(), 2048 * BIN
    replay.create(
        NAME, settings_of(detector="gamma", interval="10ms", false_alarms=one_percent(length))
    )
    replay.feed(NAME, readings_of(np.round(times * 1e6), 1))
    assert 0 < in_alarm(replay.alarms, 153, length)[32:].mean() <= 0.04
