"""From a history to a model: the seasons, the weekly rhythm, the noise, and then the limits."""

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model, Series, Setup
from tocsin_detectors.durations import DAY
from tocsin_detectors.gauge.baseline import expand
from tocsin_detectors.gauge.limits import find_limits
from tocsin_detectors.gauge.noise import fit_noise
from tocsin_detectors.gauge.records import (
    BELOW,
    LONG,
    NOISE_PARTS,
    PARAMETERS,
    POINT,
    SPREAD,
)
from tocsin_detectors.gauge.rhythm import fit_rhythm
from tocsin_detectors.policy.rules import everyday_range
from tocsin_detectors.quantiles import quantile
from tocsin_detectors.seasons.model import fit_seasons, range_of
from tocsin_detectors.seasons.profile import QUIETEST

# The deviations are kept as these quantiles, for `simulate`.
QUANTILES = np.linspace(0, 1, 201)
# The band holds 99.7% of the history.
_OUTSIDE_BAND = 0.00135
# Until a whole day has been seen, a move of this many units may be the time of day.
_FIRST_DAY_SLACK = 20.0
# A shape can be checked only against another day.
_YOUNG = 2 * DAY
# The level follows the stream this many times slower than a change settles.
_LEVEL_LAG = 2.0
# The longest mean covers a quarter of the time to settle, within these bounds in bins.
_LONG_PARTS, _LONG_SPANS = 4, (8, 128)
# Moves are noisy, so the spread needs at least this many bins.
_SHORTEST_SPREAD = 24
# A stream is on a lattice if it made this many moves, and this share of them were the smallest.
_LATTICE_MOVES, _LATTICE_SHARE = 4, 0.1


def fit_model(history: Series, setup: Setup, window: int) -> Model:
    """`window` is the most bins that a history of this stream will ever have."""
    seasons, width = fit_seasons(history, setup, counts=False), setup.grid.width
    history, found = seasons.history, seasons.record
    origin = float(np.nanmedian(history.value - seasons.effects))
    offsets, length = origin + seasons.effects, len(history.value) * width
    is_young, spans = width < DAY and length < _YOUNG <= window * width, _spans(setup.settle)
    longest_kept = len(history.value) if is_young else round(spans[LONG] / 2)
    plain = Series(history.first, history.value - offsets)
    rhythm = fit_rhythm(plain, seasons.places, setup, longest_kept)
    shape, noise, seen = rhythm.shape, rhythm.noise, ~np.isnan(rhythm.values)

    parameters = np.zeros((), PARAMETERS)
    parameters["regime_began"], parameters["fitted_to"] = rhythm.regime_began, history.index[-1] + 1
    parameters["unseen_days"] = rhythm.unseen_days @ 2 ** np.arange(7)
    parameters["swing"] = shape.by_slot.std()
    parameters["trough"], parameters["crest"] = shape.by_slot.min(), shape.by_slot.max()
    parameters["floor"] = 0 if np.nanmin(history.value) >= 0 else -np.inf
    parameters["everyday_range"] = max(
        everyday_range(rhythm.values, setup.grid.bins_in(DAY)), range_of(found, setup.grid)
    )
    parameters["learning_rate"] = 1 / (_LEVEL_LAG * setup.settle)
    parameters["spans"] = spans
    deviations, statistics = fit_noise(
        parameters,
        offsets[seen],
        history.index[seen],
        rhythm.values[seen],
        shape.held_out[seen],
        _in_parts(noise.held_out[seen]) / NOISE_PARTS,
    )

    parameters["level"] += origin
    if is_young and length < DAY:
        parameters["slack"] = _FIRST_DAY_SLACK * parameters["unit"]
    # The budget is per bin of the clock, and a muted side spends none of it.
    sides = 2 if setup.direction == "both" else 1
    filled = float(np.mean(~np.isnan(history.value)))
    rate = setup.false_alarms * 2 / sides / filled
    step = _lattice_step(history.value) / float(parameters["unit"])
    limits = find_limits(
        statistics, parameters, rate, day=round(filled * DAY / width), step=step, is_young=is_young
    )
    if is_young and shape.structure:
        # Hours seen once had no shape to be judged by, so they look rougher than they are.
        limits[BELOW, SPREAD] = np.inf
    parameters["limits"] = limits
    low, high = quantile(deviations, [_OUTSIDE_BAND, 1 - _OUTSIDE_BAND])
    parameters["band"] = np.clip([high, -low], 1, [expand(each) for each in limits[:, POINT]])
    return {
        "parameters": parameters,
        "shape": shape.by_slot.astype(np.float32),
        "noise": _in_parts(noise.by_slot).astype(np.uint8),
        "seasons": found,
        "structure": np.array([shape.structure, noise.structure]),
        "deviations": quantile(deviations, QUANTILES),
    }


def _in_parts(excess_noise: Floats) -> Floats:
    """By its root, as an hour's rare peaks vary less with the hour than its usual noise does."""
    parts = np.round(np.sqrt(np.maximum(1 + excess_noise, QUIETEST**2)) * NOISE_PARTS)
    stored: Floats = np.minimum(parts, np.iinfo(np.uint8).max)
    return stored


def _spans(settle: int) -> Floats:
    long = np.clip(settle / _LONG_PARTS, *_LONG_SPANS)
    spread = max(long / 2, _SHORTEST_SPREAD)
    return np.array([1, 1, long ** (1 / 3), long ** (2 / 3), long, spread])


def _lattice_step(values: Floats) -> float:
    """The step between the values of a stream that has few, or 0.

    >>> _lattice_step(np.array([0, 5, 5, 0, 10, 5.0])), _lattice_step(np.arange(20.0) ** 2)
    (5.0, 0.0)
    """
    moves = np.abs(np.diff(values[~np.isnan(values)]))
    moves = moves[moves > 0]
    if len(moves) < _LATTICE_MOVES:
        return 0.0
    is_lattice = np.isclose(moves, moves.min(), atol=0).mean() > _LATTICE_SHARE
    return float(moves.min()) if is_lattice else 0.0
