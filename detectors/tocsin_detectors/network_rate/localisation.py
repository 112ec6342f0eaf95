"""Finds the few edges that explain how the totals moved, and the ones that would do as well."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import Model
from tocsin_detectors.network_rate.correlation import Correlation
from tocsin_detectors.network_rate.totals import Totals, find

_MOST_TOTALS = 120  # the ones that moved furthest; the rest add little
_MOST_TRIED = 1500  # edges, those whose totals moved furthest
_MOST_ENDS = 15  # sources, and targets, whose pairs are tried even if they never had traffic
_MOST_EDGES, _MOST_RIVALS = 5, 4  # as many as someone will read
# These are in chi-square, or twice the log-likelihood.
_WORTH_NAMING = 12.0  # what an edge must explain, being the best of many
_AS_GOOD = 5.0  # a rival that falls short by less cannot be ruled out
_MINOR = 0.1  # of what the first edge explains: less is an error of the model


@dataclass(frozen=True)
class Suspect:
    key: int
    excess: float
    usual: float  # the edge's mean rate, which is an estimate unless it was given or observed
    rivals: list[int]


def localise(model: Model, excess: Floats, spread: Floats) -> tuple[list[Suspect], float]:
    """Suspects by forward selection, and the share of the evidence that they explain.

    A total that was missing throughout has NaN for its excess.
    """
    totals, scores = Totals.of(model), excess / spread
    seen = np.flatnonzero(~np.isnan(scores))
    ranked = seen[np.argsort(-np.abs(scores[seen]), kind="stable")[:_MOST_TOTALS]]
    edges = _candidates(model, ranked)
    incidence = totals.incidence(edges, model["crossings"])[ranked]
    counted = incidence.sum(axis=0)
    promise = np.abs(scores[ranked] @ incidence) / np.sqrt(np.maximum(counted, 1))
    touching = np.sort(np.argsort(-promise, kind="stable")[:_MOST_TRIED])
    touching = touching[counted[touching] > 0]
    if not len(touching):
        return [], 0.0
    edges, incidence = edges[touching], incidence[:, touching].toarray()
    root = np.linalg.cholesky(Correlation(model).among(ranked))
    columns = linalg.solve_triangular(root, incidence / spread[ranked, None], lower=True)
    target = linalg.solve_triangular(root, scores[ranked], lower=True)
    lengths = np.linalg.norm(columns, axis=0)
    columns /= lengths

    chosen: list[int] = []
    explained: list[float] = []
    while len(chosen) < _MOST_EDGES:
        gains = _gains(columns, target, chosen)
        if gains.max() < max(_WORTH_NAMING, _MINOR * max(explained, default=0)):
            break
        chosen.append(int(gains.argmax()))
        explained.append(float(gains.max()))
    if not chosen:
        return [], 0.0
    sizes = np.linalg.lstsq(columns[:, chosen], target)[0] / lengths[chosen]
    rates = np.append(model["rates"], [0, 0])[find(model["edges"], edges)]
    rivals = _rivals(totals, edges, columns, target, chosen)
    suspects = [
        Suspect(int(edges[at]), float(size), float(rates[at]), edges[others].tolist())
        for at, size, others in zip(chosen, sizes, rivals, strict=True)
    ]
    beyond_chance = max(float(target @ target) - len(target), sum(explained))
    return suspects, sum(explained) / beyond_chance


def _candidates(model: Model, ranked: Ints) -> Ints:
    totals = Totals.of(model)
    source, target, _ = totals.unpack(totals.keys[ranked])
    outgoing, incoming = (side[ranked] for side in totals.sides())
    pairs = totals.pack(source[outgoing][:_MOST_ENDS, None], target[incoming][:_MOST_ENDS])
    observed = totals.keys[ranked][(source >= 0) & (target >= 0)]
    routed = totals.pack(*totals.unpack(model["crossings"])[:2])
    return np.unique(np.concatenate([model["edges"], pairs.ravel(), observed, routed]))


def _gains(columns: Floats, target: Floats, chosen: list[int]) -> Floats:
    """How much of the target each column explains beyond the chosen ones."""
    basis = np.linalg.qr(columns[:, chosen])[0]
    left = 1 - ((basis.T @ columns) ** 2).sum(axis=0)
    pull = (target - basis @ (basis.T @ target)) @ columns
    return np.where(left > 1e-9, pull**2 / np.maximum(left, 1e-9), 0)


def _rivals(
    totals: Totals, edges: Ints, columns: Floats, target: Floats, chosen: list[int]
) -> list[list[int]]:
    def misfit(used: list[int]) -> float:
        sizes = np.linalg.lstsq(columns[:, used], target)[0]
        return float(((target - columns[:, used] @ sizes) ** 2).sum())

    rivals = []
    for edge in chosen:
        gains = _gains(columns, target, [other for other in chosen if other != edge])
        close = np.argsort(-gains, kind="stable")[: _MOST_RIVALS + 1].tolist()
        rivals.append([at for at in close if at != edge and gains[at] > gains[edge] - _AS_GOOD])
    # Node totals cannot tell a to b and c to d from a to d and c to b.
    source, end, _ = totals.unpack(edges[chosen])
    for one, two in combinations(range(len(chosen)), 2):
        swapped = find(edges, totals.pack(source[[one, two]], end[[two, one]])).tolist()
        if min(swapped) < 0 or set(swapped) & set(chosen):
            continue
        rest = [edge for at, edge in enumerate(chosen) if at not in (one, two)]
        if misfit(rest + swapped) < misfit(chosen) + _AS_GOOD:
            rivals[one].insert(0, swapped[0])
            rivals[two].insert(0, swapped[1])
    return [list(dict.fromkeys(each))[:_MOST_RIVALS] for each in rivals]
