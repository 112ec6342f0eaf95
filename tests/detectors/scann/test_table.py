import numpy as np
import pytest
from scipy.special import logsumexp

from benchmarks.accuracy.scann.tables import auc, contaminated
from tocsin_detectors.scann import annotate
from tocsin_detectors.scann.curve import concave_fit
from tocsin_detectors.scann.density import Density, rarities, regress


def plain_density(centres, bandwidth):
    size, columns = centres.shape
    return Density(
        *(np.zeros(columns), np.ones(columns), np.eye(columns), centres, np.eye(columns)),
        centres=centres.T.copy(),
        log_weights=np.full(size, -np.log(size)),
        sharpness=np.full((1, columns), 0.5 / bandwidth**2),
        blends=np.array([[1, columns / 2 * np.log(2 * np.pi * bandwidth**2)]]),
    )


def gaussian(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def test_reference_densities():
    square = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]])
    points, own = np.vstack([square, [2, 2]]), np.array([0, 1, 2, 3, 4, -1])
    found = -rarities(plain_density(square, 0.5), points, own)
    assert found == pytest.approx([-2.258153] * 4 + [-1.451583, -6.049387], abs=2e-6)


def test_reference_curve():
    below = (np.arange(100) + 0.5) / 100
    curve = concave_fit(np.minimum(8 * below, 0.8 + 2 / 9 * (below - 0.1)))
    assert curve.share == pytest.approx(0.12423, abs=1e-5)
    assert curve.gamma[[0, 9, 19, 49]] == pytest.approx([0.8889, 0.8771, 0.4734, 0.2029], abs=1e-4)


def test_the_kernel_matches_the_obvious_sum():
    centres, points = gaussian(200, 3), 5 * gaussian(50, 3, seed=1)
    squares = ((points[:, None] - centres) ** 2).sum(axis=2)
    obvious = logsumexp(-squares / 0.18, axis=1) - np.log(200 * (0.18 * np.pi) ** 1.5)
    found = rarities(plain_density(centres, 0.3), points, np.full(50, -1))
    assert -found == pytest.approx(obvious, abs=1e-5)


def test_gaps_are_filled_with_the_conditional_mean():
    covariance, point = np.cov(gaussian(9, 5).T), np.array([1, np.nan, -2, np.nan, 0.5])
    gaps = np.isnan(point)
    slopes = covariance[gaps][:, ~gaps] @ np.linalg.inv(covariance[~gaps][:, ~gaps])
    regress(point, np.zeros(5), np.linalg.inv(covariance))
    assert point[gaps] == pytest.approx(slopes @ point[~gaps])


@pytest.mark.parametrize("noise", [0, 5])
def test_the_papers_mixture(noise):
    samples = [contaminated(500, 0.1, noise, seed) for seed in range(5)]
    found = [(annotate(rows), outlier) for rows, outlier in samples]
    flagged = np.concatenate([outlier[each.gamma >= 0.9] for each, outlier in found])
    assert np.mean([auc(each.score, outlier) for each, outlier in found]) > 0.92
    assert np.mean([each.share for each, _ in found]) == pytest.approx(0.1, abs=0.025)
    assert (len(flagged) > 30, flagged.mean() > 0.8) == (True, True)


def test_the_columns_agree_and_repeat():
    rows, _ = contaminated(300, 0.1, 0, seed=0)
    found = annotate(rows)
    order = np.argsort(-found.score)
    assert found.p_value[order] == pytest.approx(np.arange(1, 301) / 300)
    assert (np.diff(found.gamma[order]) <= 0).all()
    assert np.array_equal(annotate(rows).score, found.score)


@pytest.mark.parametrize("rows", [gaussian(500, 2), np.random.default_rng(0).random((500, 3))])
def test_clean_data_flag_nothing(rows):
    assert annotate(rows).gamma.max() < 0.9


def with_gaps(rows, random):
    rows = np.column_stack([rows, rows.sum(axis=1) + random.normal(size=len(rows))])
    return np.where(random.random(rows.shape) < 0.05, np.nan, rows)


