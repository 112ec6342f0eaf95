"""Event-free counts from a model."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.autoregression import autoregress
from tocsin_detectors.contract import Model, Series
from tocsin_detectors.grid import Grid
from tocsin_detectors.mmpp.baseline import QUIETEST_SHAPE
from tocsin_detectors.seasons import week_slots

_LARGEST_POISSON_MEAN = 1e18  # NumPy's
_LEAST_WHITE = 1e-12
_FURTHEST = 10.0  # in the log of the rate, however long the simulation


def simulate(model: Model, first: int, length: int, grid: Grid, seed: int) -> Series:
    shape = model["profile"][week_slots(grid, np.arange(first, first + length))].astype(float)
    return Series(first, draw_counts(model["parameters"], shape, seed))


def draw_counts(parameters: Record, shape: Floats, seed: int) -> Floats:
    """Counts for consecutive bins with this profile."""
    random, length = np.random.default_rng(seed), len(shape)
    memory, slight = float(parameters["memory"]), float(parameters["slight"])
    white = max(float(parameters["white"]) - slight, _LEAST_WHITE)
    shocks = random.normal(0, math.sqrt(parameters["wander"] + slight), length)
    shocks[1:] *= math.sqrt(1 - memory**2)
    reach = np.maximum(shape, QUIETEST_SHAPE) ** -parameters["taper"]
    drift = random.normal(0, math.sqrt(parameters["drift"]), length).cumsum()
    moves = np.clip(drift + reach * autoregress(shocks, memory), -_FURTHEST, _FURTHEST)
    rate = shape * np.exp(parameters["level"] + moves) * random.gamma(1 / white, white, length)
    unit = np.maximum(parameters["unit"], rate / _LARGEST_POISSON_MEAN)
    counts: Floats = np.round(unit * random.poisson(rate / unit))
    return counts
