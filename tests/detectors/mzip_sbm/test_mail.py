"""Networks like mail: uneven nodes, one sender to many, and newcomers."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.mzip_sbm.mail import NAMES, SETUP, TEAMS, TRAINED, simulate
from benchmarks.accuracy.mzip_sbm.networks import DETECTOR, ONE, draw, raised, stretch
from tocsin_detectors.mzip_sbm.limits import learn_limits
from tocsin_detectors.mzip_sbm.newcomers import stranger_allowance
from tocsin_detectors.mzip_sbm.snapshots import Links
from tocsin_detectors.mzip_sbm.turnover import least_drift
from tocsin_detectors.traffic import Cells, Traffic


@pytest.mark.parametrize("seed", [0, 1])
def test_uneven_nodes_are_grouped_by_team_and_not_by_activity(seed):
    model = DETECTOR.fit(stretch(simulate(0, grows=False)[0], 0, TRAINED), SETUP, seed)
    teams, labels = TEAMS[np.searchsorted(NAMES, model["nodes"])], model["labels"]
    assert np.mean((teams[:, None] == teams) == (labels[:, None] == labels)) > 0.95


def sparse_mail(bursts, sender=None):
    """Sixty weeks among 400 people. `bursts` gives the length of a list written to in a week.

    Each is from someone else, unless those after the training have one `sender`.
    """
    rng = np.random.default_rng(0)
    pairs = [(week, *pair) for week in range(60) for pair in rng.integers(400, size=(100, 2))]
    for week, size in bursts.items():
        source = sender if sender and week >= TRAINED else week
        pairs += [(week, source, reader) for reader in rng.choice(400, size, replace=False)]
    rows = [(week, f"p{source}", f"p{target}", None, None, 1) for week, source, target in pairs]
    return Traffic.of(0, 60, Cells.of_rows(rows))


RECURRING = dict.fromkeys(range(0, TRAINED, 4), 30)


@pytest.mark.parametrize(
    ("recurs", "size", "alarms"), [(RECURRING, 110, []), (RECURRING, 390, [3]), ({}, 110, [3])]
)
def test_a_burst_alarms_only_if_it_is_far_beyond_the_recurring_ones(recurs, size, alarms):
    traffic = sparse_mail(recurs | {TRAINED + 3: size})
    model = DETECTOR.fit(stretch(traffic, 0, TRAINED), SETUP, 0)
    assert raised(DETECTOR.judge(model, stretch(traffic, TRAINED, None), SETUP)).tolist() == alarms


@pytest.mark.parametrize(("sender", "alarms"), [(None, []), (7, [4])])
def test_a_burst_is_not_forgiven_twice_running_to_one_sender(sender, alarms):
    traffic = sparse_mail(RECURRING | {TRAINED + 3: 110, TRAINED + 4: 110}, sender)
    model = DETECTOR.fit(stretch(traffic, 0, TRAINED), SETUP, 0)
    assert raised(DETECTOR.judge(model, stretch(traffic, TRAINED, None), SETUP)).tolist() == alarms


def test_the_level_must_drift_only_where_edges_come_and_go():
    mail = stretch(simulate(0, grows=False)[0], 0, TRAINED)
    records = mail.cells.records.copy()
    records["index"] = np.random.default_rng(0).permutation(TRAINED)[records["index"]]
    shuffled = replace(mail, cells=Cells.of(mail.cells.names, records))
    assert least_drift(Links.of(mail)) ** -0.5 == pytest.approx(TRAINED / 3)
    assert least_drift(Links.of(shuffled)) == 0


def test_a_discounted_burst_is_judged_alike_in_any_batch():
    traffic = sparse_mail(RECURRING | {54: 90, 55: 300, 56: 60, 58: 90}, sender=7)
    model, state, verdicts = DETECTOR.fit(stretch(traffic, 0, TRAINED), SETUP, 0), {}, []
    for at in range(TRAINED, 60):
        judged = DETECTOR.step(model, state, stretch(traffic, at, at + 1), SETUP)
        state = judged.state
        verdicts.append(judged.verdicts)
    whole = DETECTOR.judge(model, stretch(traffic, TRAINED, None), SETUP)
    assert np.concatenate(verdicts).tobytes() == whole.verdicts.tobytes()


def test_steady_growth_allows_for_more_newcomers_than_one_arrival_does():
    def allowance(arrivals):
        rows = [(t, "a", "b", None, None, 1) for t in range(40)]
        rows += [(t, f"{t}-{i}", "b", None, None, 1) for t in arrivals for i in range(10)]
        return stranger_allowance(Links.of(Traffic.of(0, 40, Cells.of_rows(rows))))

    assert allowance([15]) < 10 < allowance([35]) < 20 < allowance([15, 25, 35])


def test_totals_that_cannot_alarm_leave_their_budget_to_the_scores():
    residuals, normal = np.random.default_rng(0).normal(size=(2000, 11)), np.ones(2000, bool)
    shared = learn_limits(residuals, normal, 8, 1 / 200, mewma=True)[0]
    residuals[:, -2:] *= 0.3
    assert learn_limits(residuals, normal, 8, 1 / 200, mewma=True)[0] < shared - 1


def test_one_wild_bin_under_a_wide_limit_does_not_set_off_the_mewma():
    rng = np.random.default_rng(0)
    model = DETECTOR.fit(draw(ONE, 10, 0, 200, rng), SETUP, 0)
    model["limits"][:3] *= 1000  # as heavy tails would make them
    traffic = draw(ONE, 10, 200, 3, rng)
    records = traffic.cells.records.copy()
    records["value"][records["index"] == 201] *= 2
    wild = replace(traffic, cells=Cells(traffic.cells.names, records))
    assert not len(raised(DETECTOR.judge(model, wild, SETUP)))
