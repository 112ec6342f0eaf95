"""Chooses columns and bandwidths by how well they tell held-out data from contaminants."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.scann.curve import share_above

# In standard deviations. The widest gives little more than the distance from the middle.
_BANDWIDTHS = np.geomspace(0.03, 2, 13)
# Of the bandwidths that are this close to the best AUC, the widest is taken: it varies least,
# and does not let a few similar outliers hide each other.
_AS_GOOD = 0.002
_WORTH_DROPPING = 0.002  # the gain in AUC
_FURTHEST = 1e6  # keeps squares within single precision
_LOWEST_EXPONENT = -60.0  # subnormal numbers are slow


@dataclass(frozen=True)
class Contest:
    """Data and then points drawn from the box, with the law's log density at each."""

    points: Floats
    log_law: Floats
    size: int  # how many are data

    def aucs(self, coordinates: Floats, bandwidths: Floats) -> Floats:
        """The chance that a drawn point outscores a data point whose own kernel is left out."""
        coordinates = np.clip(coordinates, -_FURTHEST, _FURTHEST)
        squares = cdist(coordinates, coordinates[: self.size], "sqeuclidean")
        np.fill_diagonal(squares, np.inf)
        nearest = squares.min(axis=1)
        beyond = (squares - nearest[:, None]).astype(np.float32)
        drawn_law = self.log_law[self.size :]
        weights, found = np.exp(drawn_law - drawn_law.max()), []
        for sharpness in (0.5 / bandwidths**2).tolist():
            sums = np.exp(np.maximum(beyond * -sharpness, _LOWEST_EXPONENT)).sum(axis=1)
            scores = nearest * sharpness - np.log(sums) + self.log_law
            found.append(share_above(scores[: self.size], scores[self.size :], weights).mean())
        return np.array(found)

    def bandwidth(self, coordinates: Floats) -> float:
        aucs = self.aucs(coordinates, _BANDWIDTHS)
        return float(_BANDWIDTHS[aucs >= aucs.max() - _AS_GOOD][-1])

    def telling_columns(self, candidates: Bools) -> Bools:
        """All columns, less those of the `candidates` that only blur the density."""
        kept = np.ones(len(candidates), bool)
        if not candidates.any():
            return kept
        bandwidths = _BANDWIDTHS[2::2]
        best = self.aucs(self.points, bandwidths).max()
        for column in np.flatnonzero(candidates):
            kept[column] = False
            auc = self.aucs(self.points[:, kept], bandwidths).max() if kept.any() else 0
            if auc > best + _WORTH_DROPPING:
                best = auc
            else:
                kept[column] = True
        return kept
