"""Discounts one sender's burst to many, in a network where that recurs.

One message to a list wakes many pairs at once, and the law would take each for separate evidence.
A sender that does it again in the next bin is not forgiven twice.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import Model
from tocsin_detectors.mzip_sbm.snapshots import Snapshots, find

Bursts: TypeAlias = Floats  # of one bin: a row for each sender, with its number and its surplus
NO_BURSTS: Bursts = np.zeros((0, 2))

_PLAIN = 2.0  # standard deviations by which a sender's reach may rise and count in full
_LONERS = 2  # more senders than this rising together are a change in the network
# A burst is forgiven up to four times the size that a tenth of the bins reach, which few recurring
# ones pass. What lies beyond counts in full, so a scan still shows.
_RECURRING, _FORGIVEN = 0.9, 4.0


def learn_bursts(snapshots: Snapshots, nodes: int) -> dict[str, NDArray[Any]]:
    """How many nodes each sender reaches in a bin in which it sends, and the surplus to forgive."""
    row, sender, _, reach = _turns(snapshots, nodes)
    usual = (np.bincount(sender, reach, nodes) + 1) / (np.bincount(sender, minlength=nodes) + 1)
    largest = np.zeros(snapshots.bins)
    np.maximum.at(largest, row, _surplus(row, reach, usual[sender]))
    return {"reach": usual, "forgiven": np.array(_FORGIVEN * np.quantile(largest, _RECURRING))}


def pair_weights(snapshots: Snapshots, model: Model, before: Bursts) -> tuple[Floats, Bursts]:
    """How much each active pair counts, which is 1 outside a burst, and the last bin's bursts."""
    if not model["forgiven"] or not snapshots.bins:
        return np.ones(len(snapshots.row)), before
    nodes = len(model["reach"])
    row, sender, turn, reach = _turns(snapshots, nodes)
    surplus = _surplus(row, reach, model["reach"][sender])
    # Each burst under the key that its sender's turn would have in the next bin.
    earlier = np.append(before[:, 0], (row + 1) * nodes + sender)
    place = find(earlier, row * nodes + sender)  # UNKNOWN selects the zero at the end
    repeated = np.append(before[:, 1], np.append(surplus, 0))[place]
    forgiven = np.clip(surplus - repeated, 0, model["forgiven"])
    last = (row == snapshots.bins - 1) & (surplus > 0)
    return (1 - forgiven / reach)[turn], np.column_stack([sender[last], surplus[last]])


def _turns(snapshots: Snapshots, nodes: int) -> tuple[Ints, Ints, Ints, Ints]:
    """A turn is one sender in one bin: its row and sender, each pair's turn, and its pairs."""
    keys = snapshots.row * nodes + snapshots.source
    keys, turn, reach = np.unique(keys, return_inverse=True, return_counts=True)
    row, sender = np.divmod(keys, max(nodes, 1))
    return row, sender, turn, reach


def _surplus(row: Ints, reach: Ints, usual: Floats) -> Floats:
    """Each turn's pairs beyond what chance, or the rise of other senders in its bin, explains."""
    rise = 2 * (np.sqrt(reach) - np.sqrt(usual))  # Poisson's unit variance
    runner_up = row.searchsorted(row) + _LONERS
    ranked = np.append(rise[np.lexsort((-rise, row))], 0)
    shared = ranked[np.where(runner_up < row.searchsorted(row, "right"), runner_up, -1)]
    allowed = np.maximum(shared, _PLAIN)
    surplus: Floats = (reach - (np.sqrt(usual) + allowed / 2) ** 2) * (rise > allowed)
    return surplus
