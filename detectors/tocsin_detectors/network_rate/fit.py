"""Learns a network from its history.

The history is replayed through the filter that will judge new bins, with shapes and correlations
from other days. So the limits are set on errors of the kind that the model will really make.
"""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.baseline.week import DAY_KIND
from tocsin_detectors.contract import Model, Setup, TooLittleHistoryError
from tocsin_detectors.network_rate.correlation import fit_correlation
from tocsin_detectors.network_rate.edge_test import fit_edge_test
from tocsin_detectors.network_rate.edges import estimated_edges, given_edges
from tocsin_detectors.network_rate.evidence import (
    balances,
    fit_burstiness,
    fit_limits,
    statistics,
    tamed,
)
from tocsin_detectors.network_rate.history import History, tabulate
from tocsin_detectors.network_rate.noise import fit_noise, fit_swing
from tocsin_detectors.network_rate.options import options_of
from tocsin_detectors.network_rate.shapes import Shapes, fit_shapes, phases
from tocsin_detectors.network_rate.tracking import CLIP, MOST_VARIANCE, TRACK, replay
from tocsin_detectors.traffic import Traffic

FEWEST_BINS = 4  # with fewer, nothing can be said of the noise
# Candidate variances of a level's step, over that of the noise: memories of 1,000 bins to three.
# A shorter one would follow an event before the EWMA had seen it.
_DRIFTS = (1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1)
_MEMORIES = 4  # a history must be this many times as long as a level's memory
# Of the squared error, a richer shape and a faster drift must remove these shares. A level that
# lags costs little in one bin, and yet the EWMA adds it up.
_GAIN, _DRIFT_GAIN = 0.02, 0.002
_CELLS_TO_CHOOSE = 100_000  # a sample of the totals is enough to choose those two
_FEWEST_TO_CHOOSE = 12  # totals
_OPENING = 8  # bins, whose mean is the level that a replay starts from
_OPENING_VARIANCE = 0.5


@dataclass(frozen=True)
class _Replayed:
    tracks: Records
    scores: Floats
    expected: Floats
    inflation: Floats


def fit(traffic: Traffic, setup: Setup) -> Model:
    options = options_of(setup)
    history = tabulate(traffic, setup)
    totals, values = history.totals, history.values
    if len(values) < FEWEST_BINS:
        raise TooLittleHistoryError(f"{len(values)} bins have totals, and {FEWEST_BINS} must")
    candidates = fit_shapes(values, history.index, setup.grid)
    noise = _noise_of_differences(history, candidates[-1][1])
    # A history cannot show that a level holds for anything like its own length.
    slowest = float(np.clip((_MEMORIES / len(values)) ** 2, _DRIFTS[0], _DRIFTS[-1]))
    drifts = (slowest, *(drift for drift in _DRIFTS if drift > 2 * slowest))
    drifts = _DRIFTS[:1] if options.baseline else drifts
    shapes, held_out, drift = _choose(values, noise, candidates, drifts)
    del candidates
    noise = _noise_of_residuals(history, _replay(values, noise, held_out, drift))
    # The levels must suit the shape that will be used, and not the last day's held-out one.
    shape = shapes.at(phases(setup.grid, history.index), setup.grid)
    tracks = _replay(values, noise, shape, drift).tracks if np.ptp(shape) else None
    del shape
    run = _replay(values, noise, held_out, drift)

    tracks = run.tracks if tracks is None else tracks
    means = tracks["level"][:-1].copy()
    tracks["smoothed"] = tracks["smoothed_variance"] = tracks["observed"] = 0
    edges = given_edges(totals, options)
    if not options.baseline:
        beneath = history.floor * (~np.isnan(values)).mean(axis=0)
        edges = estimated_edges(totals, edges.crossings, means + beneath)
    incidence = totals.incidence(edges.keys, edges.crossings)
    if options.baseline:
        # The baseline says nothing of an interior node that has no route.
        via = totals.unpack(totals.keys)[2]
        given = np.flatnonzero((via < 0) | np.isin(via, totals.unpack(edges.crossings)[2]))
        means[given] = tracks["level"][given] = (incidence @ edges.rates)[given]
        tracks["level_variance"][given], drift = 0, 0.0

    tracks["former"] = tracks["level"]
    dispersion = noise["unit"][:-1] + noise["white"][:-1] * means
    loading, spread = (
        np.sqrt(means / dispersion),
        np.sqrt((means + noise["unit"][:-1]) * dispersion),
    )
    burstiness = fit_burstiness(run.scores)
    untamed, scores = run.scores[..., :-1], tamed(run.scores, burstiness[:, None])
    del run
    correlation, distances = fit_correlation(
        incidence, edges.rates, means, loading, scores[..., :-1]
    )
    usual, limits = fit_limits(statistics(scores, distances), len(totals), setup.false_alarms)
    return {
        **fit_edge_test(incidence, spread, correlation, untamed, setup.false_alarms),
        "names": totals.names,
        "keys": totals.keys,
        "tracks": tracks,
        "noise": noise,
        "drift": np.array(drift),
        "shared_shape": shapes.shared,
        "own_shape": shapes.own,
        "unknown_days": _unknown_days(shapes, history.index, setup),
        "edges": edges.keys,
        "rates": edges.rates,
        "crossings": edges.crossings,
        "burstiness": burstiness,
        "proportions": means / max(means.sum(), 1e-300),
        "usual": usual,
        "limits": limits,
        "balances": np.array(balances(*history.balance, setup.false_alarms)),
        "floor": np.array(history.floor),
        "whole": np.array(history.whole),
        "bins": np.array(len(values)),
        **correlation.arrays,
    }


