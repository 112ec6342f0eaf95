"""The trained scorer: a network with one hidden layer, whose score rises with every departure.

Weights on the measures of a departure are never negative, and neither are the outputs. Half of the
units are convex and half concave, so it can ask for any of several signs, or for all (Runje and
Shankaranarayana, 2023). `make train` writes its file.
"""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from tocsin_detectors.arrays import Record, Records, Singles
from tocsin_detectors.compiled import kernel
from tocsin_detectors.gauge.records import CHANCES, FEATURES, UNITS

FILE = files(__package__) / "scorer.npy"


@cache
def trained_scorers() -> Records:
    """The REAL one and the PLANTED one."""
    with FILE.open("rb") as file:
        scorer: Records = np.load(file)
    return scorer


@kernel
def evaluate(scorer: Record, features: Singles, hidden: Singles) -> float:
    for unit in range(UNITS):
        hidden[unit] = scorer.biases[unit]
    weights, zero = scorer.weights, np.float32(0)
    # Four features at a time, over a length that is no constant, compiles to vector code.
    for at in range(0, FEATURES, 4):
        one, two, three, four = features[at], features[at + 1], features[at + 2], features[at + 3]
        for unit in range(len(hidden)):
            first = one * weights[at, unit] + two * weights[at + 1, unit]
            hidden[unit] += first + (three * weights[at + 2, unit] + four * weights[at + 3, unit])
    convex = concave = direct = zero
    for at in range(FEATURES):
        direct += scorer.direct[at] * features[at]
    for unit in range(0, UNITS, 2):
        convex += scorer.outputs[unit] * max(hidden[unit], zero)
        concave += scorer.outputs[unit + 1] * min(hidden[unit + 1], zero)
    return float(convex + concave + direct)


@kernel
def limit_at(limits: Singles, chance: float) -> float:
    """The score that is passed `chance` times in a block, by a line through the nearest two."""
    place = math.log2(chance / CHANCES[0])
    at = min(max(int(place), 0), len(CHANCES) - 2)
    return float(limits[at] + (place - at) * (limits[at + 1] - limits[at]))
