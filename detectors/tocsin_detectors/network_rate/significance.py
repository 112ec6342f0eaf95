"""Tests of whether a sample of bins keeps to a network's baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from scipy.sparse import linalg

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.network_rate.estimation import (
    LEAST_RATE,
    Prior,
    estimate_rates,
    without_observed,
)
from tocsin_detectors.network_rate.network import Network
from tocsin_detectors.network_rate.totals import Sparse

_RIDGE = 1e-10  # makes a singular matrix factorable, and moves no result by a visible amount
_LEAST_PIVOT = 1e-5  # a total that repeats others leaves a pivot of a few ridges for each of them
_ROUNDING = 1e-6  # of the largest total


@dataclass(frozen=True)
class Outcome:
    """With an element for each sample if there were several."""

    statistic: Floats
    p_value: Floats


@dataclass(frozen=True)
class DirectOutcome(Outcome):
    rank: int  # the degrees of freedom
    # No traffic on the baseline's edges gives these totals, as when a node is hidden.
    # The statistic is blind to that part of them.
    impossible: Bools


def direct_test(
    network: Network, means: ArrayLike, bins: int, *, draws: int = 0, seed: int = 0
) -> DirectOutcome:
    """Q = T r' C+ r, for the gap r between mean totals and the baseline's, and C = A diag(b) A'.

    The p-value is chi-square's, or from `draws` simulated samples, which small counts need.
    """
    samples = network.samples(means, bins)
    used = network.incidence[:, network.baseline > 0]
    # Rates do not change which totals are possible, and without them the matrix is well scaled.
    pattern = _factor(used @ used.T, np.ones(used.shape[0]))
    rank = int(np.count_nonzero(pattern.U.diagonal() > _LEAST_PIVOT))
    covariance = used @ sparse.diags_array(network.baseline[network.baseline > 0]) @ used.T
    expected = covariance.diagonal()
    whitening = _factor(covariance, np.where(expected > 0, expected, 1))

    everything = np.vstack([samples, network.null_means(bins, draws, seed)])
    possible = gaps = (everything - expected).T
    for _ in range(2):  # The second pass removes the rounding of the first.
        possible = possible - _RIDGE * pattern.solve(possible)
    statistic = np.maximum(bins * (possible * whitening.solve(possible)).sum(axis=0), 0)
    found, null = np.split(statistic, [len(samples)])
    p_value = _exceedance(found, null) if draws else special.chdtrc(max(rank, 1), found)
    stray = np.abs(gaps - possible).max(axis=0)[: len(samples)]
    impossible = stray > _ROUNDING * np.maximum(samples.max(axis=1), expected.max())
    which = 0 if np.ndim(means) == 1 else slice(None)
    return DirectOutcome(found[which], p_value[which], rank, impossible[which])


def likelihood_ratio_test(
    network: Network,
    means: ArrayLike,
    bins: int,
    prior: Prior = "hierarchical",
    *,
    draws: int = 199,
    seed: int = 0,
) -> Outcome:
    """The paper's test: twice the log-likelihood ratio (G) of estimated rates to the baseline.

    The paper's chi-square limit does not hold, as totals count the same traffic repeatedly and
    identify few of the rates. So the p-value comes from `draws` simulated samples.
    """
    if draws < 1:
        raise ValueError("the test needs simulated draws: 19 or more to reach a level of 5%")
    samples = network.samples(means, bins)
    everything = np.vstack([samples, network.null_means(bins, draws, seed)])
    rates = estimate_rates(network, everything, bins, prior).rates
    incidence, left = without_observed(network, everything)
    fitted = np.maximum((incidence @ rates.T).T, LEAST_RATE)
    expected = np.maximum(incidence @ network.baseline, LEAST_RATE)
    statistic = 2 * bins * (left * np.log(fitted / expected) - fitted + expected).sum(axis=1)
    found, null = np.split(statistic, [len(samples)])
    which = 0 if np.ndim(means) == 1 else slice(None)
    return Outcome(found[which], _exceedance(found, null)[which])


def _factor(matrix: Sparse, scale: Floats) -> Any:
    ridged = sparse.csc_array(matrix + sparse.diags_array(_RIDGE * scale))
    return linalg.splu(ridged, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def _exceedance(found: Floats, null: Floats) -> Floats:
    # Counts tie often, and rounding must not break the ties.
    as_high = null >= found[:, None] - _ROUNDING * np.abs(found[:, None])
    return np.asarray((1 + as_high.sum(axis=1)) / (1 + len(null)))