def _replay(values: Floats, noise: Records, shape: Floats, drift: float) -> _Replayed:
    shapes = np.array(np.broadcast_to(shape, values.shape), order="C")
    seen = ~np.isnan(values)
    opening = seen & (seen.cumsum(axis=0) <= _OPENING)
    exposure = shapes.sum(axis=0, where=opening)
    tracks = np.zeros(values.shape[1] + 1, TRACK)
    tracks["level"][:-1] = values.sum(axis=0, where=opening) / np.where(exposure, exposure, 1)
    tracks["level_variance"][:-1] = np.minimum(
        _OPENING_VARIANCE * _OPENING / np.maximum(exposure, 1e-9), MOST_VARIANCE
    )
    return _Replayed(tracks, *replay(tracks, noise, np.ascontiguousarray(values), shapes, drift))


def _choose(
    values: Floats, noise: Records, shapes: list[tuple[Shapes, Floats]], drifts: tuple[float, ...]
) -> tuple[Shapes, Floats, float]:
    """The shape and the drift that predict the next bin best for the typical total."""
    active = np.flatnonzero(np.nansum(values, axis=0) > 0)
    wanted = max(_CELLS_TO_CHOOSE // len(values), _FEWEST_TO_CHOOSE)
    sample = active[:: max(len(active) // wanted, 1)]
    chosen, best = (*shapes[0], drifts[0]), None
    if not len(sample):
        return chosen
    values, noise = values[:, sample], noise[np.append(sample, -1)]
    # All candidates are measured in one yardstick, or the vaguest would win.
    richest = shapes[-1][1] if shapes[-1][1].shape[1] == 1 else shapes[-1][1][:, sample]
    mean = richest * np.nanmean(values / richest, axis=0) + noise["unit"][:-1]
    variance = mean * (noise["unit"][:-1] + noise["white"][:-1] * mean)
    for table, held_out in shapes:
        shape = held_out if held_out.shape[1] == 1 else held_out[:, sample]
        for drift in drifts:
            run = _replay(values, noise, shape, drift)
            squares = (values - run.expected[:, :-1]) ** 2 / variance
            loss = np.nansum(np.minimum(squares, CLIP**2), axis=0) + 1e-9
            gain = _DRIFT_GAIN if table is chosen[0] else _GAIN
            if best is None or np.median(loss / best) < 1 - gain:
                chosen, best = (table, held_out, drift), loss
    return chosen


def _noise_of_differences(history: History, shape: Floats) -> Records:
    """A first estimate, which needs no level and is blind to steps."""
    before, after = history.values[:-1], history.values[1:]
    share = shape[1:] / (shape[1:] + shape[:-1])
    means = (before + after) * share
    noise = fit_noise((after - means) ** 2 / (1 - share), means, history.whole)
    return np.append(noise, noise[-1:])  # The volume's is not used yet.


def _noise_of_residuals(history: History, run: _Replayed) -> Records:
    observed = np.column_stack([history.values, np.nansum(history.values, axis=1)])
    squares = (observed - run.expected) ** 2 / run.inflation
    noise = fit_noise(squares[:, :-1], run.expected[:, :-1], history.whole)
    unit = np.average(noise["unit"], weights=np.nansum(history.values, axis=0) + 1e-300)
    # The volume counts traffic once as it is sent and again as it is received.
    sides = max(sum(bool(side.any()) for side in history.totals.sides()), 1)
    return np.append(noise, fit_swing(squares[:, -1], run.expected[:, -1], float(sides * unit)))


def _unknown_days(shapes: Shapes, index: Ints, setup: Setup) -> Ints:
    """The weekdays of a kind that a network with a daily rhythm has not shown on two days."""
    weekday = phases(setup.grid, index).astype(np.int64)
    kinds = DAY_KIND[weekday[np.diff(weekday, prepend=-1) != 0]]
    unknown = np.bincount(kinds, minlength=2)[DAY_KIND] < 2
    return np.flatnonzero(unknown & (np.ptp(shapes.shared) > 0))
