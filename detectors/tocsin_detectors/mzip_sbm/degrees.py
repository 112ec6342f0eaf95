"""Communities where some nodes are far busier than others: the degree-corrected block model.

The plain model can explain a busy node only by its community. It sorts such a network into ranks
of activity, whose borders are arbitrary, and misses who talks to whom. Here each node has its own
rates of sending and receiving (Karrer and Newman, 2011).
"""

import math

import numpy as np
from scipy import sparse
from scipy.special import softmax, xlogy

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.mzip_sbm.snapshots import Snapshots
from tocsin_detectors.mzip_sbm.spectral import cluster, embed

# Degrees are uneven at this many times a Poisson variance. No one node adds more than the second.
_UNEVEN, _LONE_NODE = 2.0, 16.0
_STARTS, _PASSES, _STILL = 3, 30, 0.01
_SETBACKS = 2  # larger numbers of communities to try after the best, as one may start badly
_PSEUDO_TIES = 0.5  # keeps an empty block's rate off zero


def are_uneven(snapshots: Snapshots, labels: Ints) -> bool:
    """Whether nodes of one community differ in how often they are active."""
    degree = np.bincount(np.append(snapshots.source, snapshots.target), minlength=len(labels))
    groups = np.unique(labels)
    usual = np.array([np.median(degree[labels == each]) for each in groups])
    usual = np.maximum(usual[groups.searchsorted(labels)], 1)
    return bool(np.minimum((degree - usual) ** 2 / usual, _LONE_NODE).mean() > _UNEVEN)


def corrected_communities(
    snapshots: Snapshots, nodes: int, counts: range, rng: np.random.Generator
) -> Ints:
    """The labels with the most evidence, among those for each number of communities in `counts`."""
    ties = snapshots.graph(np.ones(len(snapshots.row)), nodes)
    # A pair that is active again and again is one tie, not new evidence in each bin.
    ties.data = np.log1p(ties.data)
    ties.data *= ties.data.sum() / (ties.data**2).sum()  # a sum's variance is now about its mean
    embedding = embed(ties, counts[-1], rng)
    best, chosen = -np.inf, np.zeros(nodes, np.int64)
    for count in counts:
        if count > max(counts[0], chosen.max() + 1 + _SETBACKS):
            break
        # A node's direction tells its community, and its length only its degree.
        points = embedding[:, :count]
        points = points / (np.linalg.norm(points, axis=(1, 2), keepdims=True) + 1e-12)
        for _ in range(_STARTS):
            membership = _converge(ties, np.eye(count)[cluster(points, count, rng)])
            if (quality := _evidence(ties, membership)) > best:
                best, chosen = quality, membership.argmax(axis=1)
    return chosen


def _affinities(between: Floats) -> Floats:
    """Each block's ties, over what its nodes' degrees alone would give it."""
    expected = np.outer(between.sum(axis=1), between.sum(axis=0)) / between.sum()
    affinities: Floats = (between + _PSEUDO_TIES) / (expected + _PSEUDO_TIES)
    return affinities


def _converge(ties: sparse.csr_array, membership: Floats) -> Floats:
    for _ in range(_PASSES):
        sent, received = ties @ membership, ties.T @ membership
        affinity = np.log(_affinities(membership.T @ sent))
        evidence = sent @ affinity.T + received @ affinity + np.log(membership.sum(axis=0) + 1)
        change = softmax(evidence, axis=1) - membership
        membership = membership + change / 2  # whole steps, taken by all at once, can oscillate
        if np.abs(change).max() < _STILL:
            break
    return membership


def _evidence(ties: sparse.csr_array, membership: Floats) -> float:
    """The penalised variational bound. ICL would also charge for each quiet node's vagueness."""
    nodes, count = membership.shape
    between, sizes = membership.T @ (ties @ membership), membership.sum(axis=0)
    fit = (between * np.log(_affinities(between))).sum() + xlogy(sizes, sizes / nodes).sum()
    fit -= xlogy(membership, membership).sum()
    penalty = (count - 1) ** 2 * math.log(ties.nnz) + (count - 1) * math.log(nodes)
    return float(fit - penalty / 2)
