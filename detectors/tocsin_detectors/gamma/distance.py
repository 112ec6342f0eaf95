"""How far windows are from a reference, and how its centre follows them."""

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.gamma.records import CENTRE, FEATURES, LEVELS

# A change of volume moves all the shapes together, and all the correlations.
_SAME_KIND = np.kron(np.eye(2), np.ones((LEVELS, LEVELS)))
# The few bins that rule one level's feature rule the next level's too.
_NOISE_WEIGHT = 2.0


def expected(reference: Record, centre: Records, measures: Records) -> Floats:
    """The usual features, at the volume that each window has."""
    growth = np.asarray(measures["volume"] - centre["volume"])[..., None]
    usual: Floats = centre["features"] + growth * reference["slopes"]
    return usual


def covariances(reference: Record, centre: Records, measures: Records) -> Floats:
    """The reference's, widened for an unusual volume and for features that rest on a few bins."""
    sds = np.asarray(measures["volume"] - centre["volume"])[..., None] * reference["slope_sds"]
    noise = _NOISE_WEIGHT * np.maximum(measures["noise"] - reference["noise"], 0)
    widened: Floats = (
        reference["covariance"]
        + sds[..., None] * sds[..., None, :] * _SAME_KIND
        + noise[..., None] * np.eye(FEATURES)
    )
    return widened


def distance(reference: Record, centre: Records, measures: Records) -> Floats:
    """Mahalanobis's, for one window or many."""
    residual = measures["features"] - expected(reference, centre, measures)
    solved = np.linalg.solve(covariances(reference, centre, measures), residual[..., None])
    result: Floats = np.sqrt(np.maximum((residual * solved[..., 0]).sum(axis=-1), 0))
    return result


def follow(centre: Record, measure: Record, share: float) -> None:
    """Move a centre part of the way to a window, in place."""
    for name in CENTRE.names or ():
        centre[name] += share * (measure[name] - centre[name])
