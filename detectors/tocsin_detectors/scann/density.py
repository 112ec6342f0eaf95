"""A fitted kernel density, and its value at new rows."""

from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel

_NEGLIGIBLE = 20.0  # a kernel this far below the largest, in logs, adds nothing
_FURTHEST = 1e100  # standard units; its square still fits in a float
_NEAREST_DONORS = 8


class Density(NamedTuple):
    """The lowest of some estimates, each a geometric mean of Gaussian kernel densities.

    Kernels cover the leading principal axes. Along any others the density is one Gaussian.
    """

    middle: Floats
    spread: Floats
    precision: Floats  # the inverse covariance, in standard units
    donors: Floats  # complete rows in standard units, the most typical first
    rotation: Floats  # standard units to principal axes
    centres: Floats  # one row for each leading axis
    log_weights: Floats
    sharpness: Floats  # one over twice the variance, for each kernel and axis
    blends: Floats  # for each estimate, the weight of each kernel's rarity, and then a constant


@kernel
def complete(point: Floats, donors: Floats, precision: Floats) -> None:
    """Fill gaps from the most typical of the nearest donors, moved along the regression line.

    A mean would fall between the clusters, where it looks unusual.
    """
    absent = np.flatnonzero(np.isnan(point))
    distances = np.zeros(len(donors))
    for column in range(len(point)):
        if not np.isnan(point[column]):
            for at in range(len(donors)):
                distances[at] += (point[column] - donors[at, column]) ** 2
    chosen = len(donors)
    for _ in range(min(_NEAREST_DONORS, 1 + len(donors) // _NEAREST_DONORS**2)):
        nearest = int(distances.argmin())
        chosen, distances[nearest] = min(chosen, nearest), np.inf
    block, pull = np.empty((len(absent), len(absent))), np.zeros(len(absent))
    for at, gap in enumerate(absent):
        for other in range(len(point)):
            if not np.isnan(point[other]):
                pull[at] += precision[gap, other] * (donors[chosen, other] - point[other])
        for place, other_gap in enumerate(absent):
            block[at, place] = precision[gap, other_gap]
    moves = np.linalg.solve(block, pull)
    for at, gap in enumerate(absent):
        point[gap] = donors[chosen, gap] + moves[at]


@kernel
def standardised(
    rows: Floats, middle: Floats, spread: Floats, precision: Floats, donors: Floats
) -> Floats:
    """The rows in standard units, with their gaps filled."""
    points = np.empty(rows.shape)
    for at in range(len(rows)):
        whole = True
        for column in range(len(middle)):
            value = (rows[at, column] - middle[column]) / spread[column]
            points[at, column] = np.sign(value) * _FURTHEST if abs(value) > _FURTHEST else value
            whole &= not np.isnan(value)
        if not whole:
            complete(points[at], donors, precision)
    return points


@kernel
def _log_sum(exponents: Floats) -> float:
    largest, total = -np.inf, 0.0
    for exponent in exponents:
        largest = max(largest, exponent)
    for exponent in exponents:
        if exponent - largest > -_NEGLIGIBLE:
            total += np.exp(exponent - largest)
    return float(largest + np.log(total))


@kernel
def rarities(density: Density, points: Floats, own: Ints) -> Floats:
    """Minus the log density of standard points, up to a constant that keeps it above zero.

    Each leaves out the centre that is its `own`, unless that is -1. Rows are computed one by one,
    so that no rounding depends on how many come together.
    """
    leading, size = density.centres.shape
    found, exponents = np.zeros(len(points)), np.empty(size)
    turned = np.empty(density.rotation.shape[1])
    for at in range(len(points)):
        turned[:] = 0
        for column in range(points.shape[1]):
            for axis in range(len(turned)):
                turned[axis] += points[at, column] * density.rotation[column, axis]
        estimates = density.blends[:, -1].copy()
        for view, sharpness in enumerate(density.sharpness):
            for centre in range(size):
                exponents[centre] = density.log_weights[centre]
            for axis in range(leading):
                along, place, sharp = density.centres[axis], turned[axis], sharpness[axis]
                for centre in range(size):
                    exponents[centre] -= sharp * (place - along[centre]) ** 2
            rarity = 0.0
            if own[at] >= 0:
                exponents[own[at]] = -np.inf
                rarity = np.log1p(-np.exp(density.log_weights[own[at]]))
            for axis in range(leading, len(turned)):
                rarity += sharpness[axis] * turned[axis] ** 2
            rarity -= _log_sum(exponents)
            for estimate in range(len(estimates)):
                estimates[estimate] += density.blends[estimate, view] * rarity
        found[at] = estimates.max()
    return found
