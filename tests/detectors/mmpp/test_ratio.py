"""Counts with a denominator, through the engine."""

import numpy as np
import pytest

from tests.support.shapes import (
    DAY,
    EVENT_DAY,
    HOUR,
    WEEK,
    daylight,
    raised,
    the_alarm,
    watch,
)
from tests.support.timeline import NAME, Timeline, poisson, readings_of, settings_of
from tocsin.domain.input.ratios import paired
from tocsin.engine.offline.hindsight import hindsight_alarms
from tocsin.engine.offline.preview import preview
from tocsin_detectors.contract import Series
from tocsin_detectors.mmpp import Ratio

NIGHT, AFTERNOON = EVENT_DAY + 2 * HOUR, EVENT_DAY + 14 * HOUR
seeds = pytest.mark.parametrize("seed", [1, 2])


def requests(seed, share=0.01, size=4 * WEEK):
    """Failures, and how many requests they are of: 2 a bin at night, and 400 at 14:00."""
    of = poisson(2 + 398 * daylight(size), seed=seed)
    return np.random.default_rng(seed + 9).binomial(of.astype(int), share).astype(float), of


@seeds
@pytest.mark.parametrize("of_successes", [False, True])
def test_three_of_four_is_quiet_and_a_tenth_of_400_is_not(seed, of_successes):
    failed, of = requests(seed)
    failed[NIGHT], of[NIGHT] = 3, 4
    failed[AFTERNOON : AFTERNOON + 6] = np.round(of[AFTERNOON : AFTERNOON + 6] / 10)
    line = watch("ratio", of - failed if of_successes else failed, of=of)
    assert raised(line, NIGHT, NIGHT + HOUR) == []
    alarm = the_alarm(line, AFTERNOON, 3, "down" if of_successes else "up")
    shares = np.array([0.1, 0.01])
    assert [alarm.details[x] for x in ("peak", "usual")] == pytest.approx(
        1 - shares if of_successes else shares, abs=0.002
    )
    assert alarm.details["of"] == of[AFTERNOON : AFTERNOON + 6].sum()
    assert f"% of {alarm.details['of']:,.0f} over 30 min, usually " in alarm.summary


def test_a_night_in_which_everything_fails_alarms():
    failed, of = requests(1)
    failed[NIGHT : NIGHT + HOUR] = of[NIGHT : NIGHT + HOUR]
    the_alarm(watch("ratio", failed, of=of), NIGHT, 5, "up")


def test_more_traffic_at_the_same_share_is_quiet():
    failed, of = requests(0)
    of[AFTERNOON:] *= 20
    failed[AFTERNOON:] = np.random.default_rng(1).binomial(of[AFTERNOON:].astype(int), 0.01)
    assert len(raised(watch("ratio", failed, of=of))) <= 1


@seeds
def test_a_share_that_varies_more_than_chance_is_quiet(seed):
    random = np.random.default_rng(seed)
    of = poisson(500 + 20_000 * daylight(6 * WEEK), seed=seed)
    failed = random.binomial(of.astype(int), random.beta(5, 245, len(of)))
    assert len(raised(watch("ratio", failed, of=of))) <= 2


def test_the_first_failures_ever_alarm():
    failed, of = requests(0, share=0)
    failed[AFTERNOON : AFTERNOON + 3] = 20
    the_alarm(watch("ratio", failed, of=of), AFTERNOON, 1, "up")


@pytest.mark.parametrize("given", [{"direction": "down"}, {"min_change": 0.2}])
def test_the_policy_goes_by_shares(given):
    failed, of = requests(0, size=EVENT_DAY + DAY)
    failed[AFTERNOON : AFTERNOON + 6] = 40
    assert raised(watch("ratio", failed, of=of, **given), AFTERNOON) == []


def test_a_share_that_crosses_a_half_for_good_is_one_alarm():
    failed, of = requests(0, np.where(np.arange(7 * WEEK) < WEEK, 0.3, 0.8), 7 * WEEK)
    line = watch("ratio", failed, of=of)
    the_alarm(line, WEEK, 3 * HOUR, "up", settled=WEEK, others=2)
    assert line.history["expected"][-1] == pytest.approx(0.8, abs=0.02)


def test_rows_of_a_bin_are_pooled_and_none_of_none_is_not_silence():
    line = Timeline(detector="ratio").play([1, 0, 5], of=[10, 0, 5])
    line.play([2], at=2, of=15).flush()
    assert line.history[["observed", "of"]].tolist() == [(0.1, 10), (0, 0), (0.35, 20)]
    assert line.status.observations == 4
    line.play(poisson(5, 300), of=100).play(np.zeros(60), of=0).flush()
    assert raised(line, 303) == []


def test_counters_give_the_share_of_their_increments():
    line = Timeline(detector="ratio", aggregate="counter")
    line.play([50, 51, 54], of=[1000, 1010, 1030]).flush()
    assert line.observed == {1: 0.1, 2: 0.15}


def test_hindsight_and_a_preview_find_the_same_event():
    failed, of = requests(0)
    failed[AFTERNOON : AFTERNOON + 6] = 40
    line = watch("ratio", failed, of=of)
    assert preview(NAME, line.settings, line.history, {})[0] == line.alarms
    times = line.settings.grid.start(line.history["index"].copy())
    readings, links, _ = paired(readings_of(times, failed), None, of)
    alarms = hindsight_alarms(NAME, line.settings, readings, links)
    assert AFTERNOON in [line.bin_of(each.start) for each in alarms]
    assert len(alarms) <= 2


@pytest.mark.parametrize("share", [0, 1, 1e-12, 0.5])
@pytest.mark.parametrize("of", [1e-6, 1, 1e20])
def test_awkward_ratios_give_finite_shares(share, of):
    detector, setup = Ratio(), settings_of(detector="ratio", interval="1h").setup
    model = detector.fit(Series(0, np.full(400, float(share)), np.full(400, float(of))), setup, 0)
    later = Series(400, np.resize([0, 1, np.nan, 0.5, 1], 90), np.resize([1e20, 0, 1e-6, 3], 90))
    verdicts = detector.judge(model, later, setup)
    assert all(np.isfinite(verdicts[name]).all() for name in verdicts.dtype.names)
    assert ((verdicts["lower"] >= 0) & (verdicts["upper"] <= 1)).all()


def test_its_own_simulation_has_the_share_that_it_learned():
    line = watch("ratio", 500 - poisson(25, 600), of=500)
    drawn = Ratio().simulate(line.models[-1].arrays, 0, 2000, line.settings.setup, seed=0)
    assert drawn.value.mean() == pytest.approx(0.95, abs=0.003)
    assert line.learned in ("usually 94.9%", "usually 95%", "usually 95.1%")
