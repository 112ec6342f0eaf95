"""Event-free counts from a model."""

import math

import numpy as np
from scipy.signal import lfilter

from tocsin_detectors.contract import Model, Series
from tocsin_detectors.grid import Grid
from tocsin_detectors.mmpp.baseline import QUIETEST_SHAPE
from tocsin_detectors.seasons import week_slots

_LARGEST_POISSON_MEAN = 1e18  # NumPy's


def simulate(model: Model, first: int, length: int, grid: Grid, seed: int) -> Series:
    parameters, random = model["parameters"], np.random.default_rng(seed)
    memory, white = float(parameters["memory"]), float(parameters["white"])
    shape = model["profile"][week_slots(grid, np.arange(first, first + length))]
    shocks = random.normal(0, math.sqrt(parameters["wander"]), length)
    shocks[1:] *= math.sqrt(1 - memory**2)
    reach = np.maximum(shape, QUIETEST_SHAPE) ** -parameters["taper"]
    drift = random.normal(0, math.sqrt(parameters["drift"]), length).cumsum()
    rate = shape * np.exp(parameters["level"] + drift + reach * lfilter([1], [1, -memory], shocks))
    rate *= random.gamma(1 / white, white, length)
    unit = np.maximum(parameters["unit"], rate / _LARGEST_POISSON_MEAN)
    return Series(first, np.round(unit * random.poisson(rate / unit)))
