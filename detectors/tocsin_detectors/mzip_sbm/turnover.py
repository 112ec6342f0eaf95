"""How far a network's edges come and go, which a model of its past cannot follow."""

import numpy as np

from tocsin_detectors.mzip_sbm.snapshots import Links

_PARTS = 4  # of the history
# Edges turn over if the first and last parts are this much less alike than neighbouring ones.
_TURNOVER = 0.1
# The level's memory is then a third of the history at most. It is never forced under the MEWMA's
# ten bins, or it would hide what that chart looks for.
_MEMORIES, _MOST_DRIFT = 3, 0.01


def novelty(links: Links) -> float:
    """The share of the later half's links whose edges the earlier half did not have."""
    earlier, later = np.split(links.keys, [links.row.searchsorted(links.bins // 2)])
    return float(np.isin(later, earlier, invert=True).mean()) if len(later) else 0.0


def least_drift(links: Links) -> float:
    """The variance per bin, over the noise's, that the level has whatever its own history says."""
    keys = links.source.astype(np.int64) * len(links.names) + links.target
    pairs, pair = np.unique(keys, return_inverse=True)
    part = links.row * _PARTS // links.bins
    active = np.bincount(part * len(pairs) + pair, minlength=_PARTS * len(pairs))
    products = active.reshape(_PARTS, -1) @ active.reshape(_PARTS, -1).T
    sizes = np.sqrt(np.maximum(products.diagonal(), 1))
    likeness = products / np.outer(sizes, sizes)
    turns_over = likeness[0, -1] < (1 - _TURNOVER) * likeness.diagonal(1).mean()
    return min((_MEMORIES / links.bins) ** 2, _MOST_DRIFT) if turns_over else 0.0
