"""From a history to a model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import Model, Setup, TooLittleHistoryError
from tocsin_detectors.mzip_sbm.arrivals import learn_arrivals
from tocsin_detectors.mzip_sbm.baseline import learn_baseline
from tocsin_detectors.mzip_sbm.bursts import NO_BURSTS, learn_bursts
from tocsin_detectors.mzip_sbm.communities import (
    complete_communities,
    estimate_law,
    find_communities,
)
from tocsin_detectors.mzip_sbm.edges import learn_edges
from tocsin_detectors.mzip_sbm.limits import EDGE_SHARE, learn_limits
from tocsin_detectors.mzip_sbm.losses import learn_steady_edges
from tocsin_detectors.mzip_sbm.newcomers import admit, stranger_allowance
from tocsin_detectors.mzip_sbm.options import options_of
from tocsin_detectors.mzip_sbm.profile import seasons_of
from tocsin_detectors.mzip_sbm.scores import layout, measure, score_bases, total_weights
from tocsin_detectors.mzip_sbm.snapshots import (
    UNKNOWN,
    Links,
    Placed,
    Snapshots,
    learn_vocabulary,
    narrow,
)
from tocsin_detectors.mzip_sbm.turnover import least_drift, novelty
from tocsin_detectors.traffic import Cells, Traffic

_FEWEST_BINS = 8
_FORMER_BINS = 100  # they give a level to an eighth of the noise
_MOST_CELLS = 5_000_000  # about a gigabyte while fitting


def fit_model(history: Traffic, setup: Setup, seed: int) -> Model:
    """From the whole history, or from the latest regime alone if that is unlike the rest."""
    history = _affordable(history)
    model, is_stale = fit_whole(history, setup, seed)
    latest = history.index >= model["regime_began"]
    if not is_stale or history.seen[latest].sum() < _FEWEST_BINS:
        return model
    model, earlier = fit_whole(history.part(latest), setup, seed)[0], history.seen & ~latest
    earlier[: np.flatnonzero(earlier)[-_FORMER_BINS:][0]] = False
    return {**model, "former_level": _level_of(history.part(earlier), model, setup)}


def _level_of(traffic: Traffic, model: Model, setup: Setup) -> Floats:
    """In the terms of a model that has not seen it."""
    links, season = Links.of(traffic), seasons_of(model).of(setup.grid, traffic.index)
    vectors = measure(links, Placed.of(links, model), model, NO_BURSTS)[0]
    return np.asarray(np.median(vectors - model["profile"][season], axis=0))


def fit_whole(history: Traffic, setup: Setup, seed: int) -> tuple[Model, bool]:
    """A model of every bin, and whether it suits the latest regime badly."""
    links, options, rng = Links.of(history), options_of(setup), np.random.default_rng(seed)
    if links.bins < _FEWEST_BINS:
        raise TooLittleHistoryError(f"{links.bins} bins have data, and {_FEWEST_BINS} must")
    index = history.index[history.seen]
    links, joined = admit(links, index, setup.settle)
    # The past says less of an edge's future, or of the next newcomers, where edges keep changing.
    model, new = learn_vocabulary(links), novelty(links)
    placed = Placed.of(links, model)
    snapshots = Snapshots.of(links, placed, model)
    labels, names = _communities(snapshots, model["nodes"], options.communities, rng)
    sizes = np.bincount(labels, minlength=len(names))
    law = estimate_law(snapshots, labels, len(names), rng)
    model["total_weights"] = total_weights(snapshots, options.watch)
    model |= learn_bursts(snapshots, len(labels))
    del snapshots
    model |= {
        "labels": labels,
        "communities": narrow(names),
        "sizes": sizes,
        "rates": law.rates,
        "weights": law.weights,
        "bases": score_bases(law, sizes, options.watch, rng),
        "strangers": np.array((1 + new) * stranger_allowance(links)),
    }
    model |= learn_edges(links, placed, model, setup.false_alarms * EDGE_SHARE, 1 + new / 2)
    model |= learn_arrivals(links, setup, 1 + new)
    model |= learn_steady_edges(links, index, setup)
    drift = least_drift(links)
    vectors, (scores, volumes, _) = measure(links, placed, model, NO_BURSTS)[0], layout(model)
    baseline = learn_baseline(vectors, scores, volumes, index, joined, drift, setup)
    width = model["bases"].shape[1]
    limits = learn_limits(
        baseline.residuals, baseline.normal, width, setup.false_alarms, options.mewma
    )
    return model | baseline.arrays | {"limits": limits}, baseline.is_stale


def _affordable(history: Traffic) -> Traffic:
    """The latest bins that fit in memory, and never too few."""
    cells, seen = history.cells, history.index[history.seen]
    if len(cells.records) <= _MOST_CELLS or len(seen) <= _FEWEST_BINS:
        return history
    first = min(cells.records["index"][-_MOST_CELLS - 1] + 1, seen[-_FEWEST_BINS])
    kept, records = history.index >= first, cells.between(first, history.index[-1] + 1)
    return Traffic(history.index[kept], history.seen[kept], Cells(cells.names, records))


def _communities(
    snapshots: Snapshots,
    nodes: NDArray[Any],
    wanted: int | dict[str, str] | None,
    rng: np.random.Generator,
) -> tuple[Ints, list[str]]:
    """Each node's community, and the communities' names."""
    if isinstance(wanted, dict):
        if names := sorted({wanted[node] for node in nodes.tolist() if node in wanted}):
            given = [names.index(wanted[x]) if x in wanted else UNKNOWN for x in nodes.tolist()]
            return complete_communities(snapshots, np.array(given), rng), names
        wanted = None
    labels = find_communities(snapshots, len(nodes), wanted, rng)
    if not labels.any():
        return labels, ["the network"]
    # Numbers would change from fit to fit. The busiest member is a name that a reader knows.
    activity = np.bincount(np.append(snapshots.source, snapshots.target), minlength=len(nodes))
    leaders = [np.where(labels == each, activity, -1).argmax() for each in range(labels.max() + 1)]
    return labels, [f"{nodes[leader]}'s group" for leader in leaders]
