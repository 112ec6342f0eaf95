"""Baselines that are hard to learn. Most bins are five minutes."""

import csv
import gzip

import numpy as np
import pytest

from tests.support.shapes import DAY, EVENT_DAY, HOUR, WEEK, daylight, raised, the_alarm, watch
from tests.support.timeline import Timeline, poisson, settings_of
from tocsin.domain.times import parse_time
from tocsin_detectors.contract import Batch, Series
from tocsin_detectors.gauge import Gauge

both = pytest.mark.parametrize("detector", ["gauge", "mmpp"])
seeds = pytest.mark.parametrize("seed", range(3))
BINS = np.arange(EVENT_DAY + 5 * DAY)


def test_a_hundred_small_counts_keep_the_budget_from_their_first_day():
    rates = 2.5 + 2.5 * daylight(9 * DAY)
    lines = [watch("mmpp", poisson(rates, seed=seed)) for seed in range(100)]
    assert sum(len(each.alarms) for each in lines) <= 30
    assert max(x.details["duration_seconds"] for each in lines for x in each.alarms) < 6 * 3600
    assert max(np.nanmax(each.history["expected"]) for each in lines) < 15


@seeds
def test_thin_hours_of_a_percentile_do_not_blind_the_busy_ones(seed):
    random, values = np.random.default_rng(seed), np.empty(len(BINS))
    event = range(EVENT_DAY + 14 * HOUR, EVENT_DAY + 14 * HOUR + 9)
    for at, size in enumerate(random.poisson(1 + 1500 * daylight(len(BINS)) ** 2) + 1):
        times = random.lognormal(np.log(100), 0.36, size) * (2.5 if at in event else 1)
        slow = random.random(size) < 0.003
        values[at] = np.quantile(np.where(slow, random.uniform(2000, 6000, size), times), 0.99)
    the_alarm(watch("gauge", values), event.start, 4, "up")


@both
@seeds
@pytest.mark.parametrize("swing", [0, 0.5])
def test_a_change_of_unit_is_one_alarm_and_so_is_a_doubling_after_it(detector, seed, swing):
    values = 50_000 * (1 + swing * daylight(len(BINS)))
    values *= np.random.default_rng(seed).normal(1, 0.05, len(BINS))
    values[EVENT_DAY:] /= 1000
    values[(later := EVENT_DAY + 3 * DAY) : later + HOUR] *= 2
    line = watch(detector, values)
    assert the_alarm(line, EVENT_DAY, 1, "down", others=2).details["ended"] == "new normal"
    the_alarm(line, later, 2, "up", others=2)


@seeds
def test_a_queue_that_fills_each_night_alarms_only_when_it_stalls(seed):
    random, values = np.random.default_rng(seed), np.empty(5 * WEEK)
    starts = np.arange(35) * DAY + HOUR + random.integers(-3, 4, 35)
    stall, waiting = range(EVENT_DAY + 2 * HOUR, EVENT_DAY + 9 * HOUR), 0.0
    for at in range(len(values)):
        waiting = max(waiting - (at not in stall) * 50_000 / (4 * HOUR), 0)
        waiting += (at in starts) * random.normal(50_000, 10_000)
        values[at] = waiting + random.poisson(20)
    line = watch("gauge", values)
    the_alarm(line, stall.start, len(stall), "up")
    assert all(each.details["peak"] >= 0 for each in line.alarms)


@seeds
def test_a_bill_that_resets_each_month_alarms_when_spending_triples(seed):
    times = np.datetime64("2026-01-05T00") + 6 * np.arange(640)
    spent = np.random.default_rng(seed).normal(25, 3, len(times))
    spent[(tripled := 520) :] *= 3
    months = times.astype("datetime64[M]")
    bill = np.concatenate([spent[months == each].cumsum() for each in np.unique(months)])
    line = watch("gauge", bill, "6h")
    the_alarm(line, tripled, 12, "up", settled=0, others=5)  # The budget is 5.3.
    assert not any(each.raised[8:10] == "01" for each in line.alarms)
    assert "a running total" in line.learned


@both
@seeds
def test_a_counter_that_stalls_and_then_bursts(detector, seed):
    rate = 200 + 300 * daylight(len(BINS))
    rate[(stall := EVENT_DAY + 10 * HOUR) : stall + 6] = 0
    rate[(burst := EVENT_DAY + 2 * DAY) : burst + 3] *= 10
    total = np.random.default_rng(seed).poisson(rate).cumsum() + 1e9
    total[2 * WEEK + 100 :] -= total[2 * WEEK + 99]  # a restart
    line = watch(detector, total)
    assert the_alarm(line, stall, 2, "down", others=2).details["peak"] == 0
    assert "this total adds" in the_alarm(line, burst, 1, "up", others=2).summary
    assert np.abs(line.history["expected"][-DAY:] - total[-DAY:]).max() < 100


