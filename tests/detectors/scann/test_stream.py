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
    seasonal,
)
from tocsin.domain.models import pack_arrays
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
    [driver] = result.explanations[1550].details["features"]
    assert (driver["feature"], driver["observed"]) == ("f2", plain[1550, 2])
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


@pytest.mark.parametrize("columns", [slice(1), slice(None)], ids=["one", "all"])
def test_features_return_quietly_from_an_absence(random, columns):
    values = seasonal(random, 2000, 288)
    values[1520:1600, columns] = values[1700:1850, columns] = np.nan
    assert raised(judged(values)) == []


def test_an_absent_feature_is_zero_only_if_the_stream_says_so(plain):
    plain[1550, 1] = np.nan
    assert raised(judged(plain)) == []
    result = judged(plain, replace(SETUP, absent_is_zero=True))
    assert result.explanations[1550].summary.startswith("f1 0 (usually")


def test_a_constant_that_moves_alarms(plain):
    plain[:, 0], plain[:, 1] = 1, 0
    plain[1550, 0], plain[1600, 1] = 0, 5
    assert raised(judged(plain)) == [1550, 1600]


def test_a_habit_is_learned_and_one_incident_is_not(plain):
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
def test_spikes_and_habits_raise_a_features_own_limit(bursty, past):
    bursty[past, 0] = bursty[1550, 0] = bursty[1600, 1] = 15
    assert raised(judged(bursty)) == [1600]


def test_a_long_level_memory_sees_a_slow_ramp(random):
    values = seasonal(random, 1900, 288)
    values[1550:, 0] += np.linspace(0, 200, 350)
    assert raised(judged(values)) == []
    assert raised(judged(values, replace(SETUP, options=ScannOptions(level_memory=10**6))))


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
    [alarm] = alarms_on(plain[:1300], interval="5m")
    assert alarm.summary.startswith("f3 ")


@pytest.mark.parametrize("family", ["daily and weekly rhythm", "random walk"])
def test_the_budget_holds_in_the_engine(random, family):
    values = FAMILIES[family](random, 2880, 288)
    assert 1 <= len(alarms_on(values, interval="5m", false_alarms="1/1d")) <= 2 * 10


def test_a_spike_on_an_abilene_link(data_dir):
    loads = loads_of(data_dir, "DNVRng")[:1500]
    loads[1400, 0] *= 4
    assert 1400 in raised_bins(alarms_on(loads, interval="5m", false_alarms="1/1d"), 5 * MINUTE)
