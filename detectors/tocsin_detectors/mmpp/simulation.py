"""Event-free counts from a model."""

import math

import numpy as np

from tocsin_detectors.autoregression import autoregress
from tocsin_detectors.baseline.simulation import as_readings, expected_values
from tocsin_detectors.contract import Model, Series
from tocsin_detectors.grid import Grid

_LARGEST_POISSON_MEAN = 1e18  # NumPy's
_LEAST_WHITE = 1e-12


def simulate(model: Model, first: int, length: int, grid: Grid, seed: int) -> Series:
    random, law, track = (
        np.random.default_rng(seed),
        model["typical"]["law"],
        model["state"][0]["track"],
    )
    memory, white = float(law["memory"]), max(float(law["white"]), _LEAST_WHITE)
    shocks = random.normal(0, math.sqrt(law["wander"]), length)
    shocks[1:] *= math.sqrt(1 - memory**2)
    exposure = max(round(float(track["exposure"])), 1)
    rate = exposure * np.maximum(expected_values(model, track, first + np.arange(length), grid), 0)
    rate *= np.exp(autoregress(shocks, memory) - law["wander"] / 2)
    rate *= random.gamma(1 / white, white, length)
    unit = np.maximum(law["unit"], rate / _LARGEST_POISSON_MEAN)
    return as_readings(track, first, np.round(unit * random.poisson(rate / unit)) / exposure)
