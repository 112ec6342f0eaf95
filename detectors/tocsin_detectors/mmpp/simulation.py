"""Event-free counts from a model."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.autoregression import autoregress
from tocsin_detectors.baseline.jobs import punctual_runs
from tocsin_detectors.baseline.seasons import effects_ahead
from tocsin_detectors.baseline.week import week_slots
from tocsin_detectors.contract import Model, Series
from tocsin_detectors.grid import Grid
from tocsin_detectors.mmpp.baseline import QUIETEST_SHAPE

_LARGEST_POISSON_MEAN = 1e18  # NumPy's
_LEAST_WHITE = 1e-12
_FURTHEST = 10.0  # in the log of the rate, however long the simulation


def simulate(model: Model, first: int, length: int, grid: Grid, seed: int) -> Series:
    index, parameters = np.arange(first, first + length), model["parameters"]
    effects = effects_ahead(model["seasons"], index, int(parameters["fitted_to"]) - 1)
    shape = model["profile"][week_slots(grid, index)] * np.exp(effects.clip(-_FURTHEST, _FURTHEST))
    runs = punctual_runs(model["seasons"]["jobs"], index, grid).round()
    return Series(first, np.maximum(draw_counts(parameters, shape, seed) + runs, 0))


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
