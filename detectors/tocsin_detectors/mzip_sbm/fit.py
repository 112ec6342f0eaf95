"""From a history to a model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Ints
from tocsin_detectors.contract import Model, Setup, TooLittleHistoryError
from tocsin_detectors.mzip_sbm.baseline import learn_baseline
from tocsin_detectors.mzip_sbm.communities import (
    complete_communities,
    estimate_law,
    find_communities,
)
from tocsin_detectors.mzip_sbm.edges import learn_edges
from tocsin_detectors.mzip_sbm.limits import EDGE_SHARE, learn_limits
from tocsin_detectors.mzip_sbm.options import options_of
from tocsin_detectors.mzip_sbm.scores import layout, measure, score_bases
from tocsin_detectors.mzip_sbm.snapshots import (
    UNKNOWN,
    Links,
    Placed,
    Snapshots,
    learn_vocabulary,
    narrow,
)
from tocsin_detectors.traffic import Traffic

FEWEST_BINS = 8
# Strangers may always have this share of a busy bin's links, and a few besides.
_STRANGER_SHARE, _FEW_LINKS = 0.15, 2
_RECENT = 0.25  # the share of the history whose newcomers show how many to expect
_MISSED_BINS = 12  # a node that would have been active this often before it was first seen is new
_NOTICEABLE = 0.02  # the share of the links at which a new node moves the level


def fit_model(history: Traffic, setup: Setup, seed: int) -> Model:
    links, options, rng = Links.of(history), options_of(setup), np.random.default_rng(seed)
    if links.bins < FEWEST_BINS:
        raise TooLittleHistoryError(f"{links.bins} bins have data, and {FEWEST_BINS} must")
    model = learn_vocabulary(links)
    placed = Placed.of(links, model)
    snapshots = Snapshots.of(links, placed, model)
    labels, names = _communities(snapshots, model["nodes"], options.communities, rng)
    sizes = np.bincount(labels, minlength=len(names))
    law = estimate_law(snapshots, labels, len(names), rng)
    del snapshots
    strangers, joined = _newcomers(links, placed, len(labels))
    model |= {
        "labels": labels,
        "communities": narrow(names),
        "sizes": sizes,
        "rates": law.rates,
        "weights": law.weights,
        "bases": score_bases(law, sizes, options.watch, rng),
        "strangers": np.array(strangers),
    }
    model |= learn_edges(links, placed, model, setup.false_alarms * EDGE_SHARE)
    vectors, (scores, volumes, _) = measure(links, placed, model), layout(model)
    baseline = learn_baseline(vectors, scores, volumes, history.index[history.seen], joined, setup)
    limits = learn_limits(baseline.residuals, baseline.normal, setup.false_alarms, options.mewma)
    return model | baseline.arrays | {"limits": limits}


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
        return labels, ["everyone"]
    # Numbers would change from fit to fit. The busiest member is a name that a reader knows.
    activity = np.bincount(np.append(snapshots.source, snapshots.target), minlength=len(nodes))
    leaders = [np.where(labels == each, activity, -1).argmax() for each in range(labels.max() + 1)]
    return labels, [f"{nodes[leader]}'s group" for leader in leaders]


def _newcomers(links: Links, placed: Placed, nodes: int) -> tuple[float, int]:
    """How many strangers' links a bin may have, and the row where a busy node last joined."""
    first, activity = np.full(nodes, links.bins), np.zeros(nodes)
    for ends in (placed.source, placed.target):
        np.minimum.at(first, ends, links.row)
        activity += np.bincount(ends, minlength=nodes)
    per_bin = np.bincount(links.row, minlength=links.bins)
    late = np.maximum(first[placed.source], first[placed.target]) >= (1 - _RECENT) * links.bins
    recent = np.bincount(links.row[late], minlength=links.bins).max()
    allowed = _FEW_LINKS + max(_STRANGER_SHARE * np.quantile(per_bin, 0.9), recent)
    share = activity / np.maximum(np.cumsum(per_bin[::-1])[::-1][first], 1)
    missed = np.minimum(share * (np.cumsum(per_bin) - per_bin)[first], first)
    is_new = (missed > _MISSED_BINS) & (share > _NOTICEABLE) & (activity > _MISSED_BINS)
    return float(allowed), int(first[is_new].max(initial=0))
