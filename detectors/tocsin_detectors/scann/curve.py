"""From the ranks of data among contaminants to the contamination share and gamma.

For a point, let s be the share of the data and u the share of the contamination law with a lower
density. The curve u = C(s) is concave, the share of contaminants (pi) is 1 / C'(0), and
gamma = pi C(s) / s is their share among the points that are at least as unusual.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from tocsin_detectors.arrays import Floats

_KNOTS = 20
# The slope at zero is read over this much of the law. One point alone would always get gamma 1.
_FIRST_STRETCH = 0.25
_SUM_WEIGHT = 1000.0  # holds the fit to C(1) = 1
# Below this AUC the data look too much like the law for a share to mean anything.
_LEAST_AUC = 0.75
# The slope at zero rests on few points, so gamma is lowered by this many standard errors.
_CAUTION = 0.25


@dataclass(frozen=True)
class Curve:
    share: float
    gamma: Floats  # by rank, the most unusual first
    distinct: bool = True  # whether the data can be told from the law


def concave_fit(law_below: Floats) -> Curve:
    """Fit C to the values of u in ascending order, as a mixture of ramps min(s / knot, 1)."""
    size = len(law_below)
    ranks = np.arange(1, size + 1)
    data_below = (ranks - 0.5) / size
    knots = np.geomspace(max(0.5, float(np.sum(law_below <= _FIRST_STRETCH))) / size, 1, _KNOTS)
    ramps, heavy = np.minimum(data_below[:, None] / knots, 1), _SUM_WEIGHT * np.sqrt(size)
    design = np.vstack([ramps, np.full(_KNOTS, heavy)])
    weights = nnls(design, np.append(law_below, heavy), maxiter=50 * _KNOTS)[0]
    weights /= weights.sum()
    share = float(1 / np.sum(weights / knots))
    return Curve(share, _falling(share * (ramps @ weights) / data_below - 1 / ranks))


def annotation_curve(scores: Floats, drawn: Floats, weights: Floats) -> Curve:
    """From the scores of the data, and of weighted points that were drawn from the law."""
    law_below = share_above(np.sort(scores)[::-1], drawn, weights)
    curve = concave_fit(law_below)
    if law_below.mean() < _LEAST_AUC:
        return Curve(curve.share, np.zeros(len(scores)), distinct=False)
    error = 1 / np.sqrt(np.arange(1, len(scores) + 1))
    return Curve(curve.share, _falling(curve.gamma * (1 - _CAUTION * error)))


def share_above(scores: Floats, drawn: Floats, weights: Floats) -> Floats:
    """The weight of the drawn points that score higher than each score. A tie counts half."""
    order = np.argsort(drawn)
    below = np.append(0, np.cumsum(weights[order])) / weights.sum()
    left, right = drawn[order].searchsorted(scores), drawn[order].searchsorted(scores, "right")
    above: Floats = 1 - (below[left] + below[right]) / 2
    return above


def _falling(gamma: Floats) -> Floats:
    return np.clip(np.maximum.accumulate(gamma[::-1])[::-1], 0, 1)
