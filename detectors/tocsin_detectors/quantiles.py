"""Quantiles of one flat array, without NumPy's overhead, which rules the fit of a short one."""

from collections.abc import Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from tocsin_detectors.arrays import Floats


@overload
def quantile(values: ArrayLike, shares: float) -> np.float64: ...
@overload
def quantile(values: ArrayLike, shares: Sequence[float] | Floats) -> Floats: ...
def quantile(values: ArrayLike, shares: float | Sequence[float] | Floats) -> np.float64 | Floats:
    """
    >>> quantile([4, 1, 2], [0.25, 1]).tolist(), float(median([4, 1, 2, 3])), float(median([]))
    ([1.5, 4.0], 2.5, nan)
    """
    ordered = np.sort(values, axis=None)
    if not len(ordered) or ordered[-1] != ordered[-1]:  # A NaN is sorted last.
        ordered = np.array([np.nan])
    places = np.multiply(shares, len(ordered) - 1)
    found: np.float64 | Floats = np.interp(places, np.arange(len(ordered)), ordered)
    return found


def median(values: ArrayLike) -> np.float64:
    return quantile(values, 0.5)


def running_median(values: Floats, size: int) -> Floats:
    """With the ends mirrored here, as SciPy reads past an array that is half of its window.

    >>> running_median(np.array([3.0, 1.0, 2.0]), 7).tolist()
    [1.0, 2.0, 1.0]
    """
    reach = size // 2
    medians: Floats = median_filter(np.pad(values, reach, "reflect"), size, mode="nearest")
    return medians[reach : reach + len(values)]
