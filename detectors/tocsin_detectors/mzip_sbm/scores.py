"""Each bin as a vector: the blocks' whitened scores, and the plain sums that explain them.

The vector holds 2M + 2 scores for each block, then one for strangers: the nodes and layers that
the model does not know. Two totals for the whole network end the scores. Then come the blocks'
volumes, and then their numbers of active pairs. In both of those, strangers are one more block.
"""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Model
from tocsin_detectors.mzip_sbm.bursts import Bursts, pair_weights
from tocsin_detectors.mzip_sbm.law import Law, sums_by
from tocsin_detectors.mzip_sbm.options import Watched
from tocsin_detectors.mzip_sbm.snapshots import Links, Placed, Snapshots

KINDS = ("density", "intensity", "coupling")
# A small change in every block is lost among many scores, and plain in the totals: of the active
# pairs, and of their counts.
TOTALS = 2
_DRAWS = 1000  # of each component. The history corrects the few percent of error that remain.
# Each component counts as occurring this much more often, so a rare pair alone proves little.
_PSEUDO_PAIRS = 0.25
# The most standard deviations that one pair can move its block. Real edges come in bursts that
# the law calls impossible, and a lone edge is for the edge chart.
_LONE_PAIR = 1.0
_LINKS_AT_ONCE = 50_000  # more would outgrow the cache, and take memory besides
_DEGENERATE = 1e-8  # the share of a direction's variance below which earlier ones explain it


def information(law: Law, block: int, mass: Floats, rng: np.random.Generator) -> Floats:
    """The expected information of pairs that fall `mass` times in each component."""
    component = np.repeat(np.arange(len(mass)), _DRAWS)
    blocks = np.full(len(component), block)
    scores = law.scores(law.draw(blocks, component, rng), blocks)
    return (scores.T * mass[component]) @ scores / _DRAWS


def kinds_of(layers: int) -> Ints:
    """Which of KINDS each of a block's whitened scores measures."""
    return np.repeat(np.arange(len(KINDS)), [1, layers, layers + 1])


def block_pairs(sizes: Ints) -> Ints:
    pairs: Ints = (np.outer(sizes, sizes) - np.diag(sizes)).ravel()
    return pairs


def score_bases(law: Law, sizes: Ints, watch: Watched, rng: np.random.Generator) -> Floats:
    """For each block, the matrix that whitens its score into density, intensity and coupling."""
    layers, width = law.layers, 2 * law.layers + 2
    bases = np.zeros((len(law.rates), width, width))
    for block, pairs in enumerate(block_pairs(sizes)):
        weights = law.weights[block]
        # Density takes weight from silence and shares it among the rest as they stand.
        density = np.concatenate([np.zeros(layers + 1), [weights[0] - 1], weights[1:-1]])
        directions = np.vstack([density, np.delete(np.eye(width), layers + 1, axis=0)])
        if watch != "all":
            is_rate = np.isin(np.arange(width), np.arange(1, layers + 2))
            directions[is_rate != (watch == "rates")] = 0
        if pairs:
            mass = pairs * weights + _PSEUDO_PAIRS * (weights > 0)
            bases[block] = _orthonormal(directions, information(law, block, mass, rng))
    return bases


def _orthonormal(directions: Floats, metric: Floats) -> Floats:
    """Gram-Schmidt. A direction that adds nothing becomes zero."""
    basis = np.zeros_like(directions)
    for at, direction in enumerate(directions):
        rest = direction - (basis @ metric @ direction) @ basis
        variance = rest @ metric @ rest
        if variance > _DEGENERATE * (direction @ metric @ direction):
            basis[at] = rest / np.sqrt(variance)
    return basis


def total_weights(snapshots: Snapshots, watch: Watched) -> Floats:
    """Factors that give the totals a variance of 1 if active pairs come as a Poisson process."""
    squares = np.array([len(snapshots.row), (snapshots.counts.sum(axis=1) ** 2).sum()])
    weights: Floats = (watch == "all") / np.sqrt(squares / snapshots.bins + 1)
    return weights


def blocks_of(placed: Placed, model: Model) -> Ints:
    """Each link's block. Strangers' links are in one after the last."""
    count, labels, known = len(model["sizes"]), model["labels"], placed.known
    block = np.full(len(known), count**2)
    block[known] = labels[placed.source[known]] * count + labels[placed.target[known]]
    return block


def measure(links: Links, placed: Placed, model: Model, bursts: Bursts) -> tuple[Floats, Bursts]:
    """One vector for each bin, given the bursts of the bin before, and those of the last.

    No sum here depends on which other bins are in the batch.
    """
    if len(links.row) > _LINKS_AT_ONCE and links.bins > 1:
        first, second = links.rows(0, links.bins // 2), links.rows(links.bins // 2, links.bins)
        early, bursts = measure(first, Placed.of(first, model), model, bursts)
        late, bursts = measure(second, Placed.of(second, model), model, bursts)
        return np.vstack([early, late]), bursts
    law, bases = Law(model["rates"], model["weights"]), model["bases"]
    snapshots, labels = Snapshots.of(links, placed, model), model["labels"]
    bins, (blocks, width, _) = links.bins, bases.shape
    block = labels[snapshots.source] * len(model["sizes"]) + labels[snapshots.target]
    group = snapshots.row * blocks + block
    active = np.bincount(group, minlength=bins * blocks).reshape(bins, blocks)
    silence = law.scores(np.zeros((blocks, law.layers), np.int64), np.arange(blocks))
    silence = _whitened(silence, np.arange(blocks), bases)
    weights, bursts = pair_weights(snapshots, model, bursts)
    gains = _whitened(law.scores(snapshots.counts, block), block, bases) - silence[block]
    white = sums_by(group, gains * weights[:, None], bins * blocks).reshape(bins, blocks, width)
    white += block_pairs(model["sizes"])[:, None] * silence

    strangers, allowed = np.bincount(links.row[~placed.known], minlength=bins), model["strangers"]
    group = links.row * (blocks + 1) + blocks_of(placed, model)
    volume = np.bincount(group, links.value, bins * (blocks + 1)).reshape(bins, blocks + 1)
    intrusion = 2 * np.maximum(np.sqrt(strangers) - np.sqrt(allowed), 0)  # Poisson's unit variance
    counted = np.column_stack([weights, weights * snapshots.counts.sum(axis=1)])
    totals = sums_by(snapshots.row, counted, bins) * model["total_weights"]
    parts = [white.reshape(bins, blocks * width), intrusion, totals, volume, active, strangers]
    return np.column_stack(parts), bursts


@kernel
def _whitened(scores: Floats, block: Ints, bases: Floats) -> Floats:
    """What each pair adds to its block's whitened score, within the bound.

    A matrix product would round differently in batches of different sizes.
    """
    white = np.zeros_like(scores)
    for row in range(len(scores)):
        squares = 0.0
        for axis in range(scores.shape[1]):
            for parameter in range(scores.shape[1]):
                white[row, axis] += bases[block[row], axis, parameter] * scores[row, parameter]
            squares += white[row, axis] ** 2
        for axis in range(scores.shape[1]):
            white[row, axis] /= max(np.sqrt(squares) / _LONE_PAIR, 1.0)
    return white


def layout(model: Model) -> tuple[slice, slice, slice]:
    """Where a bin's vector has its scores, its volumes and its active pairs."""
    blocks, width, _ = model["bases"].shape
    scores = blocks * width + 1 + TOTALS
    return slice(scores), slice(scores, scores + blocks + 1), slice(scores + blocks + 1, None)
