"""Counts with the marginal law and the short-range correlation of a stream's normal bins."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model
from tocsin_detectors.gamma.records import LEVELS

_QUANTILES = 1024
_LAGS = 2**LEVELS  # the span of the coarsest level
_RUN_IN = 64 * _LAGS  # bins that are drawn and dropped, for the filter to forget its start


def learn_texture(bins: Floats) -> Model:
    """The bins' quantiles, and an autoregression of their normal scores with unit variance."""
    _, which, repeats = np.unique(bins, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(repeats) - repeats / 2) / len(bins))[which]
    scores -= scores.mean()
    products = np.array([scores[lag:] @ scores[: len(bins) - lag] for lag in range(_LAGS + 1)])
    # The small addition keeps constant and periodic bins solvable.
    correlations = np.append(1, products[1:] / (products[0] * 1.001 + 1e-9))
    memory = solve_toeplitz(correlations[:-1], correlations[1:])
    return {
        "quantiles": np.sort(bins)[(2 * np.arange(_QUANTILES) + 1) * len(bins) // (2 * _QUANTILES)],
        "memory": memory,
        "shock": np.array(np.sqrt(1 - memory @ correlations[1:])),
    }


def draw(model: Model, length: int, seed: int) -> Floats:
    shocks = np.random.default_rng(seed).normal(0, model["shock"], _RUN_IN + length)
    ranks = ndtr(lfilter([1], np.append(1, -model["memory"]), shocks)[_RUN_IN:])
    drawn: Floats = model["quantiles"][np.minimum(ranks * _QUANTILES, _QUANTILES - 1).astype(int)]
    return drawn