@both
@seeds
@pytest.mark.parametrize(("interval", "minutes"), [("1m", 1), ("5m", 5)])
def test_a_line_that_drops_for_ten_minutes(detector, seed, interval, minutes):
    values = np.random.default_rng(seed).normal(np.arange(0, 5400, minutes), 2)
    values[(at := 5000 // minutes) : at + 10 // minutes] = 3000
    the_alarm(watch(detector, values, interval), at, 1, "down", settled=0)


@both
@seeds
@pytest.mark.parametrize(("interval", "days"), [("1w", 7), ("1d", 1)])
def test_a_peak_each_december_is_quiet_in_the_later_years(detector, seed, interval, days):
    dates = np.datetime64("2026-01-05") + np.arange(0, 5 * 365, days)
    into = (dates - dates.astype("datetime64[Y]")).astype(int)
    values = np.random.default_rng(seed).normal(1000, 40, len(dates))
    values[(into >= 342) & (into < 356)] *= 2
    values[may := (4 * 365 + 130) // days] *= 2
    line = watch(detector, values, interval)
    the_alarm(line, may, 1, "up", settled=3 * 365 // days, others=7 // days)  # of 24 in the budget
    assert not [x for x in raised(line, 3 * 365 // days) if "12-08" < x.raised[5:] < "12-25"]
    assert "a yearly pattern" in line.learned


@pytest.mark.parametrize("noise", [0.02, 0.05])
def test_a_latency_that_gains_three_percent_a_day_is_one_open_alarm(noise):
    days, others = np.maximum(np.arange(EVENT_DAY + 17 * DAY) - EVENT_DAY, 0) / DAY, 0
    for seed in range(4):
        scatter = np.random.default_rng(seed).lognormal(0, noise, len(days))
        line = watch("gauge", 200 * 1.03**days * scatter)
        alarm, others = line.alarms[-1], others + len(raised(line)) - 1
        assert (alarm.state, alarm.direction) == ("firing", "up")
        assert alarm.summary.startswith("Climbing by")
        assert line.bin_of(alarm.raised) < EVENT_DAY + 10 * DAY
    assert others <= 2  # Noise on the first hours of a climb may alarm by itself.


def test_one_high_bin_on_a_real_server_is_a_spike(data_dir):
    with gzip.open(data_dir / "asd" / "omi-01.csv.gz", "rt") as file:
        values = [float(row["m02"]) for row in csv.DictReader(file)]
    line = Timeline(parse_time("2024-01-01T00:00:00Z"), detector="gauge", interval="5m")
    [alarm] = [x for x in line.play(values).alarms if x.raised.startswith("2024-01-14")]
    assert alarm.summary.startswith("Spike to 1 for 5 min")


@both
def test_a_storm_is_told_by_its_lowest_bin(data_dir, detector):
    file = data_dir / "nab" / "realKnownCause" / "nyc_taxi.csv"
    line = Timeline(parse_time("2014-07-01T00:00:00Z"), detector=detector, interval="30m")
    line.play(np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)).flush()
    [storm] = [x for x in line.alarms if x.start <= "2015-01-27T03" <= x.end]
    assert (storm.direction, storm.details["peak"]) == ("down", 8)
    [week] = line.settings.method.pictures(line.models[-1].arrays, line.settings.setup)
    assert np.mean(week.traces[0].y) == pytest.approx(14_000, rel=0.1)


def test_a_stream_that_stops_being_a_total_cannot_return_to_a_normal_of_that_time():
    gauge, setup = Gauge(), settings_of(detector="gauge", interval="5m").setup
    values = np.random.default_rng(0).normal(50, 1, 9 * DAY)
    values[8 * DAY : 8 * DAY + HOUR] = 0
    series = Series(0, values)
    model = gauge.fit(series[: 8 * DAY], setup, 0)
    states = model["state"].copy()
    states["track"]["is_total"] = states["episode"]["has_settled"] = True
    states["episode"]["returns_until"] = 9 * DAY
    gauge.adopt(model, states, setup)
    stacked = {name: model[name][np.newaxis] for name in gauge.stepped}
    verdicts = gauge.step(stacked, states, Batch.of(series[8 * DAY :]), setup)
    assert verdicts["expected"] == pytest.approx(50, abs=1)
