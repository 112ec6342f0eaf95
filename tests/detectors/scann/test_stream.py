import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.scann.abilene import loads_of
from benchmarks.accuracy.scann.streams import (
    FAMILIES,
    alarms_on,
    correlated,
    mixture,
    raised_bins,
    replayed,
    seasonal,
)
from tocsin.domain.log.models import pack_arrays
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Setup
from tocsin_detectors.durations import MINUTE
from tocsin_detectors.grid import Grid
from tocsin_detectors.scann import Scann, ScannOptions
from tocsin_detectors.vectors import Vectors

SCANN, SETUP = Scann(), Setup(Grid.of("5m"), 1 / 8640, settle=48)
TRAINED = 1500


def traffic_of(values, first=0):
    names = tuple(f"f{at}" for at in range(values.shape[1]))
    return Vectors(first + np.arange(len(values)), names, values).traffic


def judged(values, setup=SETUP):
    model = SCANN.fit(traffic_of(values[:TRAINED]), setup, seed=0)
    return SCANN.judge(model, traffic_of(values[TRAINED:], TRAINED), setup)


def raised(result):
    signal = result.verdicts["signal"]
    return (
        TRAINED + np.flatnonzero((signal != QUIET) & (np.diff(signal, prepend=0) != 0))
    ).tolist()


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def plain(random):
    return 50 + correlated(random, TRAINED + 400)


def test_a_broken_relation_alarms_though_each_value_is_ordinary(random):
    values = random.normal(size=(1600, 1)) + 0.1 * random.normal(size=(1600, 2))
    values[1550] = 1.2, -1.2
    result = judged(values)
    explanation = result.explanations[1550]
    assert (raised(result), result.verdicts["signal"][50]) == ([1550], CHANGE)
    assert explanation.summary.startswith("An unusual combination")
    usual = {each["feature"]: each["usual"] for each in explanation.details["features"]}
    assert usual == pytest.approx({"f0": -1.2, "f1": 1.2}, abs=0.3)
    assert explanation.details["p_value"] < SETUP.false_alarms


def test_the_void_between_two_clusters_alarms(random):
    values = random.normal(size=(1600, 2)) + random.choice([-15, 15], (1600, 1))
    values[1550] = 0
    assert raised(judged(values)) == [1550]


def test_p_values_are_uniform(random):
    verdicts = judged(mixture(random, TRAINED + 4000)).verdicts
    for level in (0.01, 0.1, 0.5):
        assert np.mean(verdicts["p_value"] <= level) == pytest.approx(level, rel=0.5)
    assert (np.diff(verdicts["gamma"][np.argsort(verdicts["score"])]) >= 0).all()


@pytest.mark.parametrize(
    ("direction", "signals"), [("both", [UP, DOWN]), ("up", [UP, QUIET]), ("down", [QUIET, DOWN])]
)
def test_direction_follows_the_driving_features(plain, direction, signals):
    plain[[1550, 1600], 2] += 20, -20
    result = judged(plain, replace(SETUP, direction=direction))
    assert result.verdicts["signal"][[50, 100]].tolist() == signals
    at = 1600 if direction == "down" else 1550
    [driver] = result.explanations[at].details["features"]
    assert (driver["feature"], driver["observed"]) == ("f2", plain[at, 2])
    assert driver["usual"] == pytest.approx(50, abs=3)


def test_a_muted_drop_does_not_hide_a_spike(plain):
    plain[1550:1580, 0] -= 20
    plain[1560, 1] += 40
    assert raised(judged(plain, replace(SETUP, direction="up"))) == [1560]


@pytest.mark.parametrize(("scale", "shift"), [(1, 20), (15, 0)], ids=["level", "noise"])
def test_a_lasting_change_settles(plain, scale, shift):
    plain[1550:] = 50 + (plain[1550:] - 50) * scale + [shift, 0, 0, 0]
    result = judged(plain)
    assert raised(result) == [1550]
    assert np.flatnonzero(result.verdicts["settled"]).tolist() == [50 + SETUP.settle]


def test_the_earlier_levels_return_quietly(plain):
    plain[1550:1650, 0] += 20
    assert raised(judged(plain)) == [1550]


def test_an_episode_ends_although_the_levels_moved_on(random):
    values = seasonal(random, 1800, 288)
    values[1550:1580, 0] *= 4
    result = judged(values, replace(SETUP, settle=288))
    assert raised(result) == [1550]
    assert result.verdicts["signal"][50:80].all()
    assert not result.verdicts["signal"][85:].any()


