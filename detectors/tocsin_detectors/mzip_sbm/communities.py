"""Variational EM for the block model, and the choice of the number of communities (K).

Silent pairs are never visited: their weight is what the active pairs leave of a block's total.
"""

import math

import numpy as np
from scipy import sparse
from scipy.special import softmax

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.mzip_sbm.degrees import are_uneven, corrected_communities
from tocsin_detectors.mzip_sbm.law import Law, first_guess
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN, Snapshots
from tocsin_detectors.mzip_sbm.spectral import cluster, embed

# With a long history ICL splits real communities without end, and each split dilutes the chart.
_MOST_CHOSEN = 6
_NODES_PER_COMMUNITY = 3  # the fewest, on average, that ICL may propose
# Active pairs that are enough to place the nodes, and then to estimate the laws.
_PAIRS_TO_PLACE, _PAIRS_PER_NODE, _PAIRS_TO_ESTIMATE = 3000, 40, 10_000
_PASSES, _STEPS_PER_PASS, _FINAL_STEPS = 8, 2, 20
_FIRST_UNASSIGNED = 0.1  # the share of a node's membership that the spectral start leaves open
_STILL = 0.01  # memberships that all move less than this have converged
_NEGLIGIBLE = 0.02  # a count vector with less weight in a block is not worth evaluating there


class _Tally:
    """How often each pair showed each distinct count vector. The last vector is silence."""

    def __init__(self, snapshots: Snapshots, nodes: int) -> None:
        counts, self.bins, self.nodes = snapshots.counts, snapshots.bins, nodes
        shape = (int(counts.max(initial=0)) + 1,) * counts.shape[1]
        codes, vector = np.unique(np.ravel_multi_index(tuple(counts.T), shape), return_inverse=True)
        self.vectors = np.column_stack(np.unravel_index(np.append(codes, 0), shape))
        pairs, pair = np.unique(snapshots.source * nodes + snapshots.target, return_inverse=True)
        self.source, self.target = np.divmod(pairs, max(nodes, 1))
        self.times = sparse.csr_array(
            (np.ones(len(pair)), (pair, vector)), (len(pairs), len(self.vectors))
        )

    def weighted(self, membership: Floats) -> tuple[Ints, Ints, Floats]:
        """Count vectors, their blocks, and the weight of each there."""
        sizes, receivers = membership.sum(axis=0), membership[self.target]
        mass = np.hstack(
            [self.times.T @ (receivers * sender[self.source, None]) for sender in membership.T]
        )
        pairs = np.outer(sizes, sizes) - membership.T @ membership
        mass[-1] = np.maximum(self.bins * pairs.ravel() - mass.sum(axis=0), 0)
        vector, block = np.nonzero(mass > _NEGLIGIBLE)
        return self.vectors[vector], np.ascontiguousarray(block), mass[vector, block]

    def reassigned(self, membership: Floats, law: Law) -> Floats:
        """The E-step, for all nodes at once."""
        count, sizes = membership.shape[1], membership.sum(axis=0)
        evidence = np.tile(np.log(sizes / self.nodes + np.finfo(float).tiny), (self.nodes, 1))
        silence = np.empty((count, count))
        for sender, receiver in np.ndindex(count, count):
            block = np.full(len(self.vectors), sender * count + receiver)
            log_density = law.log_density(self.vectors, block)
            silence[sender, receiver] = log_density[-1]
            gain = self.times @ (log_density - log_density[-1])
            sent = gain * membership[self.target, receiver]
            received = gain * membership[self.source, sender]
            evidence[:, sender] += np.bincount(self.source, sent, self.nodes)
            evidence[:, receiver] += np.bincount(self.target, received, self.nodes)
        evidence += self.bins * (sizes - membership) @ (silence + silence.T)
        updated: Floats = softmax(evidence, axis=1)
        return updated

    def law(self, membership: Floats, steps: int) -> Law:
        """The M-step."""
        rows = self.weighted(membership)
        law = first_guess(*rows, membership.shape[1] ** 2)
        for _ in range(steps):
            law = law.improved(*rows)
        return law

    def icl(self, labels: Ints, law: Law, count: int) -> float:
        """The integrated classification likelihood."""
        vectors, block, mass = self.weighted(np.eye(count)[labels])
        fit = mass @ law.log_density(vectors, block)
        fit += np.log(np.bincount(labels)[labels] / self.nodes).sum()
        per_block = law.layers + 1 if law.layers > 1 else 1  # half its free parameters
        penalty = count**2 * per_block * math.log(self.bins * self.nodes * (self.nodes - 1))
        return float(fit - penalty - (count - 1) / 2 * math.log(self.nodes))


def find_communities(
    snapshots: Snapshots, nodes: int, count: int | None, rng: np.random.Generator
) -> Ints:
    """Each node's community, numbered from the largest. None is empty."""
    most = min(count, nodes) if count else min(_MOST_CHOSEN, nodes // _NODES_PER_COMMUNITY)
    if most < 2:
        return np.zeros(nodes, np.int64)
    tally = _Tally(snapshots.sample(max(_PAIRS_TO_PLACE, _PAIRS_PER_NODE * nodes), rng), nodes)
    embedding = embed(snapshots.graph(np.log1p(snapshots.counts).sum(axis=1), nodes), most, rng)
    counts = range(most if count else 1, most + 1)
    best, chosen, setbacks = -np.inf, np.zeros(nodes, np.int64), 0
    for tried in counts:
        start = np.eye(tried)[cluster(embedding, tried, rng)]
        membership = (1 - _FIRST_UNASSIGNED) * start + _FIRST_UNASSIGNED / tried
        labels, law = _converge(tally, membership, np.ones(nodes, bool))
        quality = tally.icl(labels, law, tried)
        if quality > best:
            best, chosen, setbacks = quality, labels, 0
        elif (setbacks := setbacks + 1) == 2:  # one may be a poor start
            break
    if are_uneven(snapshots, chosen):
        chosen = corrected_communities(snapshots, nodes, counts, rng)
    _, chosen, sizes = np.unique(chosen, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[chosen]


def complete_communities(snapshots: Snapshots, given: Ints, rng: np.random.Generator) -> Ints:
    """The given labels, with each UNKNOWN one replaced by the community that fits it best."""
    free, count = given == UNKNOWN, int(given.max()) + 1
    if not free.any():
        return given
    pairs = max(_PAIRS_TO_PLACE, _PAIRS_PER_NODE * len(given))
    membership = np.where(free[:, None], 1 / count, np.eye(count)[given])
    return _converge(_Tally(snapshots.sample(pairs, rng), len(given)), membership, free)[0]


def estimate_law(snapshots: Snapshots, labels: Ints, count: int, rng: np.random.Generator) -> Law:
    tally = _Tally(snapshots.sample(_PAIRS_TO_ESTIMATE * count, rng), len(labels))
    return tally.law(np.eye(count)[labels], _FINAL_STEPS)


def _converge(tally: _Tally, membership: Floats, free: Bools) -> tuple[Ints, Law]:
    for _ in range(_PASSES):
        law = tally.law(membership, _STEPS_PER_PASS)
        before = membership
        membership = np.where(free[:, None], tally.reassigned(membership, law), membership)
        if np.abs(membership - before).max() < _STILL:
            break
    labels = membership.argmax(axis=1)
    return labels, tally.law(np.eye(membership.shape[1])[labels], _STEPS_PER_PASS)
