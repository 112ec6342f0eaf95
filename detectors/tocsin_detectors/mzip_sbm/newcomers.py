"""Nodes that joined during a history, and how much traffic to expect of those still to come."""

import numpy as np

from tocsin_detectors.arrays import Ints
from tocsin_detectors.mzip_sbm.snapshots import Links

# Strangers may always have this share of a busy bin's links, and a few besides.
_STRANGER_SHARE, _BUSY, _FEW_LINKS = 0.15, 0.9, 2
_PARTS = 4  # of the history. Each is about as long as a model is used, and has its own newcomers.
_RECURRING = 3.0  # where they keep coming, the next part may bring this many times the usual
_MISSED_BINS = 12  # a node that would have been active this often before it was first seen is new
_NOTICEABLE = 0.02  # the share of the links at which a new node moves the level
_PRESENT = 0.1  # a node is still there if it was active in this last share of its time


def admit(links: Links, index: Ints, settle: int) -> tuple[Links, int]:
    """The links to learn from, and the row at which the last busy node joined for good, or 0.

    A busy node stays a stranger until it has been there for `settle` bins, as it may yet leave.
    """
    first, last, activity = _activity(links)
    before = np.append(0, np.cumsum(np.bincount(links.row, minlength=links.bins)))
    share = activity / np.maximum(before[-1] - before[first], 1)
    is_new = (np.minimum(share * before[first], first) > _MISSED_BINS) & (share > _NOTICEABLE)
    waits = is_new & (index[-1] - index[first] + 1 < settle)
    stays = is_new & ~waits & (links.bins - 1 - last <= _PRESENT * (links.bins - first))
    if waits.any():
        links = links.only(~(waits[links.source] | waits[links.target]))
    return links, int(first[stays].max(initial=0))


def stranger_allowance(links: Links) -> float:
    """How many links a bin may have among unknown nodes and layers, and count for nothing."""
    first = _activity(links)[0]
    part = np.arange(links.bins) * _PARTS // links.bins
    is_new = part[np.maximum(first[links.source], first[links.target])] == part[links.row]
    brought = np.bincount(links.row[is_new], minlength=links.bins)
    # In the first part everyone is new.
    peaks = [brought[part == each].max() for each in range(1, _PARTS)]
    recent = max(peaks[-1], _RECURRING * np.median(peaks))
    busy = np.quantile(np.bincount(links.row, minlength=links.bins), _BUSY)
    return float(_FEW_LINKS + max(_STRANGER_SHARE * busy, recent))


def _activity(links: Links) -> tuple[Ints, Ints, Ints]:
    """For each name, its first and last rows as a node, and its number of links."""
    first = np.full(len(links.names), links.bins - 1)
    last, activity = np.zeros_like(first), np.zeros_like(first)
    for ends in (links.source, links.target):
        np.minimum.at(first, ends, links.row)
        np.maximum.at(last, ends, links.row)
        activity += np.bincount(ends, minlength=len(first))
    return first, last, activity
