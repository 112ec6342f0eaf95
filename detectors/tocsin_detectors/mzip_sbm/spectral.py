"""A first guess at the communities, from the leading singular vectors of the graph."""

import numpy as np
from scipy import sparse

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.mzip_sbm.law import sums_by

# Subspace iteration takes a fixed time and, unlike ARPACK, cannot fail to converge.
_SPARE_VECTORS, _POWER_STEPS = 8, 12
_RESTARTS, _LLOYD_STEPS = 6, 20


def embed(graph: sparse.csr_array, rank: int, rng: np.random.Generator) -> Floats:
    """For each node and singular value, its place as a sender and as a receiver."""
    nodes = graph.shape[0]
    # Adding the mean degree keeps nearly silent nodes from taking the leading vectors.
    sent, received = (
        sparse.diags_array((degree + degree.mean()) ** -0.5)
        for degree in (graph.sum(axis=1), graph.sum(axis=0))
    )
    graph = sent @ graph @ received
    span = rng.normal(size=(nodes, min(rank + _SPARE_VECTORS, nodes)))
    for _ in range(_POWER_STEPS):
        span = np.linalg.qr(graph @ (graph.T @ span))[0]
    right, values, left = np.linalg.svd(graph.T @ span, full_matrices=False)
    return np.stack([span @ left.T * values, right * values], axis=2)[:, :rank]


def cluster(embedding: Floats, communities: int, rng: np.random.Generator) -> Ints:
    """The best of several runs of k-means."""
    points = embedding[:, :communities].reshape(len(embedding), -1)
    runs = [_k_means(points, communities, rng) for _ in range(_RESTARTS)]
    return min(runs, key=lambda run: run[0])[1]


def _k_means(points: Floats, count: int, rng: np.random.Generator) -> tuple[float, Ints]:
    centres = points[[rng.integers(len(points))]]
    while len(centres) < count:
        reach = np.cumsum(_distances(points, centres).min(axis=1))
        centres = np.vstack([centres, points[reach.searchsorted(rng.random() * reach[-1])]])
    labels = np.full(len(points), -1)
    for _ in range(_LLOYD_STEPS):
        distances = _distances(points, centres)
        before, labels = labels, distances.argmin(axis=1)
        if (labels == before).all():
            break
        sizes = np.maximum(np.bincount(labels, minlength=count), 1)
        centres = sums_by(labels, points, count) / sizes[:, None]
    return float(distances.min(axis=1).sum()), labels


def _distances(points: Floats, centres: Floats) -> Floats:
    squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    distances: Floats = np.maximum(squares - 2 * points @ centres.T, 0)
    return distances
