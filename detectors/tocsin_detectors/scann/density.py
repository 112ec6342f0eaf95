"""A fitted kernel density, and its value at new rows."""

import math
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.compiled import kernel

_NEGLIGIBLE = 30.0  # a kernel this far below the largest, in logs, adds nothing
_FURTHEST = 1e100  # standard units; its square still fits in a float
_DONORS_PER_CHOICE = 64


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
def regress(point: Floats, donor: Floats, precision: Floats) -> None:
    """Fill a point's gaps with the donor's values, moved along the regression line."""
    gaps, count = np.empty(len(point), np.int64), 0
    for column in range(len(point)):
        if math.isnan(point[column]):
            gaps[count], point[column] = column, donor[column]
            count += 1
    system = np.empty((count, count + 1))
    for row in range(count):
        system[row, count] = 0
        for column in range(len(point)):
            system[row, count] += precision[gaps[row], column] * (donor[column] - point[column])
        for column in range(count):
            system[row, column] = precision[gaps[row], gaps[column]]
    # Gauss-Jordan elimination by hand, as NumPy's solver takes many seconds to compile.
    for pivot in range(count):
        for row in range(count):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, count + 1):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(count):
        point[gaps[row]] += system[row, count] / system[row, row]


@kernel
def _donor_of(point: Floats, donors: Floats) -> int:
    """The most typical of the nearest. A mean would fall between clusters, and look unusual."""
    distances, chosen = np.empty(len(donors)), len(donors)
    for at in range(len(donors)):
        distance = 0.0
        for column in range(len(point)):
            if not math.isnan(point[column]):
                distance += (point[column] - donors[at, column]) ** 2
        distances[at] = distance
    for _ in range(1 + len(donors) // _DONORS_PER_CHOICE):
        nearest = 0
        for at in range(len(donors)):
            if distances[at] < distances[nearest]:
                nearest = at
        chosen, distances[nearest] = min(chosen, nearest), math.inf
    return chosen


@kernel
def fill_gaps(points: Floats, donors: Floats, precision: Floats) -> None:
    for at in range(len(points)):
        for column in range(points.shape[1]):
            if math.isnan(points[at, column]):
                regress(points[at], donors[_donor_of(points[at], donors)], precision)


def standardised(
    rows: Floats, middle: Floats, spread: Floats, precision: Floats, donors: Floats
) -> Floats:
    """The rows in standard units, with their gaps filled."""
    with np.errstate(over="ignore"):
        points = np.ascontiguousarray(np.clip((rows - middle) / spread, -_FURTHEST, _FURTHEST))
    fill_gaps(points, donors, precision)
    return points


@kernel
def _log_sum(exponents: Floats) -> float:
    """The logarithm of the sum of their exponentials, to six places. It spoils `exponents`."""
    largest, total = -math.inf, 0.0
    for at in range(len(exponents)):
        if exponents[at] > largest:
            largest = exponents[at]
    # exp(x) is exp(x / 256) squared eight times. Unlike a call of exp, this loop is vectorised.
    for at in range(len(exponents)):
        small = max(exponents[at] - largest, -_NEGLIGIBLE) * (1 / 256)
        term = 1 + small * (1 + small * (1 / 2 + small * (1 / 6)))
        for _ in range(8):
            term *= term
        exponents[at] = term
    for at in range(len(exponents)):
        total += exponents[at]
    return float(largest + math.log(total))


@kernel
def rarities(density: Density, points: Floats, own: Ints) -> Floats:
    """Minus the log density of standard points, up to a constant.

    Each leaves out the centre that is its `own`, unless that is -1. Rows are computed one by one,
    so that no rounding depends on how many come together.
    """
    (leading, size), (kernels, axes) = density.centres.shape, density.sharpness.shape
    found, exponents = np.empty(len(points)), np.empty(size)
    turned, alone = np.empty(axes), np.empty(kernels)
    for at in range(len(points)):
        for axis in range(axes):
            turned[axis] = 0
            for column in range(points.shape[1]):
                turned[axis] += points[at, column] * density.rotation[column, axis]
        for each in range(kernels):
            for centre in range(size):
                exponents[centre] = density.log_weights[centre]
            for axis in range(leading):
                place, sharpness = turned[axis], density.sharpness[each, axis]
                for centre in range(size):
                    exponents[centre] -= sharpness * (place - density.centres[axis, centre]) ** 2
            alone[each] = 0
            if own[at] >= 0:
                exponents[own[at]] = -math.inf
                alone[each] = math.log(1 - math.exp(density.log_weights[own[at]]))
            alone[each] -= _log_sum(exponents)
            for axis in range(leading, axes):
                alone[each] += density.sharpness[each, axis] * turned[axis] ** 2
        found[at] = -math.inf
        for blend in range(len(density.blends)):
            estimate = density.blends[blend, kernels]
            for each in range(kernels):
                estimate += density.blends[blend, each] * alone[each]
            found[at] = max(found[at], estimate)
    return found
