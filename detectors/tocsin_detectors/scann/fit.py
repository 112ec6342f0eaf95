"""Learns a stream's model: its drift, its density, and the limit that holds the budget."""

from dataclasses import replace

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import Model, Setup, TooLittleHistoryError
from tocsin_detectors.durations import DAY
from tocsin_detectors.policy.limits import Tail, tail_limit
from tocsin_detectors.scann.curve import annotation_curve
from tocsin_detectors.scann.drift import grain_of, learn_drift
from tocsin_detectors.scann.estimation import thinned
from tocsin_detectors.scann.laws import anchors_of, leaning
from tocsin_detectors.scann.levels import follow
from tocsin_detectors.scann.normal import FEWEST_READINGS, Normal
from tocsin_detectors.scann.options import options_of
from tocsin_detectors.scann.presence import established, fit_presence
from tocsin_detectors.scann.rhythm import fit_noise, fit_shapes
from tocsin_detectors.scann.scoring import QUIET_CEILING, steadied, variances
from tocsin_detectors.scann.sizes import learn_ranges
from tocsin_detectors.scann.slides import anchored, fit_slides
from tocsin_detectors.scann.tails import departures, limit_of, own_limits, tail_of
from tocsin_detectors.traffic import Traffic
from tocsin_detectors.vectors import Vectors

_FEWEST_BINS = 24
_LEAST_LIMIT = 1.5  # times the usual distance
_MARGIN = 1.3  # the lesser of two limits is passed more often than either
_MOST_COUNTED = 4.0  # usual distances that one bin can add
_DRAWN = 1000  # points that stand for the contamination law
_CURVE_POINTS, _SCATTER_POINTS = 80, 300
# Ranks give the p-values down to this many bins, and the tail model those below.
_RANKED, _TAIL_DECADES = 10, np.array([0.5, 1, 2, 3, 4, 6, 8, 10])
_LARGEST = 1e150  # squares must fit in a float


def readings_of(traffic: Traffic, features: list[str], setup: Setup) -> Floats:
    """One column for each of these features, whichever the bins name."""
    given = Vectors.of(traffic)
    values = np.full((len(traffic.index), len(features)), np.nan)
    places = {name: at for at, name in enumerate(features)}
    for name, column in zip(given.features, given.values.T, strict=True):
        if name in places:
            values[:, places[name]] = np.clip(column, -_LARGEST, _LARGEST)
    if setup.absent_is_zero:
        values[np.isnan(values)] = 0
    values[~traffic.seen] = np.nan
    return values


def fit(history: Traffic, setup: Setup, seed: int) -> Model:
    options, random = options_of(setup), np.random.default_rng(seed)
    names = np.array(history.cells.names)
    values = readings_of(history, names.tolist(), setup)
    present = ~np.isnan(values)
    rows, named = present.any(axis=1), present.any(axis=0)
    common = established(present[rows], history.index[rows], setup) if rows.any() else named
    features, seen = names[common].tolist(), present[:, common].any(axis=1)
    if seen.sum() < _FEWEST_BINS:
        raise TooLittleHistoryError(
            f"{seen.sum()} bins have a feature with {FEWEST_READINGS} readings, "
            f"and {_FEWEST_BINS} must"
        )
    index, values = history.index[seen], np.ascontiguousarray(values[np.ix_(seen, common)])
    grains = [grain_of(column[~np.isnan(column)]) for column in values.T]
    bounds = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    values += random.standard_normal(values.shape) * grains

    rhythm, offsets = fit_shapes(index, values, setup.grid)
    drift, opening = learn_drift(index, values - offsets, options.level_memory)
    closing, anchors = opening.copy(), anchored(opening["level"], int(index[0]))
    residuals = follow(closing, index, values - offsets, drift, True)
    slides = fit_slides(anchors, index, values - offsets - residuals, drift.unit, setup)
    rhythm, scales = fit_noise(index, residuals, rhythm, setup.grid)
    residuals /= scales
    leans = options.contamination
    if isinstance(leans, str):
        leans = dict.fromkeys(features, leans)
    placed = {at: leans[name] for at, name in enumerate(features) if name in leans}
    normal = Normal.of(residuals, drift.wild, anchors_of(placed, len(features)), random)

    rarity = normal.held_out()
    scorer = replace(normal.scorer(np.ones(len(index), bool)), least=np.quantile(rarity, 0.01))
    distances = np.sqrt(np.maximum(rarity - scorer.least, 0))
    ordinary = normal.counted | normal.recurring
    clipped = np.minimum(distances[ordinary], np.quantile(distances[ordinary], 0.9))
    usual = max(float(np.sqrt(np.mean(clipped**2))), 0.1)
    variance = variances(1.0, QUIET_CEILING, distances, usual, _MOST_COUNTED * usual)
    statistics = steadied(distances, variance)
    tail, day = tail_of(statistics[normal.counted]), setup.grid.bins_in(DAY)
    limit = limit_of(statistics, ordinary, setup.false_alarms, day, tail, _MARGIN)
    limit = max(limit, _LEAST_LIMIT * usual)
    departed = departures(residuals, scorer.standardise(residuals), scorer.density.precision)

    drawn = normal.box.draw(_DRAWN, random)
    curve = annotation_curve(distances, scorer.distance(drawn), np.exp(leaning(drawn, *normal.law)))
    ranks = np.unique(np.geomspace(1, len(index), _CURVE_POINTS).round().astype(int))
    shown = thinned(np.argsort(statistics, kind="stable"), _SCATTER_POINTS)
    pair = _closest_pair(scorer.density.precision)
    return {
        "features": np.array(features),
        **fit_presence(names[named].tolist(), present[np.ix_(rows, named)], setup),
        **rhythm,
        **slides,
        "anchors": anchors,
        **drift._asdict(),
        **scorer.density._asdict(),
        **learn_ranges(values, ordinary),
        "bounds": bounds,
        "law": normal.law,
        "least": np.array(scorer.least),
        "opening": opening,
        "closing": closing,
        "closing_variance": np.array(variance[-1]),
        "usual": np.array([usual, _MOST_COUNTED * usual]),
        "limit": np.array(limit),
        "own_limits": own_limits(
            departed, normal.counted, normal.recurring, setup.false_alarms, day
        ),
        "p_values": _p_values(statistics, tail),
        "bins": np.array(len(index)),
        "bandwidth": np.array(normal.kernel.bandwidth),
        "share": np.array(curve.share),
        "curve": np.array([ranks, np.sort(statistics)[-ranks], curve.gamma[ranks - 1]]),
        "pair": pair,
        "scatter": np.vstack([values[np.ix_(shown, pair)].T, statistics[shown]]),
    }


def _p_values(statistics: Floats, tail: Tail) -> Floats:
    """Rising levels of the statistic, and the log of the chance that a bin reaches each."""
    size = len(statistics)
    ranks = np.unique(np.geomspace(_RANKED, size, _CURVE_POINTS).round().astype(int))[::-1]
    rates = _RANKED / size / 10**_TAIL_DECADES
    beyond = [tail_limit(statistics, size, rate, tail) for rate in rates]
    levels = np.maximum.accumulate(np.append(np.sort(statistics)[-ranks], beyond))
    return np.array([levels, np.log(np.append((ranks + 1) / (size + 1), rates))])


def _closest_pair(precision: Floats) -> np.ndarray:
    covariance = np.linalg.inv(precision)
    scale = np.sqrt(np.diag(covariance))
    closeness = np.abs(covariance / scale / scale[:, None]) - 2 * np.eye(len(scale))
    return np.sort(np.unravel_index(closeness.argmax(), closeness.shape))