@pytest.mark.parametrize(("columns", "stops"), [(slice(1), [1522, 1702]), (slice(None), [])])
def test_features_return_quietly_from_an_absence(random, columns, stops):
    values = seasonal(random, 2000, 288)
    values[1520:1600, columns] = values[1700:1850, columns] = np.nan
    assert raised(judged(values)) == stops


def test_an_absent_feature_is_zero_only_if_the_stream_says_so(plain):
    plain[1550, 1] = np.nan
    assert raised(judged(plain)) == []
    result = judged(plain, replace(SETUP, absent_is_zero=True))
    assert result.explanations[1550].summary.startswith("f1 0 (usually")


def test_a_constant_that_moves_alarms(plain):
    plain[:, 0], plain[:, 1] = 1, 0
    plain[1550, 0], plain[1600, 1] = 0, 5
    assert raised(judged(plain)) == [1550, 1600]


def test_a_recurring_jump_is_learned_and_one_incident_is_not(plain):
    plain[50::100, 0] += 30
    plain[[700, 701, 702, 1600], 1] += 30
    assert raised(judged(plain)) == [1600]


@pytest.fixture
def bursty(random):
    return np.column_stack([random.normal(size=(1900, 2)), random.lognormal(0, 1.5, 1900)])


def test_a_skewed_feature_does_not_hide_moves_in_the_others(bursty):
    bursty[1000:1005, 0] = bursty[1200:1205, 0] = 50
    bursty[1550:1555, 0], bursty[1650, 1], bursty[1750, 2] = 12, -12, 30
    result = judged(bursty)
    assert raised(result) == [1550, 1650]
    assert result.verdicts["signal"][[50, 150]].tolist() == [UP, DOWN]
    assert [each["feature"] for each in result.explanations[1550].details["features"]] == ["f0"]


def test_a_skewed_feature_does_not_hide_a_broken_relation(bursty):
    bursty[:, 1] = bursty[:, 0] + 0.1 * bursty[:, 1]
    bursty[1550, :2] = 1.2, -1.2
    assert raised(judged(bursty[:1600])) == [1550]


@pytest.mark.parametrize("past", [[300, 900], np.add.outer(range(50, 1500, 100), range(3))])
def test_spikes_and_recurring_jumps_raise_a_features_own_limit(bursty, past):
    bursty[past, 0] = bursty[1550, 0] = bursty[1600, 1] = 15
    assert raised(judged(bursty)) == [1600]


@pytest.mark.parametrize("memory", [None, 10**6])
def test_a_slow_ramp_is_seen_whatever_the_level_memory(random, memory):
    values = seasonal(random, 1900, 288)
    values[1550:, 0] += np.linspace(0, 200, 350)
    result = judged(values, replace(SETUP, options=ScannOptions(level_memory=memory)))
    assert 1550 < raised(result)[0] < 1700


def test_a_contamination_law_favours_its_side(plain):
    plain[1550], plain[1600] = 50 + np.array([[2.5], [-2.5]])

    def contrast(law):
        p_value = judged(plain, replace(SETUP, options=ScannOptions(contamination=law))).verdicts
        return p_value["p_value"][50] / p_value["p_value"][100]

    assert contrast({"f0": "high", "unknown": "low"}) < contrast("uniform") / 2


def test_any_split_of_a_patchy_stream_gives_the_same(random):
    values = FAMILIES["features come and go"](random, 1900, 288)
    values[1600:1610] *= 3
    values[1700:] *= 3
    model = SCANN.fit(traffic_of(values[:TRAINED]), SETUP, seed=0)
    later, state, pieces = traffic_of(values[TRAINED:], TRAINED), {}, []
    for at in range(len(later.index)):
        result = SCANN.step(model, state, later.part(slice(at, at + 1)), SETUP)
        state = result.state
        pieces.append(result.verdicts)
    whole = SCANN.judge(model, later, SETUP)
    assert raised(whole)
    assert np.concatenate(pieces).tobytes() == whole.verdicts.tobytes()
    assert pack_arrays(state) == pack_arrays(whole.state)


def test_the_description_can_be_drawn(plain):
    described = SCANN.describe(SCANN.fit(traffic_of(plain), SETUP, seed=0), SETUP)
    curve, scatter = (
        json.loads(json.dumps(described, allow_nan=False))["curve"],
        described["scatter"],
    )
    assert len(curve["rank"]) == len(curve["gamma"]) == len(curve["p_value"]) > 20
    assert curve["gamma"] == sorted(curve["gamma"], reverse=True)
    assert len(scatter["x"]) == len(scatter["y"]) == len(scatter["p_value"]) == 300
    assert np.mean(scatter["x"]) == pytest.approx(50, abs=0.3)


