"""The paper's estimators of edge rates: the L1 warm start and three kinds of EM.

They depart from the printed formulas where those fail. The warm start has slack, since a hidden
node makes it infeasible. An edge's exposure counts the totals that hold it. The belief in the
baseline maximises the marginal of the pooled count, as that of each bin has no finite optimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse, special

from tocsin_detectors.arrays import Floats
from tocsin_detectors.network_rate.network import Network
from tocsin_detectors.network_rate.totals import Sparse

Prior = Literal["ml", "map", "hierarchical"]

LEAST_RATE = 1e-3  # EM multiplies, so a rate of 0 could never grow
_SLACK_COST = 2.0  # above an edge's cost of 1, so that slack is the last resort
_LEAST_BELIEF, _MOST_BELIEF = 1e-3, 1e6  # in bins; the most pins a rate to its baseline
_SECTIONS = 26  # narrow the log of the belief to under 1e-4
_GOLDEN = (np.sqrt(5) - 1) / 2
_TOLERANCE = 1e-4  # of a rate's relative change in one pass


@dataclass(frozen=True)
class WarmStart:
    rates: Floats
    slack: Floats  # by total, what no change of the edges explains
    objective: float


@dataclass(frozen=True)
class Estimate:
    """By edge, with a row for each sample if there were several."""

    rates: Floats  # (Lambda)
    belief: Floats  # (epsilon) how many bins of data the baseline is worth
    allocated: Floats  # (S) the edge's share of all the totals that count it


def warm_start(network: Network, means: ArrayLike) -> WarmStart:
    """The rates nearest the baseline in L1 that give these mean totals. Optima can tie."""
    [start] = _warm_starts(network, network.samples(means))
    return start


def _warm_starts(network: Network, samples: Floats) -> Iterator[WarmStart]:
    incidence, baseline = network.incidence, network.baseline
    totals, edges = incidence.shape
    identity = sparse.eye_array(totals)
    most = np.concatenate([np.full(edges, np.inf), baseline, np.full(2 * totals, np.inf)])
    costs = np.repeat([1, _SLACK_COST], [2 * edges, 2 * totals])
    changes = sparse.hstack([incidence, -incidence, identity, -identity], format="csc")
    for gap in samples - incidence @ baseline:
        solution = optimize.milp(costs, constraints=(changes, gap, gap), bounds=(0, most))
        if not solution.success:
            raise ValueError(f"the warm start failed: {solution.message}")
        up, down, over, under = np.split(solution.x, [edges, 2 * edges, 2 * edges + totals])
        yield WarmStart(baseline + up - down, over - under, float(solution.fun))


def estimate_rates(
    network: Network,
    means: ArrayLike,
    bins: int,
    prior: Prior = "hierarchical",
    *,
    belief: ArrayLike = 1.0,
    start: ArrayLike | None = None,
    passes: int = 200,
) -> Estimate:
    """Edge rates from the mean totals of `bins` bins, or from each row of `means`.

    `ml` ignores the baseline, `map` trusts it as much as `belief` bins, and `hierarchical` finds
    that belief for each edge. EM begins at `start`, or else at the warm start.
    """
    if prior not in ("ml", "map", "hierarchical") or (np.asarray(belief) < 0).any():
        raise ValueError("the prior is ml, map or hierarchical, and a belief is not negative")
    samples, baseline = network.samples(means, bins), network.baseline
    if start is None:
        start = [each.rates for each in _warm_starts(network, samples)]
    size = len(samples), len(baseline)
    rates = np.maximum(np.broadcast_to(np.asarray(start, np.float64), size), LEAST_RATE)
    incidence, left = without_observed(network, samples)
    shared = incidence.T.tocsr()
    exposure = bins * shared.sum(axis=1)
    beliefs = np.zeros(size) + (np.asarray(belief) if prior == "map" else 0)
    allocated, moving = np.zeros(size), np.arange(len(samples))
    for _ in range(passes):
        before = rates[moving]
        fitted = incidence @ before.T
        ratio = np.divide(bins * left[moving].T, fitted, np.zeros(fitted.shape), where=fitted > 0)
        allocated[moving] = before * (shared @ ratio).T
        if prior == "hierarchical":
            beliefs[moving] = best_belief(allocated[moving], exposure, baseline)
        after = (beliefs[moving] * baseline + allocated[moving]) / (beliefs[moving] + exposure)
        rates[moving] = after
        moving = moving[(np.abs(after - before) / (1 + after)).max(axis=1) >= _TOLERANCE]
        if not len(moving):
            break
    which = 0 if np.ndim(means) == 1 else slice(None)
    return Estimate(rates[which], beliefs[which], allocated[which])


def without_observed(network: Network, samples: Floats) -> tuple[Sparse, Floats]:
    """The incidence and the totals, with each observed edge taken out of all sums but its own."""
    sums = network.incidence.shape[0] - len(network.observed)
    hidden = np.ones(len(network.baseline))
    hidden[network.observed] = 0
    above, left = network.incidence[:sums], samples.copy()
    left[:, :sums] -= (above[:, network.observed] @ samples[:, sums:].T).T
    parts = [above @ sparse.diags_array(hidden), network.incidence[sums:]]
    return sparse.vstack(parts, format="csr"), np.maximum(left, 0)


def best_belief(allocated: Floats, exposure: Floats, baseline: Floats) -> Floats:
    """The belief that maximises the negative binomial marginal of an edge's pooled count."""
    allocated, exposure, baseline = np.broadcast_arrays(allocated, exposure, baseline)
    beliefs = np.full(allocated.shape, _MOST_BELIEF)
    gap = allocated - exposure * baseline
    # Elsewhere the marginal rises for ever: the count is no further off than chance would put it.
    finite = gap * (gap + 2) > allocated
    count, exposed, rate = allocated[finite], exposure[finite], baseline[finite]

    def marginal(log_belief: Floats) -> Floats:
        belief = np.exp(log_belief)
        shape = belief * rate + 1
        ways = special.gammaln(count + shape) - special.gammaln(shape)
        odds = shape * np.log1p(exposed / belief) + count * np.log(belief + exposed)
        return np.asarray(ways - odds)

    # Golden sections. The next point to try is the mirror image of the best one so far.
    low, width = np.full(len(count), np.log(_LEAST_BELIEF)), np.log(_MOST_BELIEF / _LEAST_BELIEF)
    best = low + _GOLDEN * width
    highest = marginal(best)
    for _ in range(_SECTIONS):
        other = 2 * low + width - best
        value = marginal(other)
        worse = np.where(value > highest, best, other)
        best, highest = np.where(value > highest, other, best), np.maximum(value, highest)
        low, width = np.where(worse < best, worse, low), _GOLDEN * width
    beliefs[finite] = np.exp(best)
    return beliefs
