"""Turns the distances of the reference's windows into limits.

A budget is thousands of times rarer than anything in a reference, and the few highest distances
of so short a history may be attacks. So the tail is read from all of them: squared distances are
taken to follow a scaled F law, as they do when features have Student's law, mixed with a share of
events. A limit is a quantile of the posterior predictive law.
"""

import numpy as np
from scipy.special import betaln, fdtrc

from tocsin_detectors.arrays import Floats
from tocsin_detectors.gamma.records import FEATURES

# Candidates, each as likely as the next beforehand. The first axis is the tail's degrees of
# freedom, the second the features' own, and the third the scale over the median squared distance.
_TAILS = np.geomspace(4, 100, 12)[:, None, None, None]
_DIMENSIONS = FEATURES * np.array([0.3, 0.5, 0.7, 1.0])[:, None, None]
_LOG_SCALES = np.linspace(-0.6, 0.5, 23)[:, None]
_EVENT_SHARES, _SHARE_ODDS = (1e-5, 0.04, 0.15), (0.4, 0.3, 0.3)
# An event's squared distance is this many e-folds above the median: at least, and on average more.
_EVENT_FROM, _EVENT_SPREAD = 1.0, 1.5
_LOG_LIMITS = np.linspace(0, 10, 51)
_NEGLIGIBLE = 1e-7  # a candidate's posterior


def limits_for(distances: Floats, chances: Floats) -> Floats:
    """The distances that an event-free window passes with these chances."""
    typical = float(np.median(distances))
    # How far below the median a window is says little about the tail.
    logs = 2 * np.log(np.maximum(distances / typical, 0.4))
    odds = logs - _LOG_SCALES + np.log(_DIMENSIONS / _TAILS)
    ordinary = np.exp(
        _DIMENSIONS / 2 * odds
        - (_DIMENSIONS + _TAILS) / 2 * np.log1p(np.exp(odds))
        - betaln(_DIMENSIONS / 2, _TAILS / 2)
    )
    event = (logs > _EVENT_FROM) * np.exp((_EVENT_FROM - logs) / _EVENT_SPREAD) / _EVENT_SPREAD
    fits = np.array(
        [np.log((1 - share) * ordinary + share * event).sum(axis=-1) for share in _EVENT_SHARES]
    )
    posterior = np.tensordot(_SHARE_ODDS, np.exp(fits - fits.max()), 1)
    posterior /= posterior.sum()
    tails, dimensions, scales = np.nonzero(posterior > _NEGLIGIBLE)
    survival = fdtrc(
        _DIMENSIONS[dimensions, 0], _TAILS[tails, 0, 0], np.exp(_LOG_LIMITS - _LOG_SCALES[scales])
    )
    rarity = -np.log(np.maximum(posterior[tails, dimensions, scales] @ survival, 1e-300))
    limits: Floats = typical * np.exp(np.interp(-np.log(chances), rarity, _LOG_LIMITS) / 2)
    return limits
