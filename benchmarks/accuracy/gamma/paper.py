"""`gamma` on the paper's experiments: its estimators, and its simulated anomalies."""

from collections import defaultdict
from dataclasses import astuple

import numpy as np

from benchmarks.accuracy.gamma.traffic import WINDOW, gamma_marginal, paper_scores, with_anomaly
from benchmarks.running import table
from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Series, Setup
from tocsin_detectors.gamma import Gamma, GammaOptions, GammaSum, fit_likelihood, fit_moments
from tocsin_detectors.grid import Grid

LAW = GammaSum(m=2, q=0.5, r=0.8)
_RUNS = 2000
_REFERENCES, _LEARNED, _JUDGED, _EVERY = 25, 128, 256, 4
_ANOMALIES = "MPLS"
_SETUP = Setup(Grid.of("10ms"), 0.01 / WINDOW, settle=2000 * WINDOW, options=GammaOptions())


def cramer_rao(law: GammaSum) -> Floats:
    """The least variances of m, q and r, times the sample's size. Fisher's matrix by quadrature."""
    logs, spacing = np.linspace(-40, 6, 5000, retstep=True)
    values, centre, nudge = law.m * np.exp(logs), np.array(astuple(law)), 1e-4
    scores = np.array(
        [
            GammaSum(*(centre + step)).log_density(values)
            - GammaSum(*(centre - step)).log_density(values)
            for step in nudge * np.eye(3)
        ]
    ) / (2 * nudge)
    return np.linalg.inv(scores * law.density(values) * values * spacing @ scores.T).diagonal()


def _estimators() -> str:
    rows, bound = [], cramer_rao(LAW)
    for size in (1000, 10_000):
        for name, estimate in (("Maximum likelihood", fit_likelihood), ("Moments", fit_moments)):
            fits = np.array([astuple(estimate(LAW.sample(size, seed))) for seed in range(_RUNS)])
            ratios = ((fits - astuple(LAW)) ** 2).mean(axis=0) * size / bound
            rows.append([name, f"{size:,}", *(f"{each:.2f}" for each in ratios)])
    return f"Mean squared error over the Cramer-Rao bound, in {_RUNS:,} runs.\n\n" + table(
        ["Estimator", "n", "m", "q", "r"], rows
    )


def _volume_distances(learned: Floats, judged: Floats) -> Floats:
    """The baseline: Mahalanobis's distance of each window's log mean and log variance."""
    usual, seen = (np.log([each.mean(axis=1), each.var(axis=1)]).T for each in (learned, judged))
    moves = seen - usual.mean(axis=0)
    return (moves @ np.linalg.inv(np.cov(usual.T)) * moves).sum(axis=1)


def _power() -> str:
    random, detector = np.random.default_rng(0), Gamma()
    kinds = np.full(_JUDGED, "-")
    kinds[_EVERY - 1 :: _EVERY] = np.resize(list(_ANOMALIES), _JUDGED // _EVERY)
    found = defaultdict(list)
    for _ in range(_REFERENCES):
        learned = gamma_marginal(paper_scores(random, _LEARNED))
        judged = np.array(
            [
                gamma_marginal(scores) if kind == "-" else with_anomaly(random, scores, kind)
                for scores, kind in zip(paper_scores(random, _JUDGED), kinds, strict=True)
            ]
        )
        model = detector.fit(Series(0, learned.ravel()), _SETUP, seed=0)
        verdicts = detector.judge(model, Series(learned.size, judged.ravel()), _SETUP)
        found["gamma"].append(verdicts["score"][WINDOW - 1 :: WINDOW].copy())
        found["volume"].append(_volume_distances(learned, judged))

    def row(name: str, method: str, limit: float | None = None) -> list[str]:
        scores = np.array(found[method])
        over = scores > (limit or np.quantile(scores[:, kinds == "-"], 0.99))
        shares = [f"{over[:, kinds == kind].mean():.3f}" for kind in _ANOMALIES]
        return [name, *shares, f"{over[:, kinds == '-'].mean():.1%}"]

    rows = [
        row("`gamma`, at the limit that 1% of clean windows pass", "gamma"),
        row("`gamma`, at its own limit for a budget of 1%", "gamma", 0.5),
        row("Mean and variance, at the limit that 1% pass", "volume"),
    ]
    each, clean = (_REFERENCES * np.sum(kinds == kind) for kind in "M-")
    return f"Power in {each} windows of each anomaly, among {clean:,} clean ones.\n\n" + table(
        ["Method", *_ANOMALIES, "Clean"], rows
    )


def report() -> str:
    return f"{_estimators()}\n{_power()}"
