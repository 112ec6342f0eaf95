"""Finds a fault that grows so slowly that the levels follow it.

Each level has an anchor, which is its mean over about two days. A level has slid if it is unusually
far from its anchor, alone or beside the others. Bins are then judged as if it had not moved.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import Model, Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.policy.limits import block_limit
from tocsin_detectors.scann.density import regress
from tocsin_detectors.scann.estimation import Frame, thinned

ANCHOR = np.dtype([("level", "<f8"), ("calm", "<i8")])  # `calm`: the last bin before a slide
ALONE, BESIDE = 0, 1

_LAG = 2  # an anchor's memory, in times that a change takes to settle
_SHARE = 0.25  # of the budget
_FEWEST_BLOCKS, _SHORTEST_BLOCK, _HIGHEST_CHANCE = 4, 16, 0.25
_BULK = 0.9  # the quantile of the gaps that is their unit
_CALM = 0.5  # of a limit
_MOST_ROWS = 2000


def no_slides(features: int) -> Model:
    return {
        "slide_unit": np.ones(features),
        "slide_precision": np.eye(features),
        "slide_limits": np.full((2, features), np.inf),
    }


def anchored(levels: Floats, index: int) -> Records:
    anchors = np.empty(len(levels), ANCHOR)
    anchors["level"], anchors["calm"] = levels, index
    return anchors


def fit_slides(anchors: Records, index: Ints, levels: Floats, least: Floats, setup: Setup) -> Model:
    """It moves the `anchors` through the history. `least` is each feature's smallest unit."""
    bins, size = levels.shape
    start, model = anchors.copy(), no_slides(size)
    gaps = _gaps(anchors, index, levels, model, setup)[:, ALONE]
    block = max(min(setup.grid.bins_in(DAY), bins // _FEWEST_BLOCKS), _SHORTEST_BLOCK)
    if bins < _FEWEST_BLOCKS * max(setup.settle, block):
        return model
    gaps = np.where(np.isnan(levels), np.nan, gaps)
    unit = np.maximum(np.nanquantile(np.abs(gaps), _BULK, axis=0), least)
    precision = Frame.of(thinned(gaps, _MOST_ROWS), np.zeros(size), unit, _BULK).precision
    model = {**model, "slide_unit": unit, "slide_precision": precision}
    sizes = np.abs(_gaps(start, index, levels, model, setup))
    peaks = sizes[bins % block :].reshape(-1, block, 2 * size).max(axis=1)
    chance = min(_SHARE * setup.false_alarms * block / size, _HIGHEST_CHANCE)
    limits = [
        block_limit(np.maximum(seen, floor), chance, max(seen.max(), floor))
        if len(seen := each[each > 0]) >= _FEWEST_BLOCKS
        else np.inf
        for each, floor in zip(peaks.T, np.tile(least, 2), strict=True)
    ]
    return {**model, "slide_limits": np.reshape(limits, (2, size))}


def slide_ratios(
    anchors: Records, index: Ints, levels: Floats, model: Model, setup: Setup
) -> Floats:
    """By bin, kind and feature: each gap over its limit. It updates `anchors` in place."""
    return np.asarray(_gaps(anchors, index, levels, model, setup) / model["slide_limits"])


def slid_by(ratios: Floats, model: Model) -> tuple[Floats, int]:
    """How far the levels have slid, given a bin's ratios, and the feature that went furthest."""
    kind = BESIDE if np.abs(ratios[BESIDE]).max() >= 1 else ALONE
    column = int(np.abs(ratios[kind]).argmax())
    along = np.eye(ratios.shape[1])[column]
    if kind == ALONE:  # The others have gone with it.
        along = np.linalg.solve(model["slide_precision"], along) * model["slide_unit"]
    return along / along[column] * ratios[kind, column] * model["slide_limits"][
        kind, column
    ], column


def _gaps(anchors: Records, index: Ints, levels: Floats, model: Model, setup: Setup) -> Floats:
    unit, precision, limits = (model[f"slide_{x}"] for x in ("unit", "precision", "limits"))
    gain = 1 / (_LAG * setup.settle)
    return _follow_anchors(anchors, index, levels, unit, precision, limits, gain)


@kernel
def _follow_anchors(
    anchors: Records,
    index: Ints,
    levels: Floats,
    unit: Floats,
    precision: Floats,
    limits: Floats,
    gain: float,
) -> Floats:
    """Each level's gap from its anchor, and the part of that which the others do not explain."""
    size = len(anchors)
    found, gaps, nothing = np.zeros((len(index), 2, size)), np.empty(size), np.zeros(size)
    for row in range(len(index)):
        absent = 0
        for at in range(size):
            gaps[at] = (levels[row, at] - anchors[at].level) / unit[at]
            absent += math.isnan(gaps[at])
        if absent == size:
            continue
        if absent:
            regress(gaps, nothing, precision)
        for at in range(size):
            anchors[at].level += gain * gaps[at] * unit[at]
            if math.isnan(levels[row, at]):
                continue
            pull = 0.0
            for other in range(size):
                pull += precision[at, other] * gaps[other]
            alone, beside = gaps[at] * unit[at], pull / precision[at, at] * unit[at]
            found[row, ALONE, at], found[row, BESIDE, at] = alone, beside
            if abs(alone) < _CALM * limits[ALONE, at] and abs(beside) < _CALM * limits[BESIDE, at]:
                anchors[at].calm = index[row]
    return found