def test_a_feature_that_appears_is_watched_after_a_refit(plain):
    plain[:600, 3] = np.nan
    plain[1200, 3] += 20
    arrival, alarm = alarms_on(plain[:1300], interval="5m")
    assert (arrival.details["arrived"], alarm.details["features"][0]["feature"]) == (["f3"], "f3")


@pytest.mark.parametrize("family", ["daily and weekly rhythm", "random walk"])
def test_the_budget_holds_in_the_engine(random, family):
    values = FAMILIES[family](random, 2880, 288)
    assert 1 <= len(alarms_on(values, interval="5m", false_alarms="1/1d")) <= 2 * 10


def daily_load(size):
    return 55 + 25 * np.sin(2 * np.pi * np.arange(size) / 288)[:, None]


@pytest.mark.parametrize(("features", "stuck", "noise"), [(1, 1, 2), (3, 1, 1), (3, 3, 5)])
@pytest.mark.parametrize("start", [1512, 1656], ids=["crest", "trough"])
def test_a_cycle_that_stays_high_is_one_alarm_throughout(random, features, stuck, noise, start):
    values = daily_load(3300).repeat(features, axis=1)
    values[start : start + 1440, :stuck] = 130
    result = judged(values + random.normal(0, noise, values.shape), replace(SETUP, settle=4032))
    assert raised(result) == [start]
    firing = TRAINED + np.flatnonzero(result.verdicts["signal"])
    assert firing[-1] == pytest.approx(start + 1445, abs=6)
    latest = result.explanations[max(result.explanations)]
    assert all(20 < each["usual"] < 90 for each in latest.details["features"])


@pytest.mark.parametrize("start", [1512, 1580, 1730])
def test_a_reading_that_leaves_a_shared_load_alarms_until_it_is_repaired(random, start):
    values = daily_load(1900) * np.arange(1, 7) * random.normal(1, 0.02, (1900, 6))
    values[start : start + 48, 2] *= 0.7
    result = judged(values, replace(SETUP, settle=288))
    assert raised(result) == [start]
    assert result.verdicts["latest"].max() == start + 47
    assert all(each.summary.startswith("f2 ") for each in result.explanations.values())


def test_the_size_gate_is_a_share_of_the_everyday_range(random):
    values = daily_load(1700) + random.normal(0, 0.3, (1700, 1))
    values[[1550, 1650], 0] += 8, 20
    assert raised(judged(values)) == [1650]
    assert raised(judged(values, replace(SETUP, min_change=0))) == [1550, 1650]


def test_a_worse_event_in_a_feature_with_smaller_units_is_a_new_alarm(plain):
    plain[1550:1600, 0] += 10
    plain[1580:1600, 1] += 100
    verdicts = judged(plain * [1e6, 1, 1, 1]).verdicts
    assert (TRAINED + np.flatnonzero(verdicts["opens"])).tolist() == [1550, 1580]
    assert not verdicts["signal"][110:].any()


@pytest.mark.parametrize("length", [1, 3, 30, 150])
def test_past_floods_do_not_hide_the_next(random, length):
    values = random.poisson([200, 50, 20], (6100, 3)).astype(float)
    for start, size in ((900, 50), (2100, 3000), (3400, 200), (4700, 800)):
        values[start : start + length] *= size * random.lognormal(0, 0.5, (length, 1))
    values[6050] *= 3
    model = SCANN.fit(traffic_of(values[:6000]), SETUP, seed=0)
    verdicts = SCANN.judge(model, traffic_of(values[6000:], 6000), SETUP).verdicts
    assert np.flatnonzero(verdicts["opens"]).tolist() == [50]


def test_nothing_impossible_is_usual_on_a_real_server(data_dir):
    file = data_dir / "asd" / "omi-01.csv.gz"
    values = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 20), max_rows=600)
    events = replayed(values, interval="5m").events
    usual = [each["usual"] for alarm in events for each in alarm.details["features"]]
    assert 0 <= min(usual) <= max(usual) < 1.5  # The data lie between 0 and 1.


def test_a_spike_on_an_abilene_link(data_dir):
    loads = loads_of(data_dir, "DNVRng")[:1500]
    loads[1400, 0] *= 4
    assert 1400 in raised_bins(alarms_on(loads, interval="5m", false_alarms="1/1d"), 5 * MINUTE)
