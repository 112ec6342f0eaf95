"""The paper's simulation: ten nodes, two interior ones, and a known baseline."""

from itertools import permutations

import numpy as np
from scipy import stats

from benchmarks.running import table
from tocsin_detectors.network_rate import Network, direct_test, likelihood_ratio_test

NODES, BINS, LEVEL = 10, 100, 0.05
NETWORKS = 300
DRAWS = 19  # the fewest that give a test at 5%; more would add power, and minutes
EDGES = list(permutations(range(NODES), 2))


def _trial(random: np.random.Generator, observed: float) -> tuple[Network, np.ndarray]:
    """A network, and its mean totals when normal, with raised edges, and with a hidden node."""
    edges = len(EDGES)
    baseline = random.gamma(1.75, 1, edges) * (random.random(edges) < 0.65)
    routes = [random.choice(edges, 7, replace=False) for _ in range(2)]
    seen = random.choice(edges, round(observed * edges), replace=False)
    network = Network.of(EDGES, baseline, routes, seen)
    raised = baseline + random.gamma(0.75, 1, edges) * (random.random(edges) < 0.2)
    means = network.totals(random.poisson(BINS * np.array([baseline, raised, baseline])) / BINS)
    linked = np.zeros(2 * NODES, bool)
    while not linked.any():
        linked = random.random(2 * NODES) < 0.2
    means[2, : 2 * NODES] += random.poisson(BINS * random.gamma(1.75, 1, 2 * NODES) * linked) / BINS
    return network, means


def _auc(normal: np.ndarray, changed: np.ndarray) -> float:
    return stats.mannwhitneyu(changed, normal).statistic / len(normal) / len(changed)


def report() -> str:
    rows = []
    for observed in (0.0, 0.2):
        random = np.random.default_rng(round(100 * observed))
        results = {"direct": [], "direct and balance": [], "paper's, simulated limit": []}
        for seed in range(NETWORKS):
            network, means = _trial(random, observed)
            direct = direct_test(network, means, BINS)
            paper = likelihood_ratio_test(network, means, BINS, draws=DRAWS, seed=seed)
            either = np.where(direct.impossible, -1, direct.p_value)
            results["direct"].append((direct.p_value, -direct.p_value))
            results["direct and balance"].append((either, -either))
            results["paper's, simulated limit"].append((paper.p_value, paper.statistic))
        for test, found in results.items():
            p_values, scores = np.array(found).transpose(1, 2, 0)
            rates = [f"{rate:.1%}" for rate in (p_values <= LEVEL).mean(axis=1)]
            areas = [f"{_auc(scores[0], changed):.3f}" for changed in scores[1:]]
            rows.append((f"{observed:.0%}", test, *rates, *areas))
    heading = ["Edges seen", "Test", "False alarms", "Power, raised edges", "Power, hidden node"]
    return (
        f"{NETWORKS} networks of {NODES} nodes, {BINS} bins each, tested at {LEVEL:.0%}. "
        f"The paper's test takes its limit from {DRAWS} simulated samples of each network.\n\n"
        + table([*heading, "AUC, raised edges", "AUC, hidden node"], rows)
    )
