"""The paper's setting: Poisson edges with known baseline rates, seen through sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.network_rate.totals import Sparse


@dataclass(frozen=True)
class Network:
    """Totals are in this order: outgoing, incoming, interior, directly observed edges.

    >>> network = Network.of([(0, 1), (1, 0)], [4, 1], routes=[[0, 1]], observed=[1])
    >>> network.totals(network.baseline).tolist()
    [4.0, 1.0, 1.0, 4.0, 5.0, 1.0]
    """

    incidence: Sparse  # (A) 0 or 1, totals by edges
    baseline: Floats  # (b) each edge's rate per bin
    observed: Ints  # the edges that the last totals count alone

    @classmethod
    def of(
        cls,
        edges: ArrayLike,
        baseline: ArrayLike,
        routes: Sequence[Sequence[int]] = (),
        observed: Sequence[int] = (),
    ) -> "Network":
        """From (source, target) pairs of nodes numbered from 0, and their rates.

        A route lists the edges that cross one interior node, by their place in `edges`, as does
        `observed`. An edge that may appear must be listed, with a rate of 0.
        """
        ends, rates = np.asarray(edges, np.int64), np.asarray(baseline, np.float64)
        if rates.ndim != 1 or ends.shape != (len(rates), 2) or not len(rates) or ends.min() < 0:
            raise ValueError("edges are pairs of node numbers from 0, with one rate for each")
        if not (np.isfinite(rates) & (rates >= 0)).all():
            raise ValueError("a baseline rate is finite and not negative")
        seen = np.asarray(observed, np.int64)
        if len(np.unique(seen)) < len(seen):
            raise ValueError("an observed edge is listed twice")
        nodes, every = int(ends.max()) + 1, np.arange(len(rates))
        crossing = [np.unique(np.asarray(route, np.int64)) for route in routes]
        columns = np.concatenate([every, every, *crossing, seen])
        if columns.min() < 0 or columns.max() >= len(rates):
            raise ValueError(f"routes and observed name edges by place, 0 to {len(rates) - 1}")
        sizes = np.array([*map(len, crossing), *[1] * len(seen)], np.int64)
        rest = 2 * nodes + np.repeat(np.arange(len(sizes)), sizes)
        rows = np.concatenate([ends[:, 0], nodes + ends[:, 1], rest])
        shape = 2 * nodes + len(sizes), len(rates)
        return cls(sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape), rates, seen)

    def totals(self, traffic: Floats) -> Floats:
        """What is seen of traffic by edge, or of each row of it."""
        return np.asarray((self.incidence @ traffic.T).T)

    def samples(self, means: ArrayLike, bins: int = 1) -> Floats:
        """Mean totals, checked, with one row for each sample."""
        rows, wanted = np.atleast_2d(np.asarray(means, np.float64)), self.incidence.shape[0]
        if rows.ndim != 2 or rows.shape[1] != wanted:
            raise ValueError(f"this network has {wanted} totals, not {rows.shape[-1]}")
        if not (np.isfinite(rows) & (rows >= 0)).all() or bins < 1:
            raise ValueError("mean totals are finite and not negative, over at least one bin")
        return rows

    def null_means(self, bins: int, draws: int, seed: int) -> Floats:
        """Mean totals of traffic that keeps to the baseline."""
        size = draws, len(self.baseline)
        return self.totals(np.random.default_rng(seed).poisson(bins * self.baseline, size) / bins)
