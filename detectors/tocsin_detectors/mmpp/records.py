"""The layouts of the detector's parameters, state and verdicts."""

import numpy as np

from tocsin_detectors.baseline import progress
from tocsin_detectors.contract import FORMAT_1_VERDICT_FIELDS, VERDICT_FIELDS
from tocsin_detectors.policy.episodes import EPISODE

PARAMETERS = np.dtype(
    [
        # A count's variance about its rate is unit * rate + white * rate**2.
        ("unit", "f8"),
        ("white", "f8"),
        # The log of the rate is the profile's, plus an AR(1) wander, plus a random-walk level.
        ("wander", "f8"),  # stationary variance
        ("slight", "f8"),  # further wander, which is not followed and so counts in `white`
        ("memory", "f8"),  # correlation from one bin to the next
        ("taper", "f8"),  # the wander is scaled by profile ** -taper: quiet hours wander more
        ("drift", "f8"),  # variance of the level's steps
        ("level", "f8"),  # where the history left the level
        ("level_variance", "f8"),
        ("fitted_to", "i8"),  # the bin after the history
        # Further drift on the weekdays whose shape the history has not shown.
        ("blind_drift", "f8"),
        ("blind_jump", "f8"),  # a variance, added on the way into and out of those days
        ("blind_days", "i8"),  # one bit each, Monday lowest
        # The chain and the limits.
        ("stay", "f8"),
        ("enter_more", "f8"),
        ("enter_fewer", "f8"),
        ("spike_up", "f8"),  # normal scores that raise an alarm alone
        ("spike_down", "f8"),
        ("everyday_range", "f8"),  # of the profile, at level 0
    ]
)

# A Kalman filter of the level and the wander, which learns from normal bins only.
BASELINE = np.dtype(
    [
        ("next_bin", "i8"),
        ("weekday", "i8"),
        ("level", "f8"),
        ("wander", "f8"),
        ("level_variance", "f8"),
        ("wander_variance", "f8"),
        ("covariance", "f8"),
        ("mean", "f8"),  # what the latest bin was expected to count
        ("reach", "f8"),  # the scale of the wander in the current bin
        ("more_odds", "f8"),
        ("fewer_odds", "f8"),
    ]
)

# The evidence for an event of one kind.
RUN = np.dtype(
    [
        ("odds", "f8"),
        ("evidence", "f8"),  # a CUSUM, which is 0 just before the likeliest onset
        ("began", "i8"),
        ("excess", "f8"),  # since then
        ("largest", "f8"),  # departure of one bin
    ]
)
SUSTAINED, SPIKE = 0, 1  # the statistics: the chain's odds, and one bin alone

STATE = np.dtype(
    [
        ("baseline", BASELINE),
        ("more", RUN),
        ("fewer", RUN),
        ("episode", EPISODE),
        # Fading sums over the episode, whose later part sets a new normal.
        ("recent_count", "f8"),
        ("recent_profile", "f8"),
        ("former_level", "f8"),
        ("settled_at", "i8"),
        ("has_settled", "?"),
        ("progress", progress.PROGRESS),
    ]
)

# The credible interval of the excess comes only from the Gibbs sampler, in hindsight.
VERDICT = np.dtype(
    [*VERDICT_FIELDS, ("excess_low", "f8"), ("excess_high", "f8"), *progress.VERDICT_FIELDS]
)

FORMAT_1_VERDICT = np.dtype(
    [
        *FORMAT_1_VERDICT_FIELDS,
        *((name, "f8") for name in ("excess", "peak", "usual", "excess_low", "excess_high")),
    ]
)
FORMAT_1_STATE = np.dtype(
    [
        ("baseline", BASELINE),
        ("episodes", "V184"),
        ("former_level", "f8"),
        ("former_bins", "i8"),
        ("settled_at", "i8"),
        ("has_settled", "?"),
    ]
)

# What a fit needs to know of each bin, beyond the verdict.
TRACE = np.dtype(
    [
        ("spread", "f8"),
        ("deviation", "f8"),
        ("more_ratio", "f8"),
        ("fewer_ratio", "f8"),
        ("log_likelihood", "f8"),
        ("restarted", "?"),  # the level starts afresh after this bin
    ]
)
