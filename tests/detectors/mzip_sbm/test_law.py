"""The law, its estimation and the communities, against reference values and slow versions."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from benchmarks.accuracy.mzip_sbm.networks import BUDGET, DETECTOR, TWO, draw, node_names, planted
from tocsin_detectors.contract import Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.mzip_sbm import MzipSbmOptions
from tocsin_detectors.mzip_sbm.law import Law
from tocsin_detectors.mzip_sbm.scores import information, kinds_of, score_bases

LAW = Law(np.array([[2.0, 3, 1]]), np.array([[0.4, 0.2, 0.1, 0.3]]))
SIX_PAIRS = np.array([[0, 0]] * 3 + [[3, 0], [0, 2], [2, 4]])


def in_first_block(counts):
    return np.array(counts), np.zeros(len(counts), np.int64)


def exact_information():
    rows = in_first_block(list(itertools.product(range(40), repeat=2)))
    scores = LAW.scores(*rows)
    return (scores.T * np.exp(LAW.log_density(*rows))) @ scores


def fitted(traffic, **options):
    return DETECTOR.fit(
        traffic, Setup(Grid.of("1w"), BUDGET, 12, options=MzipSbmOptions(**options)), 0
    )


def test_log_density_has_the_reference_values():
    rows = in_first_block([[0, 0], [3, 0], [0, 2], [2, 4], [900, 1000]])
    expected = [-0.885440, -3.083474, -4.017449, -4.313601, -5443.737865]
    assert LAW.log_density(*rows) == pytest.approx(expected, abs=1e-6)


def test_three_layers_match_the_definition():
    law = Law(np.array([[2.0, 3, 0.5, 4]]), np.array([[0.3, 0.1, 0.15, 0.05, 0.4]]))
    own, shared, weights = law.rates[0, :3], law.rates[0, 3], law.weights[0]
    for counts in map(np.array, [(0, 0, 0), (0, 5, 0), (1, 0, 2), (7, 9, 6)]):
        together = sum(
            poisson.pmf(k, shared) * poisson.pmf(counts - k, own).prod() for k in range(10)
        )
        alone = poisson.pmf(counts, own + shared) * (counts == counts.sum())
        density = weights @ [not counts.any(), *alone, together]
        assert law.log_density(*in_first_block([counts]))[0] == pytest.approx(np.log(density))


def test_score_has_the_reference_value():
    expected = [0.010824, -0.021649, -0.021649, -0.072162, 4.819595, -0.072162]
    assert LAW.scores(*in_first_block([[3, 0]]))[0] == pytest.approx(expected, abs=1e-6)


def test_information_has_the_reference_values():
    expected = [0.154710, 0.099582, 0.211603, 5.551894, 7.627908, 10.945859]
    assert np.diag(exact_information()) == pytest.approx(expected, abs=1e-6)
    simulated = information(LAW, 0, LAW.weights[0], np.random.default_rng(0))
    assert np.diag(simulated) == pytest.approx(expected, rel=0.1)


def test_score_statistic_has_the_reference_value():
    score = LAW.scores(*in_first_block(SIX_PAIRS)).sum(axis=0)
    statistic = score @ np.linalg.solve(6 * exact_information(), score)
    assert statistic == pytest.approx(1.248437, abs=1e-6)


def test_em_step_has_the_reference_values():
    law = LAW.improved(*in_first_block(SIX_PAIRS), np.ones(6), prior=0)
    assert law.rates[0] == pytest.approx([1.445242, 2.373562, 0.690811], abs=1e-6)
    assert law.weights[0] == pytest.approx([0.484810, 0.175127, 0.137900, 0.202162], abs=1e-6)


@pytest.mark.parametrize(
    ("watch", "kept"),
    [("all", [1] * 6), ("rates", [0, 1, 1, 1, 0, 0]), ("densities", [1, 0, 0, 0, 1, 1])],
)
def test_bases_whiten_the_watched_scores(watch, kept):
    basis = score_bases(LAW, np.array([30]), watch, np.random.default_rng(0))[0]
    assert basis @ (30 * 29 * exact_information()) @ basis.T == pytest.approx(
        np.diag(kept), abs=0.12
    )
    assert kinds_of(2).tolist() == [0, 1, 1, 2, 2, 2]


def test_icl_finds_the_communities_and_their_laws():
    model = fitted(draw(TWO, 30, 0, 20, np.random.default_rng(1)))
    assert (model["labels"] == model["labels"][0]).tolist() == (planted(TWO, 30) == 0).tolist()
    assert model["sizes"].tolist() == [15, 15]
    flip = slice(None, None, -1 if model["labels"][0] else 1)
    assert model["weights"][flip] == pytest.approx(TWO.weights, abs=0.03)
    assert model["rates"][flip] == pytest.approx(TWO.rates, abs=2.5)


def test_communities_that_differ_only_in_direction_are_found():
    weights = np.array([[0.8, 0.2, 0], [0.4, 0.6, 0], [0.95, 0.05, 0], [0.8, 0.2, 0]])
    law = Law(np.tile([3.0, 0], (4, 1)), weights)
    labels = fitted(draw(law, 30, 0, 8, np.random.default_rng(2)))["labels"]
    assert (labels == labels[0]).tolist() == (planted(law, 30) == 0).tolist()


def test_communities_can_be_counted_or_named():
    traffic = draw(TWO, 20, 0, 12, np.random.default_rng(3))
    assert fitted(traffic, communities=1)["sizes"].tolist() == [20]
    names = node_names(20)
    given = dict.fromkeys(names[:7], "west") | dict.fromkeys(names[10:17], "east") | {"x": "north"}
    model = fitted(traffic, communities=given)
    assert model["communities"][model["labels"]].tolist() == ["west"] * 10 + ["east"] * 10


@pytest.mark.parametrize("communities", [0, 13, {}, "many"])
def test_impossible_communities_are_refused(communities):
    with pytest.raises(ValueError, match="communities"):
        MzipSbmOptions(communities=communities)
