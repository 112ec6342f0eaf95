"""The furthest edge: a matched filter for the totals that each edge is counted in.

A few edges make most of a backbone's bursts, and those set the limits of every total that they
cross. With a limit of its own, a quiet edge on the same links can still be heard.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.totals import Sparse
from tocsin_detectors.network_rate.tracking import FAST, SLOW

_SHARE = 0.15  # of the budget, for a run of bins and again for the EWMA
_MOST_EDGES, _FEWEST_BINS = 2500, 100
LASTING = 4  # bins in a row. Most bursts are over sooner.
# Every limit clears what all but a tenth of the edges have reached, and the edge's own record.
_USUAL, _ABOVE_USUAL, _ABOVE_OWN = 0.9, 2.1, 1.5


def no_edge_test() -> Model:
    return {"edge_filters": np.zeros((0, 0), np.float32), "edge_limits": np.ones((2, 0))}


def fit_edge_test(
    incidence: Sparse,
    spread: Floats,
    correlation: Correlation,
    scores: Floats,
    false_alarms: float,
) -> Model:
    """`spread` is each total's standard deviation, and `scores` are by speed, bin and total."""
    scores = scores[:, ~np.isnan(scores[0]).any(axis=1)]
    # With more edges than bins, most would have no record.
    is_known = scores.shape[1] >= max(_FEWEST_BINS, edges := incidence.shape[1])
    if not is_known or edges > _MOST_EDGES or "precision" not in correlation.arrays:
        return no_edge_test()
    moves = incidence.toarray()
    moves = moves[:, moves.any(axis=0)] / spread[:, None]
    if not moves.size:
        return no_edge_test()
    moves /= moves.max(axis=0)
    filters = correlation.arrays["precision"] @ moves
    filters = (filters / np.sqrt((filters * moves).sum(axis=0))).T.astype(np.float32)
    heights, records = scores @ filters.T, np.zeros((2, len(filters)))
    both = _lasting(sliding_window_view(heights[FAST], LASTING, axis=0)), np.abs(heights[SLOW])
    for record, each in zip(records, both, strict=True):
        # A burst also shows on the edges that share its links, so it counts only for the best.
        np.maximum.at(record, each.argmax(axis=1), each.max(axis=1))
    chance = _SHARE * false_alarms / (2 * len(filters))
    floor = -special.ndtri([[chance ** (1 / LASTING)], [chance]])
    common = np.maximum(_ABOVE_USUAL * np.quantile(records, _USUAL, axis=1, keepdims=True), floor)
    return {"edge_filters": filters, "edge_limits": np.maximum(_ABOVE_OWN * records, common)}


def _lasting(runs: Floats) -> Floats:
    """What every bin along the last axis reaches, on one side."""
    return np.asarray(np.maximum(np.maximum(runs.min(axis=-1), -runs.max(axis=-1)), 0))


def edge_ratios(model: Model, latest: Floats, slow: Floats) -> Floats:
    """For each speed, the best edge's score over its limit. A bin must have every total.

    `latest` has the scores of the last `LASTING` bins, and `slow` those of the EWMA.
    """
    rows = np.vstack([latest, slow])
    if not len(model["edge_filters"]) or np.isnan(rows).any():
        return np.zeros(2)
    found = np.einsum("ij,kj->ki", rows, model["edge_filters"])  # not BLAS
    heights = np.array([_lasting(found[:, :-1]), np.abs(found[:, -1])])
    best = [FAST, SLOW], heights.argmax(axis=1)
    return np.asarray(heights[best] / model["edge_limits"][best])
