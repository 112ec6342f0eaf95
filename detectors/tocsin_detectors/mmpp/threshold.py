"""The paper's baseline: a Poisson test of each bin alone."""

import numpy as np
from scipy.special import gammaln, xlogy

from tocsin_detectors.arrays import Ints
from tocsin_detectors.baseline.week import week_slots
from tocsin_detectors.contract import Series
from tocsin_detectors.grid import Grid


def poisson_threshold(series: Series, grid: Grid, probability: float) -> Ints:
    """1 or -1 for each count that is less probable than this at its slot's mean, else 0.

    >>> counts = np.full(70, 20.0)
    >>> counts[[30, 31]] = 60, 2
    >>> poisson_threshold(Series(0, counts), Grid.of("1d"), 1e-4)[29:33].tolist()
    [0, 1, -1, 0]
    """
    slot, seen = week_slots(grid, series.index), ~np.isnan(series.value)
    counts = np.nan_to_num(series.value)
    mean = (np.bincount(slot, counts) / np.maximum(np.bincount(slot, seen), 1))[slot]
    unlikely = xlogy(counts, mean) - mean - gammaln(counts + 1) < np.log(probability)
    signal: Ints = np.sign(counts - mean).astype(np.int64) * (unlikely & seen)
    return signal
