"""The edge chart: how far each link stands above its own past and above its block's other links.

A block's score dilutes one edge among all its pairs. This chart does not.
"""

import math

import numpy as np
from scipy.special import log1p, ndtri, stdtrit

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import Model
from tocsin_detectors.mzip_sbm.limits import peak_limit
from tocsin_detectors.mzip_sbm.scores import blocks_of
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN, Links, Placed, find

_SMALL = 0.1  # the quantile of the values below which ratios mean little
_POOLED_BINS = 8  # an edge's variance starts as this many bins of everyone's
_LEAST_VARIANCE = 0.15**2  # of a log value, for edges that never vary
# However short the history, an edge alarms at ten times what its record would allow.
_CERTAIN = math.log(10)
_SPIKE = 4.0  # standard deviations above which a link teaches nothing more
_RUN_IN = 0.125  # the share of the history in which too many edges are new to say much
_LARGEST_LOG = 60.0  # its exponential still fits in the policy's single precision
_RECORD = 0.99  # as a quantile of the bins, since the highest may be events


def learn_edges(links: Links, placed: Placed, model: Model, rate: float, widening: float) -> Model:
    """Each edge's usual height, which is a log value, and the limit for `rate` alarms a bin."""
    keys, edge, times = np.unique(_keys(placed, model), return_inverse=True, return_counts=True)
    small = float(np.quantile(links.value, _SMALL)) if len(edge) else 1.0
    height = log1p(links.value / small)
    means, squares = _moments(edge, times, height)
    centre, overall = (means.mean(), height.var()) if len(edge) else (math.log(2), 0.0)
    within = max((squares.sum() + overall) / (len(edge) - len(keys) + 1), _LEAST_VARIANCE)
    between = max(overall - within, _LEAST_VARIANCE)

    def predict(count: Ints, mean: Floats, square: Floats) -> tuple[Floats, Floats]:
        trust = count * between / (count * between + within)
        own = (square + _POOLED_BINS * within) / (np.maximum(count - 1, 0) + _POOLED_BINS)
        variance = np.maximum(own, _LEAST_VARIANCE) + (1 - trust) * between
        return centre + trust * (mean - centre), np.sqrt(variance)

    # Real edges come and go, so the limit is set on each link as earlier bins predicted it.
    usual, scale = predict(*_moments_before(edge, times, height))
    peaks = np.zeros(links.bins)
    np.maximum.at(peaks, links.row, _above_peers(height - usual, links, placed, model) / scale)
    # A past spike must not deafen its edge to the next one.
    height = np.minimum(height, usual + _SPIKE * scale)
    del usual, scale
    means, squares = _moments(edge, times, height)
    peaks = peaks[int(_RUN_IN * links.bins) :]
    reach = -stdtrit(len(peaks) - 1, rate) * math.sqrt(1 + 1 / len(peaks))
    typical = float(np.median(peaks))
    spread = np.median(np.abs(peaks - typical)) / ndtri(0.75)
    floor = max(-ndtri(rate / max(len(edge) / links.bins, 1)), typical + reach * spread)
    limit = peak_limit(peaks, typical, rate)
    # The last entry, which UNKNOWN selects, is for an edge never seen.
    usual, scale = predict(np.append(times, 0), np.append(means, 0), np.append(squares, 0))
    certain = np.quantile(peaks, _RECORD, method="lower") * scale + _CERTAIN
    return {
        "edge_keys": keys,
        "edge_means": np.bincount(edge, small * np.expm1(height)) / links.bins,
        "edge_heights": usual,
        "edge_margins": np.minimum(widening * max(limit, floor) * scale, certain),
        "small": np.array(small),
    }


class EdgeChart:
    """The links of a batch of bins, each as a share of its limit."""

    def __init__(self, links: Links, placed: Placed, model: Model) -> None:
        self.links, self.small = links, float(model["small"])
        self.edge = find(model["edge_keys"], _keys(placed, model))
        excess = log1p(links.value / self.small) - model["edge_heights"][self.edge]
        self.margin = model["edge_margins"][self.edge]
        self.ratio = _above_peers(excess, links, placed, model) / self.margin
        self.starts = links.row.searchsorted(np.arange(links.bins + 1))

    def standing_out(
        self, row: int, least: float, most: int, accepted: dict[tuple[str, str, str], float]
    ) -> tuple[float, dict[int, float]]:
        """A bin's highest ratio, and those of up to `most` links over `least`, highest first.

        An edge whose rise has been `accepted` is measured from that value.
        """
        first = self.starts[row]
        ratio = self.ratio[first : self.starts[row + 1]]
        highest = float(ratio.max(initial=0))
        if highest < least:
            return highest, {}
        ratio = ratio.copy()
        for at in np.flatnonzero(ratio >= least) if accepted else ():
            if usual := accepted.get(self.links.named(first + at)):
                rise = math.log((self.links.value[first + at] + self.small) / (usual + self.small))
                ratio[at] = min(ratio[at], rise / self.margin[first + at])
        over = np.flatnonzero(ratio >= least)
        over = over[np.argsort(-ratio[over], kind="stable")[:most]]
        return max(float(ratio.max()), 0.0), dict(
            zip((first + over).tolist(), ratio[over].tolist(), strict=True)
        )

    def distance(self, link: int, ratio: float) -> float:
        """A link's ratio on a linear scale: the log makes a flood look only a little worse."""
        margin = float(self.margin[link])
        return math.expm1(min(ratio * margin, _LARGEST_LOG)) / math.expm1(min(margin, _LARGEST_LOG))


def edge_ends(keys: Ints, model: Model) -> tuple[Ints, Ints, Ints]:
    """The source, target and layer of each key."""
    pair, layer = np.divmod(keys, max(len(model["layers"]), 1))
    source, target = np.divmod(pair, max(len(model["nodes"]), 1))
    return source, target, layer


def _moments(edge: Ints, times: Ints, values: Floats) -> tuple[Floats, Floats]:
    """For each edge, the mean and the centred squares of its values."""
    means = np.bincount(edge, values) / times
    return means, np.bincount(edge, (values - means[edge]) ** 2).astype(float)


def _moments_before(edge: Ints, times: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """For each link, its edge's earlier values: their number, mean and centred squares."""
    order = np.argsort(edge, kind="stable")
    place, start = np.empty_like(order), (np.cumsum(times) - times)[edge]
    place[order] = np.arange(len(order))
    running = (np.append(0, np.cumsum(values[order] ** power)) for power in (1, 2))
    sums, squares = (each[place] - each[start] for each in running)
    place -= start
    means = sums / np.maximum(place, 1)
    return place, means, np.maximum(squares - sums * means, 0)


def _keys(placed: Placed, model: Model) -> Ints:
    pair = placed.source * len(model["nodes"]) + placed.target
    return np.where(placed.known, pair * len(model["layers"]) + placed.layer, UNKNOWN)


def _above_peers(excess: Floats, links: Links, placed: Placed, model: Model) -> Floats:
    """What rises with its whole block, as in a rush hour, is for the score charts."""
    group = links.row * (len(model["rates"]) + 1) + blocks_of(placed, model)
    peers = (np.bincount(group, excess)[group] - excess) / np.bincount(group)[group]
    above: Floats = excess - np.maximum(peers, 0)
    return above
