"""What the bins' vectors usually are: a profile, a level that may drift, and their covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.baseline.week import days_and_slots
from tocsin_detectors.contract import Setup
from tocsin_detectors.mzip_sbm.law import sums_by
from tocsin_detectors.mzip_sbm.profile import (
    choose_seasons,
    from_other_days,
    season_means,
    season_noise,
)
from tocsin_detectors.mzip_sbm.regimes import find_regimes
from tocsin_detectors.mzip_sbm.scores import TOTALS

UNKNOWN_LEVEL = 1e12  # a variance so large that the next bin becomes the level
_DRIFTS = np.array(
    [0, 0.001, 0.01, 0.05, 0.25, 1]
)  # the level's variance per bin, over the noise's
_DRIFT_EVIDENCE = 5.0  # the log likelihood that a drift must gain
_DRIFT_BINS = 1000  # enough to tell the slowest drift from none
_FOLDS = 6
_STALE = 1.5  # the ratio of two regimes' variances at which they cannot share a model
_SATURATED = 0.1  # of its variance: a score that keeps less is at its bound
_LEAST_SHRINKAGE = 0.05  # keeps the covariance invertible


@dataclass(frozen=True)
class Baseline:
    arrays: dict[str, NDArray[Any]]
    # The history's whitened residuals, each as it would have been had the fit not seen it.
    residuals: Floats
    normal: Bools
    is_stale: bool  # the earlier regimes describe the latest one badly


def learn_baseline(
    vectors: Floats,
    scores: slice,
    volumes: slice,
    index: Ints,
    joined: int,
    least_drift: float,
    setup: Setup,
) -> Baseline:
    """The level is learned afresh from row `joined`, where the newest node arrived."""
    grid, normal, flat = setup.grid, np.ones(len(index), bool), vectors
    # Steps hide seasons and seasons look like steps, so each is found twice.
    for _ in range(2):
        seasons = choose_seasons(flat[normal, scores], grid, index[normal])
        season = seasons.of(grid, index)
        profile = season_means(flat[normal], season[normal], seasons)
        adjusted = vectors - profile[season]
        regime, normal = find_regimes(adjusted[:, scores], index, joined, setup.settle)
        count = int(regime[-1]) + 1
        members = np.maximum(np.bincount(regime[normal], minlength=count), 1)
        flat = (
            vectors - (sums_by(regime[normal], adjusted[normal], count) / members[:, None])[regime]
        )
    profile = season_means(flat[normal], season[normal], seasons)
    adjusted = (vectors - profile[season])[normal]
    unseen = adjusted
    if seasons.count > 1:
        day = days_and_slots(grid, index[normal])[0]
        unseen = vectors[normal] - from_other_days(flat[normal], season[normal], day)[0]

    opens = np.diff(regime[normal], prepend=-1) > 0
    began = int(np.flatnonzero(opens)[-1])
    drift = max(_choose_drift(unseen[:, scores], opens), least_drift)
    errors = _follow(unseen, opens, np.array([drift]))[0][:, 0]
    _, levels, variances = _follow(adjusted, opens, np.array([drift]))
    energy = (errors[:, scores] ** 2 / (errors[:, scores].var(axis=0) + 1)).sum(axis=1)
    noise, own_noise = season_noise(energy, season[normal], seasons)
    errors /= own_noise[:, None]
    whitener, white = _whiten(errors[:, scores])

    # Bins set aside still count towards the limits, which allow for a share of real events.
    nearest = np.maximum(np.cumsum(normal) - 1, 0)
    outside = (vectors - profile[season] - levels[nearest, 0])[:, scores] / noise[season, None]
    residuals = outside @ whitener
    residuals[normal] = white
    arrays: dict[str, Any] = {
        "season_days": np.array(seasons.days),
        "season_parts": np.array(seasons.parts),
        "profile": profile,
        "noise": noise,
        "drift": np.array(drift),
        "level": levels[-1, 0],
        "level_variance": variances[-1, 0],
        "former_level": levels[began - 1, 0],  # the same as the level, if there is one regime
        "first_level": adjusted[regime[normal] == regime[normal][0]].mean(axis=0),
        "whitener": whitener,
        "deviations": np.sqrt((errors**2).mean(axis=0)),
        "total_deviation": np.sqrt((errors[:, volumes].sum(axis=1) ** 2).mean()),
        "block_means": vectors[:, volumes].mean(axis=0),
        "spread": np.maximum((white[began:] ** 2).mean(axis=0) * (began > 0), 1),
        "regime_began": index[normal][began],
        "learned_to": index[normal][-1],
    }
    latest = residuals[index >= arrays["regime_began"]]
    misfits = seasons.count > 1 and arrays["spread"].mean() > _STALE
    before, after = np.split(adjusted[:, scores], [began])
    is_stale = began > 0 and (misfits or _differ(white[:began], latest) or _saturate(before, after))
    arrays = {name: np.asarray(each) for name, each in arrays.items()}
    return Baseline(arrays, residuals, normal, is_stale)


def _differ(earlier: Floats, later: Floats) -> bool:
    """Whether two stretches' residuals differ in size, beyond what chance or a spike explains."""
    before, after = (np.quantile((each**2).sum(axis=1), 0.75) + 1 for each in (earlier, later))
    return bool(max(before / after, after / before) > _STALE)


