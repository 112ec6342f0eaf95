"""Other libraries' work on the same data."""

import time

import numpy as np
from hmmlearn.hmm import PoissonHMM
from river.anomaly import HalfSpaceTrees


def half_space_trees(values: np.ndarray) -> float:
    """Observations a second, each scored and then learned. It is given them scaled to [0, 1]."""
    trees, rows = HalfSpaceTrees(seed=0), [{"x": x} for x in (values / values.max()).tolist()]
    began = time.perf_counter()
    for row in rows:
        trees.score_one(row)
        trees.learn_one(row)
    return len(rows) / (time.perf_counter() - began)


def fit_poisson_hmm(counts: np.ndarray) -> None:
    model = PoissonHMM(n_components=3, n_iter=20, tol=-np.inf, random_state=0)
    assert model.fit(counts[:, None]).monitor_.iter == 20
