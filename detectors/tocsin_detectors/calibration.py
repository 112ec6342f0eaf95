"""Turns a false-alarm budget into a limit on a statistic.

A budget is usually rarer than anything in the history, so the limit is extrapolated. The highest
peaks of the statistic are taken to follow a generalised Pareto law, mixed with a share of real
events. The limit is a quantile of the posterior predictive law, so it is wide while there are
few peaks and tightens as they accumulate.
"""

from dataclasses import dataclass

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel

_FEWEST_PEAKS = 4
# Candidates, in standard deviations of their priors.
_SHAPES, _SCALES = np.linspace(-2.75, 4.25, 15), np.linspace(-4, 5, 46)
_EXCESSES = np.geomspace(1e-2, 1e5, 100)  # candidate limits, in units of the prior's scale
_EVENT_SCALE = 8.0  # events stand this many times higher than ordinary peaks


@dataclass(frozen=True)
class Tail:
    """What is believed about a statistic's peaks before they are seen.

    The Pareto shape (xi) has a normal prior: 0 is an exponential tail, 1/3 that of Student's t
    with 3 degrees of freedom. The scale (sigma) has a log-normal one, by default about the value
    that the peaks themselves suggest.
    """

    shape: float = 0.0
    shape_sd: float = 0.15
    scale: float | None = None
    scale_sd: float = 0.5
    event_share: float = 0.05


def tail_limit(peaks: Floats, bins: int, rate: float, tail: Tail) -> float:
    """The level that event-free peaks pass `rate` times a bin, given the peaks of `bins` bins.

    It is -inf when the peaks say nothing, so callers combine it with a floor from theory.

    >>> peaks = np.random.default_rng(0).exponential(size=20_000)
    >>> round(tail_limit(peaks, 20_000, np.exp(-12), Tail(shape_sd=0.01)))
    12
    """
    ordered = np.sort(peaks[np.isfinite(peaks)])[::-1]
    used = min(int(max(2 * np.sqrt(bins), 4 * rate * bins)), len(ordered) * 2 // 3)
    if used < _FEWEST_PEAKS:
        return -np.inf
    threshold = float(ordered[used])
    excess = ordered[:used] - threshold
    excess = excess[excess > 1e-9 * abs(threshold)]
    if len(excess) < _FEWEST_PEAKS:
        return -np.inf
    unit = tail.scale or float(np.median(excess) / np.log(2))

    # A bounded tail would promise that a record can never be beaten.
    shapes = np.maximum(tail.shape + tail.shape_sd * _SHAPES, 1e-6)[:, None, None]
    scales = np.exp(tail.scale_sd * _SCALES)[None, :, None]
    relative = excess / unit / scales
    ordinary = np.exp(-(1 / shapes + 1) * np.log1p(shapes * relative))
    event = 1 / (_EVENT_SCALE * (1 + relative / _EVENT_SCALE) ** 2)
    density = ((1 - tail.event_share) * ordinary + tail.event_share * event) / scales
    log_posterior = np.log(density).sum(axis=2) - (_SHAPES[:, None] ** 2 + _SCALES**2) / 2
    posterior = np.exp(log_posterior - log_posterior.max())[:, :, None]

    survival = np.exp(-np.log1p(shapes * _EXCESSES / scales) / shapes)
    predicted = (survival * posterior).sum(axis=(0, 1)) / posterior.sum() * len(excess) / bins
    rarity = -np.log(np.maximum(predicted, 1e-300))
    return threshold + unit * float(np.exp(np.interp(-np.log(rate), rarity, np.log(_EXCESSES))))


@kernel
def excursion_peaks(statistic: Floats, floor: float) -> Floats:
    """The highest value of each stretch that stays above `floor`. NaN does not end a stretch."""
    peaks = np.empty(len(statistic))
    found, inside = 0, False
    for value in statistic:
        if value > floor:
            if inside:
                peaks[found - 1] = max(peaks[found - 1], value)
            else:
                peaks[found] = value
                found, inside = found + 1, True
        elif value <= floor:
            inside = False
    return peaks[:found]


@kernel
def score_of(ratio: float) -> float:
    """A score in [0, 1] from a statistic over its limit: 0.5 at the limit, 0.94 at twice that."""
    return 1 - 1 / (1 + max(ratio, 0.0) ** 4)
