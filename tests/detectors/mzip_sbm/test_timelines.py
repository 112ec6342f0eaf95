"""What an engineer sees when a network changes."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.mzip_sbm.networks import (
    TWO,
    changed,
    draw,
    frozen,
    node_names,
    raised,
    refitted,
)
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm import MzipSbmOptions
from tocsin_detectors.traffic import Cells, Traffic

NAMES = node_names(20)
TEAMS = {name: "ops" if at < 10 else "sales" for at, name in enumerate(NAMES)}
SETUP = Setup(Grid.of("1h"), 1 / 2000, 12, options=MzipSbmOptions(communities=TEAMS))
BUSIER = changed(TWO, 1, (20, 20, 20, 5))
SPARSER = changed(TWO, 0, (0.6, 0.05, 0.05, 0.05, 0.25))
COUPLED = changed(TWO, 3, (1, 1, 1, 29))


def phases(*laws_and_lengths, seed=0):
    rng, first, parts = np.random.default_rng(seed), 0, []
    for law, length in laws_and_lengths:
        parts.append(draw(law, 20, first, length, rng).cells)
        first += length
    return Traffic.of(0, first, Cells.join(parts))


def plus(traffic, rows):
    return replace(traffic, cells=Cells.join([traffic.cells, Cells.of_rows(rows)]))


def steady(bins, mean=5, scale=1.0, nodes=8, seed=0):
    """Every pair talks, on no layer."""
    counts = np.random.default_rng(seed).poisson(mean, (bins, nodes, nodes)) * scale
    rows = [(t, f"h{i}", f"h{j}", None, None, x) for (t, i, j), x in np.ndenumerate(counts) if x]
    return Traffic.of(0, bins, Cells.of_rows(rows))


@pytest.mark.parametrize(("mean", "scale"), [(1, 1), (5, 1), (5, 1e-4), (1000, 1e9)])
def test_one_edge_at_200_times_its_count_is_named(mean, scale):
    usual = mean * scale
    traffic = plus(steady(60, mean, scale), [(40, "h2", "h5", None, None, 200 * usual)])
    judged = frozen(traffic, 21, Setup(Grid.of("1m"), 1 / 43200, 1440))
    assert raised(judged).tolist() == [19]
    assert judged.verdicts["signal"][19] == UP
    assert judged.verdicts["latest"].max() == 40
    assert not judged.verdicts["signal"][19 + 15 :].any()  # The policy waits for 15 minutes.
    explanation = judged.explanations[40]
    edge = explanation.details["edges"][0]
    assert explanation.summary.startswith("h2 -> h5 carried")
    assert (edge["source"], edge["target"], edge["layer"]) == ("h2", "h5", None)
    assert (edge["seen"], edge["expected"]) == pytest.approx((200 * usual, usual), rel=0.4)


@pytest.mark.parametrize(
    ("law", "pair", "moved", "signal"),
    [
        (BUSIER, ("ops", "sales"), "intensity", UP),
        (SPARSER, ("ops", "ops"), "density", DOWN),
        (COUPLED, ("sales", "sales"), "coupling", CHANGE),
    ],
)
def test_an_event_is_one_explained_episode(law, pair, moved, signal):
    judged = frozen(phases((TWO, 70), (law, 8), (TWO, 20)), 60, SETUP)
    (start,) = raised(judged)
    assert 10 <= start <= 14
    assert set(judged.verdicts["signal"].tolist()) == {QUIET, signal}
    assert judged.verdicts["latest"].max() in (77, 78)
    assert not judged.verdicts["settled"].any()
    details = judged.explanations[60 + start].details
    top = details["community_pairs"][0]
    assert (top["source"], top["target"], details["moved"]) == (*pair, moved)
    assert {(TEAMS[edge["source"]], TEAMS[edge["target"]]) for edge in details["edges"]} == {pair}
    assert json.loads(json.dumps(details, allow_nan=False)) == details


@pytest.mark.parametrize(("direction", "heard"), [("up", [UP]), ("down", [DOWN])])
def test_direction_mutes_the_other_side(direction, heard):
    traffic = phases((TWO, 65), (BUSIER, 4), (TWO, 10), (SPARSER, 4), (TWO, 5))
    judged = frozen(traffic, 60, replace(SETUP, direction=direction))
    assert judged.verdicts["signal"][raised(judged)].tolist() == heard


def test_a_spike_in_the_history_does_not_hide_the_next():
    rows = [(t, "h2", "h5", None, None, 1000) for t in (15, 25)]
    judged = frozen(plus(steady(30), rows), 21, Setup(Grid.of("1m"), 1 / 43200, 1440))
    assert raised(judged).tolist() == [4]
    assert judged.explanations[25].details["edges"][0]["expected"] < 10


def test_a_muted_fall_does_not_hide_a_spike():
    traffic = plus(phases((TWO, 65), (SPARSER, 8)), [(70, NAMES[12], NAMES[13], None, "a", 5000)])
    assert raised(frozen(traffic, 60, replace(SETUP, direction="up"))).tolist() == [10]


def test_the_mewma_adds_up_what_one_bin_cannot_show():
    traffic = phases((TWO, 100), (changed(TWO, 0, (16.5, 15, 15, 15)), 25))
    judged = frozen(traffic, 100, SETUP)
    details = judged.explanations[100 + raised(judged)[0]].details
    assert (details["chart"], details["community_pairs"][0]["layers"]) == ("mewma", ["a"])
    alone = replace(SETUP, options=MzipSbmOptions(communities=TEAMS, mewma=False))
    assert not len(raised(frozen(traffic, 100, alone)))


def test_watching_rates_ignores_a_change_of_density():
    rates = replace(SETUP, options=MzipSbmOptions(communities=TEAMS, watch="rates"))
    assert not len(raised(frozen(phases((TWO, 60), (SPARSER, 6)), 60, rates)))
    assert len(raised(frozen(phases((TWO, 60), (BUSIER, 6)), 60, rates))) == 1


def assert_settles_once(judged):
    (start,) = raised(judged)
    (end,) = np.flatnonzero(judged.verdicts["settled"])
    assert judged.verdicts["signal"][start:end].all()
    assert not judged.verdicts["signal"][end:].any()
    assert SETUP.settle - 3 <= end - start <= SETUP.settle + 1


@pytest.mark.parametrize(
    ("law", "onset"), [(BUSIER, 62), (SPARSER, 69), (BUSIER, 75), (SPARSER, 81)]
)
def test_a_lasting_change_settles_once_wherever_the_refits_fall(law, onset):
    assert_settles_once(refitted(phases((TWO, onset), (law, 150 - onset)), 60, SETUP))


@pytest.mark.parametrize("run", [frozen, refitted])
def test_a_lasting_rise_of_one_edge_settles_once(run):
    rows = [(t, "h2", "h5", None, None, 1000) for t in range(70, 200)]
    assert_settles_once(run(plus(steady(200), rows), 60, replace(SETUP, options=MzipSbmOptions())))


@pytest.mark.parametrize("factor", [0, 3])
def test_a_lasting_change_of_a_daily_cycle_settles_once(factor):
    traffic = steady(300)
    records = traffic.cells.records
    rates = (5 + 3 * np.sin(2 * np.pi * records["index"] / 24)) * np.where(
        records["index"] < 170, 1, factor
    )
    records["value"] = np.random.default_rng(0).poisson(rates)
    judged = refitted(traffic, 96, Setup(Grid.of("1h"), 1 / 720, 24))
    assert raised(judged).tolist() == [170 - 96]
    assert np.flatnonzero(judged.verdicts["settled"]).tolist() == [194 - 96]


def test_a_newcomer_to_a_closed_network_is_one_alarm_and_so_is_a_crowd():
    setup, traffic = replace(SETUP, options=MzipSbmOptions()), steady(200, nodes=12)
    rows = [(t, "new", f"h{i}", None, None, 5) for t in range(70, 200) for i in range(12)]
    judged = refitted(plus(traffic, rows), 60, setup)
    assert_settles_once(judged)
    assert judged.explanations[70].details["nodes"] == ["new"]
    rows = [(t, f"new{i}", "h0", None, "ssh", 5) for t in range(70, 200) for i in range(90)]
    judged = refitted(plus(traffic, rows), 60, setup)
    assert_settles_once(judged)
    assert "new0 -> h0 on ssh" in judged.explanations[70].summary


def test_a_vanished_node_is_one_alarm_that_lists_its_silent_edges():
    traffic = steady(200)
    records = traffic.cells.records
    gone = (records["index"] >= 70) & ((records["source"] == 3) | (records["target"] == 3))
    traffic = replace(traffic, cells=Cells.of(traffic.cells.names, records[~gone]))
    judged = refitted(traffic, 60, replace(SETUP, options=MzipSbmOptions()))
    assert_settles_once(judged)
    edge = judged.explanations[70].details["edges"][0]
    assert edge["seen"] == 0
    assert "h3" in (edge["source"], edge["target"])


def test_a_daily_cycle_is_normal_and_a_busy_night_is_not():
    traffic = steady(24 * 9, mean=30)
    records = traffic.cells.records
    at_night = (records["index"] % 24 < 8) & (records["index"] != 24 * 8 + 3)
    records["value"][at_night] = np.random.default_rng(0).poisson(5, at_night.sum())
    judged = frozen(traffic, 24 * 5, Setup(Grid.of("1h"), 1 / 720, 24))
    assert raised(judged).tolist() == [24 * 3 + 3]


@pytest.mark.parametrize(("least", "alarms"), [(500, 1), (2000, 0), ("5000%", 1), ("50000%", 0)])
def test_min_change_is_measured_on_the_edge_that_is_named(least, alarms):
    traffic = plus(steady(70), [(65, "h2", "h5", None, None, 1000)])
    setup = replace(SETUP, options=MzipSbmOptions(), min_change=least)
    assert len(raised(frozen(traffic, 60, setup))) == alarms


@pytest.mark.parametrize("run", [frozen, refitted])
@pytest.mark.parametrize("law", [BUSIER, SPARSER])
def test_the_old_normal_resumes_without_an_alarm(run, law):
    assert_settles_once(run(phases((TWO, 65), (law, 50), (TWO, 40)), 60, SETUP))
