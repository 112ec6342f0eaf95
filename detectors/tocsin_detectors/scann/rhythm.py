"""The features' daily and weekly shapes, and how their noise varies with the hour."""

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import Week, slots_per_day, week_slots
from tocsin_detectors.contract import Model
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.scann.profile import QUIETEST, fit_profile, fit_shape

# A shape that has not seen a whole weekend would alarm on it, where a short memory follows it.
_SHORTEST = 7 * DAY
_BURSTS = 0.95  # residuals beyond this quantile say little of an hour's noise
# The far tail may follow the usual noise fully, or by its root. It must come out this much lower.
_POWERS, _FAR, _WORTHWHILE = (0.5, 1.0), 0.995, 0.95


def no_rhythm(features: int) -> Model:
    return {
        "structure": np.zeros(features, np.int64),
        "shapes": np.zeros((1, 0), np.float32),  # by slot of the week, for features with structure
        "noise": np.ones(1, np.float32),  # by slot of the week
        "is_scaled": np.zeros(features, bool),
    }


def fit_shapes(index: Ints, values: Floats, grid: Grid) -> tuple[Model, Floats]:
    """Also returns what they add to each value, as the other days alone would have it."""
    rhythm, offsets = dict(no_rhythm(values.shape[1])), np.zeros_like(values)
    if grid.width > DAY or (index[-1] - index[0] + 1) * grid.width < _SHORTEST:
        return rhythm, offsets
    week, shapes = Week(grid, index), []
    for at, column in enumerate(values.T):
        if np.ptp(index[~np.isnan(column)]) * grid.width < _SHORTEST / 2:
            continue
        shape = fit_shape(week, column)
        if shape.structure and np.abs(shape.by_slot).max() < np.finfo(np.float32).max:
            rhythm["structure"][at], offsets[:, at] = shape.structure, shape.held_out
            shapes.append(shape.by_slot)
    if shapes:
        rhythm["shapes"] = np.column_stack(shapes).astype(np.float32)
    return rhythm, offsets


def fit_noise(index: Ints, residuals: Floats, rhythm: Model, grid: Grid) -> tuple[Model, Floats]:
    """Also returns each residual's held-out scale.

    The features share one shape of noise, as different ones would loosen their relations.
    """
    seasonal, scales = rhythm["structure"] > 0, np.ones_like(residuals)
    if not seasonal.any():
        return rhythm, scales
    sizes = np.abs(residuals[:, seasonal])
    tame = np.minimum(sizes, np.nanquantile(sizes, _BURSTS, axis=0))
    tame /= np.nanmean(tame, axis=0)
    present = (~np.isnan(tame)).sum(axis=1)
    shared = np.nansum(tame, axis=1) / np.where(present, present, np.nan)
    noise = fit_profile(Week(grid, index), shared - 1, of_noise=True)
    if not noise.structure:
        return rhythm, scales
    held_out, by_slot = (np.maximum(1 + x, QUIETEST) for x in (noise.held_out, noise.by_slot))
    typical = np.exp(np.log(held_out).mean())
    far = np.array(
        [np.nanquantile(sizes / (held_out[:, None] / typical) ** x, _FAR, axis=0) for x in _POWERS]
    )
    gains = np.minimum(far / np.nanquantile(sizes, _FAR, axis=0), _WORTHWHILE)
    best, is_scaled = int(np.log(gains).sum(axis=1).argmin()), seasonal.copy()
    is_scaled[seasonal] = gains[best] < _WORTHWHILE
    scales[:, is_scaled] = held_out[:, None] ** _POWERS[best]
    by_slot = (by_slot ** _POWERS[best]).astype(np.float32)
    return {**rhythm, "noise": by_slot, "is_scaled": is_scaled}, scales


def rhythm_at(model: Model, index: Ints, grid: Grid) -> tuple[Floats, Floats]:
    """For each of these bins and each feature: what its shape adds, and the scale of its noise."""
    seasonal = model["structure"] > 0
    offsets, scales = np.zeros((len(index), len(seasonal))), np.ones((len(index), len(seasonal)))
    if len(model["shapes"]) == 7 * slots_per_day(grid):
        slots = week_slots(grid, index)
        offsets[:, seasonal] = model["shapes"][slots]
        if model["is_scaled"].any():
            scales[:, model["is_scaled"]] = model["noise"][slots, None]
    return offsets, scales
