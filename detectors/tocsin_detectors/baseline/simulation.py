"""Event-free data from a baseline, with normal noise."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Record
from tocsin_detectors.autoregression import autoregress
from tocsin_detectors.baseline.description import DEVIATION
from tocsin_detectors.baseline.jobs import punctual_runs
from tocsin_detectors.baseline.profile import shapes_of
from tocsin_detectors.baseline.week import DAY_KIND, local_times
from tocsin_detectors.contract import Model, Series
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid


def simulate(model: Model, track: Record, first: int, length: int, grid: Grid, seed: int) -> Series:
    profile, index = model["profile"][()], np.arange(first, first + length)
    times = local_times(grid, index)
    # The smaller its moves are beside its errors, the more one error is like the last.
    memory = float(np.clip(1 - (profile["move"] / profile["noise"]) ** 2 / 2, 0, 0.99))
    shocks = np.random.default_rng(seed).normal(size=length)
    shocks[1:] *= math.sqrt(1 - memory**2)
    noise = profile["local_noise"][
        DAY_KIND[times // DAY % 7], times % DAY * profile["periods"] // DAY
    ]
    values = expected_values(model, track, index, grid)
    values += DEVIATION * profile["noise"] * noise * autoregress(shocks, memory)
    return as_readings(track, first, values)


def expected_values(model: Model, track: Record, index: Ints, grid: Grid) -> Floats:
    profile = model["profile"][()]
    level = track["normal"]["level"] + track["progress"]["slope"] * (index - track["last_bin"])
    shapes = shapes_of(profile, model["detail"], index, local_times(grid, index))
    usual: Floats = level * (1 + shapes) if profile["is_count"] else level + shapes
    return usual + punctual_runs(profile["seasons"]["jobs"], index, grid)


def as_readings(track: Record, first: int, values: Floats) -> Series:
    values = values if track["has_been_negative"] else np.maximum(values, 0)
    values = 1 - values if track["is_flipped"] else values
    return Series(first, track["reading"] + values.cumsum() if track["is_total"] else values)