def _saturate(earlier: Floats, later: Floats) -> bool:
    """Whether a score has risen to its pairs' bound, where it could show no further rise."""
    has_risen = later.mean(axis=0) - earlier.mean(axis=0) > 1
    return bool((has_risen & (later.var(axis=0) < _SATURATED * earlier.var(axis=0))).any())


def _follow(vectors: Floats, opens: Bools, drifts: Floats) -> tuple[Floats, Floats, Floats]:
    """A Kalman filter for each drift: its scaled errors, its levels and their variances."""
    errors, levels = np.zeros((2, len(vectors), len(drifts), vectors.shape[1]))
    variances = np.ones((len(vectors), len(drifts), 1))
    for row, vector in enumerate(vectors):
        if opens[row]:
            levels[row] = vector
            continue
        prior, error = variances[row - 1] + drifts[:, None], vector - levels[row - 1]
        variances[row], errors[row] = prior / (1 + prior), error / np.sqrt(1 + prior)
        levels[row] = levels[row - 1] + variances[row] * error
    return errors, levels, variances[:, :, 0]


def _choose_drift(scores: Floats, opens: Bools) -> float:
    scores, opens = scores[-_DRIFT_BINS:], np.append(True, opens[-_DRIFT_BINS:][1:])
    errors, _, variances = _follow(scores, opens, _DRIFTS)
    varying = scores.std(axis=0) > 1e-6
    misfit = len(scores) * np.log((errors[:, :, varying] ** 2).mean(axis=0) + 1e-6).sum(axis=1)
    misfit -= varying.sum() * np.log1p(-variances[~opens]).sum(axis=0)
    return float(_DRIFTS[np.argmin(misfit / 2 + _DRIFT_EVIDENCE * (_DRIFTS > 0))])


def _whiten(errors: Floats) -> tuple[Floats, Floats]:
    """The whitening matrix, and each stretch of errors whitened by the other stretches."""
    fold = np.arange(len(errors)) * _FOLDS // len(errors)
    white = np.empty_like(errors)
    for held in np.unique(fold):
        white[fold == held] = errors[fold == held] @ _whitener(errors[fold != held])
    return _whitener(errors), white


def _whitener(errors: Floats) -> Floats:
    """Correlations shrink by the share of them that is noise. No variance is under the law's."""
    bins, scale = len(errors), np.sqrt(np.maximum((errors**2).mean(axis=0), 1))
    scaled = errors / scale
    correlation = scaled.T @ scaled / bins
    noise = ((scaled**2).T @ scaled**2 / bins - correlation**2) / max(bins - 1, 1)
    for matrix in (correlation, noise):
        np.fill_diagonal(matrix, 0)
        matrix[-TOTALS:] = matrix[:, -TOTALS:] = 0  # the totals have a chart of their own
    shrinkage = np.clip(noise.sum() / max((correlation**2).sum(), 1e-12), _LEAST_SHRINKAGE, 1)
    values, axes = np.linalg.eigh((1 - shrinkage) * correlation + np.eye(len(scale)))
    whitener: Floats = (axes / np.sqrt(values)) @ axes.T / scale[:, None]
    return whitener
