"""Where a change is, what kind it is, and which way it goes."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import CHANGE, DOWN, UP, Model
from tocsin_detectors.mzip_sbm.law import sums_by
from tocsin_detectors.mzip_sbm.scores import KINDS, TOTALS, kinds_of, layout
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN

_MOST_BLOCKS = 5
_LEADING = 0.25  # a block is named if it has this share of the top block's statistic
_ONE_LAYER = 0.8  # and a layer, if it has this share of the intensity's
_CLEAR = 2.0  # standard deviations by which volume must move to have a direction
_ONE_SIDED = 0.5  # and the share of the blocks' movement that must not cancel


@dataclass(frozen=True)
class Diagnosis:
    error: Floats  # a bin's difference from the expected vector, or the mean of several
    blocks: Ints  # those that moved, the most first
    energy: Floats  # for every block, its statistic by kind
    layer: Ints  # and the place of the layer that holds most of its intensity, or UNKNOWN
    signal: int
    is_broad: bool  # the whole network moved


def diagnose(error: Floats, scale: float, model: Model, is_broad: bool) -> Diagnosis:
    """`scale` is the noise in `error`, relative to an ordinary bin's."""
    scores, volumes, _ = layout(model)
    blocks, width, _ = model["bases"].shape
    squares = (error[scores] / np.maximum(model["deviations"][scores], 1) / scale) ** 2
    squares = squares[:-TOTALS]
    energy = np.zeros((blocks + 1, len(KINDS)))
    energy[:-1] = sums_by(
        kinds_of(width // 2 - 1), squares[:-1].reshape(blocks, -1).T, len(KINDS)
    ).T
    energy[-1, 0] = squares[-1]
    by_layer = squares[:-1].reshape(blocks, width)[:, 1 : width // 2]
    stands_out = by_layer.max(axis=1) > _ONE_LAYER * by_layer.sum(axis=1)
    layer = np.append(np.where(stands_out, by_layer.argmax(axis=1), UNKNOWN), UNKNOWN)
    totals = energy.sum(axis=1)
    if is_broad:  # name the blocks that account for it
        totals = np.maximum(error[volumes] * np.sign(error[volumes].sum()), 0)
    leading = np.argsort(-totals, kind="stable")[:_MOST_BLOCKS]
    leading = leading[totals[leading] >= _LEADING * totals.max()]
    moved = error[volumes][leading]
    noise = scale * math.sqrt((model["deviations"][volumes][leading] ** 2).sum())
    signal = UP if moved.sum() > 0 else DOWN
    if abs(moved.sum()) <= _ONE_SIDED * np.abs(moved).sum():
        signal = CHANGE
    elif abs(moved.sum()) <= _CLEAR * noise:
        # Volume is noisy. Density or intensity may still have moved plainly one way.
        kinds = energy[leading].sum(axis=0)
        signal = CHANGE if KINDS[kinds.argmax()] == "coupling" else signal
    if signal != CHANGE:  # The pair that is named first moved the way that the alarm says.
        leading = leading[np.argsort(signal * moved < 0, kind="stable")]
    return Diagnosis(error, leading, energy, layer, signal, is_broad)
