"""The edges behind a stream's totals: given by its options, or estimated from the totals."""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.network_rate.options import NetworkRateOptions
from tocsin_detectors.network_rate.totals import Totals
from tocsin_detectors.traffic import NONE

# Up to 200 nodes every pair is an edge. Beyond that a pair's share of a total is too slight to
# matter to the test, and only the edges that are named somewhere are kept.
_MOST_PAIRS = 40_000
_PASSES = 60  # of EM; the rates only shape correlations, which need two digits


@dataclass(frozen=True)
class Edges:
    keys: Ints
    rates: Floats
    crossings: Ints


def names_in(options: NetworkRateOptions) -> set[str]:
    names = {*options.baseline, *options.routes}
    names.update(target for targets in options.baseline.values() for target in targets)
    names.update(name for route in options.routes.values() for edge in route for name in edge)
    return names


def given_edges(totals: Totals, options: NetworkRateOptions) -> Edges:
    pairs = [(source, target) for source, row in options.baseline.items() for target in row]
    rates = np.array([options.baseline[source][target] for source, target in pairs], np.float64)
    keys = totals.edge_keys(pairs)
    order = keys.argsort()
    crossed = [(*edge, via) for via, route in options.routes.items() for edge in route]
    ends = (totals.numbers([crossing[end] for crossing in crossed]) for end in range(3))
    return Edges(keys[order], rates[order], np.unique(totals.pack(*ends)))


def estimated_edges(totals: Totals, crossings: Ints, means: Floats) -> Edges:
    """Rates that reproduce the mean totals, by maximum-likelihood EM from even traffic."""
    source, target, _ = totals.unpack(totals.keys)
    outgoing, incoming = totals.sides()
    named = [
        totals.keys[(source != NONE) & (target != NONE)],
        totals.pack(*totals.unpack(crossings)[:2]),
    ]
    if outgoing.sum() * incoming.sum() <= _MOST_PAIRS:
        named.append(totals.pack(source[outgoing][:, None], target[incoming]).ravel())
    keys = np.unique(np.concatenate(named))
    incidence = totals.incidence(keys, crossings)
    shared = incidence.T.tocsr()
    counted = np.maximum(shared.sum(axis=1), 1)
    rates = np.ones(len(keys))
    for _pass in range(_PASSES):
        fitted = incidence @ rates
        rates *= shared @ np.divide(means, fitted, np.zeros(len(means)), where=fitted > 0) / counted
    return Edges(keys, rates, crossings)
