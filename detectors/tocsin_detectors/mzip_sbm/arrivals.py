"""Finds an edge that is new, in a network where few are, and a node that keeps finding targets."""

import math

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.mzip_sbm.limits import INCIDENTS, TURNOVER_SHARE
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN, Links, find
from tocsin_detectors.policy.limits import excursion_peaks

# In a state, by `key`: the edges that its model did not know when they were first seen.
ARRIVAL = np.dtype([("key", "<u8"), ("began", "<i8"), ("bins", "<i4"), ("is_accepted", "?")])
MOST_ARRIVALS = 8192
# In a state, by `key`: the senders with evidence of more new targets than usual, by a CUSUM.
SENDER = np.dtype(
    [
        ("key", "<u8"),
        ("usual", "<f8"),  # new targets in a bin
        ("evidence", "<f8"),  # minus infinity once it has been accepted
        ("began", "<i8"),
        ("latest", "<i8"),
        ("targets", "<i8"),
        ("bins", "<i8"),  # that brought any
    ]
)
_MOST_SENDERS = 1000

_RUN_IN = 0.125  # the share of a history in which a first sighting is no arrival
_TOGETHER = 3  # bins, within which arrivals are one deployment
_ABOVE_RECURRING = 3.0
# A scanner finds this many times its usual number of new targets, and at least so many a bin.
_FASTER, _SLOWEST = 4.0, 0.1
_FEW_SENDERS = 3.0
_REPLAYED = 300  # bins, which are enough to show what recurs


def no_arrivals() -> Model:
    return {
        "arrival_bins": np.array(np.inf),  # a new edge is news once it was active in so many
        "sender_keys": np.zeros(0, np.uint64),
        "sender_rates": np.ones(1),  # new targets in a bin. The last is for an unknown sender.
        "sender_limit": np.array(np.inf),
    }


def learn_arrivals(links: Links, setup: Setup, widening: float) -> Model:
    _, first, edge = np.unique(links.keys, return_index=True, return_inverse=True)
    born, heights = links.row[first], np.zeros(links.bins)
    active = np.bincount(edge[links.row < born[edge] + setup.settle], minlength=len(first))
    np.maximum.at(heights, born, np.where(born > _RUN_IN * links.bins, active, 0))
    together = np.maximum.reduce([np.roll(heights, lag) for lag in range(_TOGETHER)])
    peaks = np.sort(excursion_peaks(together, 0))
    # Arrivals that never pause are one excursion, and yet no incident.
    is_common = np.count_nonzero(heights) > _TOGETHER * (INCIDENTS + len(peaks))
    recurring = np.sort(heights)[-INCIDENTS - 1] if is_common else peaks[:-INCIDENTS].max(initial=0)
    needed = max(_ABOVE_RECURRING * recurring, 1 + bool(len(peaks)))
    return {
        "arrival_bins": np.array(needed if needed <= setup.settle / 2 else np.inf),
        **_learn_senders(links, np.sort(first), setup, widening),
    }


def _learn_senders(links: Links, firsts: Ints, setup: Setup, widening: float) -> Model:
    """From the later half of the history, as in the earlier most edges are new."""
    half = links.bins // 2
    keys, earliest, sender = np.unique(links.node_keys[links.source], True, True)
    firsts = firsts[links.row[firsts] >= half]
    bins = np.maximum(links.bins - np.maximum(links.row[earliest], half), min(setup.settle, half))
    counts = np.bincount(sender[firsts], minlength=len(keys))
    rates = (counts + 0.5 + np.mean(counts) if len(keys) else counts) / bins
    stranger = np.sort(np.append(rates, np.full(INCIDENTS + 1, 1 / half)))[-INCIDENTS - 1]
    model = {"sender_keys": keys, "sender_rates": np.append(rates, stranger)}

    table, highest, rows = np.zeros(0, SENDER), np.zeros(len(keys)), links.row[firsts]
    for row in range(max(half, links.bins - _REPLAYED), links.bins if len(firsts) else 0):
        new = firsts[slice(*rows.searchsorted([row, row + 1]))]
        table = add_targets(table, keys[sender[new]], row, model)
        np.maximum.at(highest, keys.searchsorted(table["key"]), table["evidence"])
    floor = math.log((len(keys) + 1) / (TURNOVER_SHARE * setup.false_alarms))
    limit = max(floor, _ABOVE_RECURRING * np.sort(highest)[:-INCIDENTS].max(initial=0))
    return {**model, "sender_limit": np.array(widening * limit)}


def note_edges(
    table: Records, keys: Ints, is_unknown: Bools, index: int, settle: int
) -> tuple[Records, Ints, Bools]:
    """Add a bin's links. Also returns each one's place in the table, and whether it is a first."""
    is_first = is_unknown & (find(table["key"], keys) == UNKNOWN)
    if is_first.any():
        fresh = np.zeros(np.count_nonzero(is_first), ARRIVAL)
        fresh["key"], fresh["began"] = keys[is_first], index
        table = np.append(table, fresh[: max(MOST_ARRIVALS - len(table), 0)])
        table = table[np.argsort(table["key"])]
    place = find(table["key"], keys)
    table["bins"][place[place != UNKNOWN]] += 1
    table["is_accepted"] |= table["began"] < index - 2 * settle
    # What a full table cannot remember would be a first in every bin.
    return table, place, is_first & (place != UNKNOWN)


def add_targets(table: Records, senders: Ints, index: int, model: Model) -> Records:
    """`senders` has the key of one for each new target that it reached in this bin."""
    if not (len(table) or len(senders)):
        return table
    keys, counts = np.unique(senders, return_counts=True)
    rates = model["sender_rates"]
    fresh = np.zeros(np.count_nonzero(is_fresh := find(table["key"], keys) == UNKNOWN), SENDER)
    fresh["key"], fresh["began"] = keys[is_fresh], index
    fresh["usual"] = rates[find(model["sender_keys"], fresh["key"])]
    table = np.sort(np.append(table, fresh), order="key") if len(fresh) else table
    found = np.append(counts, 0)[find(keys, table["key"])]
    # In a busy bin everyone finds more.
    usual = table["usual"] * max(len(keys) / (_FEW_SENDERS - np.expm1(-rates[:-1]).sum()), 1)
    raised = _FASTER * usual + _SLOWEST
    # One message to a list is no habit, so a bin counts only so far.
    table["evidence"] += np.minimum(found, np.ceil(raised) + 1) * np.log(raised / usual)
    table["evidence"] -= raised - usual
    table["targets"] += found
    table["bins"] += found > 0
    table["latest"][found > 0] = index
    is_kept = (table["evidence"] > 0) | np.isinf(table["evidence"])
    if np.count_nonzero(is_kept) > _MOST_SENDERS:
        is_kept[np.argsort(-np.abs(table["evidence"]), kind="stable")[_MOST_SENDERS:]] = False
    kept: Records = table[is_kept]
    return kept


def scanning(table: Records, index: int, limit: float) -> Floats:
    """Each sender's evidence over the limit, or 0 if it has paused for longer than is its way."""
    pace = (table["latest"] + 1 - table["began"]) / np.maximum(table["bins"], 1)
    is_active = index - table["latest"] < _ABOVE_RECURRING * pace - 1
    return np.where(is_active, np.maximum(table["evidence"], 0) / limit, 0)