AWKWARD = {
    "one wild value": lambda x, _: np.vstack([x[:-1], [1e200, 0]]),
    "constant and empty": lambda x, _: np.column_stack([x, np.full((len(x), 2), [7, np.nan])]),
    "discrete": lambda x, random: np.column_stack([x, random.integers(3, size=len(x))]),
    "tiny and huge units": lambda x, _: x * [1e-200, 1e200],
    "a repeated column": lambda x, _: x[:, [0, 1, 1]],
    "gaps": with_gaps,
}


@pytest.mark.parametrize("change", AWKWARD.values(), ids=AWKWARD)
def test_awkward_columns_keep_the_ranking(change):
    rows, outlier = contaminated(500, 0.1, 0, seed=1)
    found = annotate(change(rows, np.random.default_rng(0)))
    assert auc(found.score, outlier) > auc(annotate(rows).score, outlier) - 0.04
    assert np.isfinite([found.score, found.p_value, found.gamma]).all()


def test_a_gap_is_not_unusual_in_itself():
    rows = 0.3 * gaussian(600, 2) + np.repeat([[5, 5], [-5, -5], [5, -5]], 200, axis=0)
    rows[::10, 0], rows[1] = np.nan, np.nan
    found = annotate(rows)
    assert found.p_value[::10].mean() > 0.4
    assert found.p_value[1] == 1


def test_a_broken_relation_is_found_among_many_columns():
    rows = gaussian(600, 3) @ gaussian(3, 40, seed=1) + 0.1 * gaussian(600, 40, seed=2)
    rows[5, :4] += 2
    assert annotate(rows).score.argmax() == 5


def test_identical_outliers_do_not_hide_each_other():
    rows = np.vstack([np.full((10, 2), 4.0), gaussian(500, 2)])
    found = annotate(rows)
    assert auc(found.score, np.arange(510) < 10) > 0.98
    assert np.ptp(found.score[:10]) == 0


@pytest.mark.parametrize("law", ["high", {0: "high"}, lambda rows: np.exp(rows[:, 0])])
def test_a_law_moves_the_ranking_its_way(law):
    rows = gaussian(400, 2)
    rows = np.vstack([rows, -rows])
    top = np.argsort(-annotate(rows, contamination=law).score)[:80]
    assert np.mean(rows[top, 0] > 0) > 0.65


@pytest.mark.parametrize(
    ("rows", "law", "cause"),
    [
        (np.ones(9), None, "2 dimensions"),
        (gaussian(3, 2), None, "has 3 rows"),
        (np.ones((9, 0)), None, "0 columns"),
        (np.ones((9, 2)), None, "no column has two different"),
        (np.full((9, 2), np.nan), None, "no column has two different"),
        ([[1], [2], [np.inf], [4], [5]], None, "row 2, column 0 is inf"),
        ([["a"]] * 9, None, "rows of numbers"),
        (gaussian(9, 2), "wide", "not a contamination law"),
        (gaussian(9, 2), {2: "high"}, "column 2"),
        (gaussian(9, 2), lambda rows: rows[:, 0], "0 or more"),
    ],
)
def test_what_cannot_be_ranked_is_refused(rows, law, cause):
    with pytest.raises(ValueError, match=cause):
        annotate(rows, contamination=law)


@pytest.mark.parametrize("shape", [(5, 1), (5, 30)])
def test_the_smallest_tables(shape):
    rows = gaussian(*shape)
    rows[3] += 50
    assert annotate(rows).p_value[3] == 0.2


def test_no_result_depends_on_the_order_of_rows_or_columns():
    random = np.random.default_rng(0)
    rows = random.poisson([3, 3, 40], (300, 3)).astype(float)
    rows[:, 1], rows[5, 2], rows[9, 0] = random.permutation(rows[:, 0]), 400, np.nan
    order = random.permutation(len(rows))
    found, shuffled = annotate(rows), annotate(rows[order, ::-1])
    assert shuffled.score.tolist() == found.score[order].tolist()
    assert (shuffled.gamma.tolist(), shuffled.share) == (found.gamma[order].tolist(), found.share)
    assert np.abs(found.deviations[5]).argmax() == 2
