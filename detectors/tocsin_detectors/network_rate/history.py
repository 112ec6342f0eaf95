"""A stream's history as a table of bins by totals."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.contract import Setup
from tocsin_detectors.network_rate.edges import given_edges, names_in
from tocsin_detectors.network_rate.options import LARGEST_RATE, options_of
from tocsin_detectors.network_rate.totals import Totals, imbalances
from tocsin_detectors.traffic import NONE, Traffic

# A fit holds about twenty tables of this size. A larger history loses its oldest bins.
_MOST_CELLS = 2_500_000
_FEWEST_KEPT = 24  # bins
# A total is new if it would have been busy in this many of the bins before its first.
_NEW_AFTER = 8.0
_TELLING_ONES = 20  # among so many totals of one, a sender that reported zeros would have had some


@dataclass(frozen=True)
class History:
    totals: Totals
    index: Ints  # of the bins that have a total
    values: Floats  # above the floor. NaN is missing.
    floor: int  # the least that a reported total can be
    whole: bool  # whether all values are whole numbers
    balance: tuple[Floats, Floats]  # `imbalances` of the bins that have every node's totals


def tabulate(traffic: Traffic, setup: Setup) -> History:
    options, names, cells = options_of(setup), traffic.cells.names, traffic.cells.records
    index = traffic.index[traffic.seen]
    if len(cells) > _MOST_CELLS:  # Spares copies of bins that cannot be kept.
        kept = int(np.count_nonzero(index >= cells["index"][-_MOST_CELLS]))
        index = index[-max(kept, _FEWEST_KEPT) :]
        cells = traffic.cells.between(index[0], index[-1] + 1) if len(index) else cells[:0]
    cells = cells[np.isin(cells["index"], index)]
    totals = Totals.naming({*names, *names_in(options)})
    keys = totals.keys_of_cells(names, cells)
    totals = totals.holding(keys)
    totals = totals.holding(np.append(totals.keys, _implied_keys(totals, setup)))
    if not setup.absent_is_zero or not len(totals):
        index = np.unique(cells["index"])
    index = index[-max(_MOST_CELLS // max(len(totals), 1), _FEWEST_KEPT) :]
    start = int(cells["index"].searchsorted(index[0])) if len(index) else 0
    cells, keys = cells[start:], keys[start:]

    values = np.full((len(index), len(totals)), 0.0 if setup.absent_is_zero else np.nan)
    at = index.searchsorted(cells["index"]), totals.keys.searchsorted(keys)
    values[at] = np.minimum(cells["value"], LARGEST_RATE)
    of_nodes = np.logical_or(*totals.sides())
    complete = ~(np.isnan(values) & _reporting(values))[:, of_nodes].any(axis=1)
    imbalance, both = imbalances(cells, index)
    if setup.absent_is_zero and len(index):
        _forget_before_birth(values)
        index, values = (each[~np.isnan(values).all(axis=1)] for each in (index, values))
    whole = bool((cells["value"] % 1 == 0).all())
    floor = int(whole and not options.baseline and _omits_zeros(values))
    values -= floor
    return History(totals, index, values, floor, whole, (imbalance[complete], both[complete]))


def _omits_zeros(values: Floats) -> bool:
    """Whether counts are reported only from one up. That first count then says nothing."""
    return bool(np.count_nonzero(values == 1) >= _TELLING_ONES and not (values == 0).any())


def _reporting(values: Floats) -> Bools:
    """Whether each bin lies between a total's first report and its last."""
    seen = ~np.isnan(values)
    return np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]


def _implied_keys(totals: Totals, setup: Setup) -> Ints:
    """The totals of the baseline's nodes, on each side that the stream reports at all."""
    source, target, _ = totals.unpack(given_edges(totals, options_of(setup)).keys)
    sides = totals.pack(source, NONE), totals.pack(NONE, target)
    pairs = zip(sides, totals.sides(), strict=True)
    return np.concatenate([keys if reported.any() else keys[:0] for keys, reported in pairs])


def _forget_before_birth(values: Floats) -> None:
    """The zeros from before a node joined say nothing about its level."""
    busy = values > 0
    first = busy.argmax(axis=0)
    is_new = first * (busy.sum(axis=0) - 1) / (len(values) - first) > _NEW_AFTER
    values[(np.arange(len(values))[:, None] < first) & is_new] = np.nan
