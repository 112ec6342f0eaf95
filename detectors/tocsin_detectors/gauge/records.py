"""The layouts of the detector's parameters, state and verdicts."""

import numpy as np

from tocsin_detectors.contract import VERDICT_FIELDS
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.policy.recurrence import RECURRENCE
from tocsin_detectors.seasons import progress

# The statistics that are watched. Each is signed, and has a limit on either side.
#   JUMP    what the bin before does not explain of this one
#   POINT   the bin's deviation; SHORT, MEDIUM and LONG are running means of that
#   SPREAD  a running mean of the moves from bin to bin, against the usual. It is CALM if lower.
JUMP, POINT, SHORT, MEDIUM, LONG, SPREAD, CALM = range(7)
STATISTICS = 6
ABOVE, BELOW = 0, 1

# What an episode is said to be.
SPIKE, SHIFT, SHAPE, WIDER, CALMER = range(5)

# A slot's noise is stored in one byte, as so many parts of the stream's mean noise.
NOISE_PARTS = 16

PARAMETERS = np.dtype(
    [
        # A bin is expected at level + gain * shape, where the history left those two.
        ("level", "f8"),
        ("gain", "f8"),
        ("drift", "f8"),  # and the slow factor on the noise
        ("swing", "f8"),  # the shape's standard deviation, and its extremes
        ("trough", "f8"),
        ("crest", "f8"),
        ("floor", "f8"),  # 0 if the history has nothing below that, else -inf
        ("everyday_range", "f8"),
        # For skewed values, else 0: the unit of a fall's logarithm, and what is added to take it.
        ("log_unit", "f8"),
        ("log_floor", "f8"),
        # A deviation is a residual over unit * the slot's noise.
        ("unit", "f8"),
        ("band", "f8", 2),  # in deviations, on each side
        ("memory", "f8"),  # correlation from one deviation to the next
        ("usual_jump", "f8"),  # mean size of what memory does not explain
        ("usual_move", "f8"),  # mean change from one deviation to the next
        ("usual_roughness", "f8"),  # mean of the capped moves, over usual_move
        # Allowances for the hours and the kinds of day that the history has not shown.
        ("slack", "f8"),
        ("unseen_days", "i8"),  # one bit each, Monday lowest
        ("learning_rate", "f8"),
        ("spans", "f8", STATISTICS),  # the bins that each statistic averages
        ("limits", "f8", (2, STATISTICS)),
        ("regime_began", "i8"),  # the first bin of the latest normal in the history
        ("fitted_to", "i8"),  # the bin after the history
    ]
)

BASELINE = np.dtype(
    [
        ("level", "f8"),
        ("gain", "f8"),
        ("drift", "f8"),
        ("slack_used", "f8"),  # by the latest normal bin
        ("stretch", "f8"),  # how much noisier than the model a new normal is
        # The present model's swing and move in the stream's units, to carry those over a refit.
        ("swing", "f8"),
        ("move", "f8"),
        ("settled_at", "i8"),
        ("hasty_bins", "f8"),  # behind a level that was settled on early, else 0
        ("is_new", "?"),  # the stream has settled on a normal that the model does not know
    ]
)

RUNNING = np.dtype(
    [
        ("last_bin", "i8"),
        ("deviation", "f8"),
        ("move", "f4"),
        ("roughness", "f4"),  # of the last bin, as a share above the usual
        ("mean_roughness", "f4"),
        ("statistics", "f4", STATISTICS),
        ("ages", "i2", STATISTICS),  # for how many bins each has stood out; negative if below
    ]
)

# Weighted moments of an episode's later part, which set a new normal.
RECENT = np.dtype(
    [
        ("weight", "f4"),
        *((name, "f8") for name in ("value", "shape", "shape_variance", "covariance", "move")),
    ]
)

# The normal before the latest change, in the stream's units so that it outlasts a refit.
FORMER = np.dtype([("level", "f8"), ("swing", "f4"), ("move", "f4")])

STATE = np.dtype(
    [
        ("baseline", BASELINE),
        ("running", RUNNING),
        ("episode", EPISODE),
        ("recurrence", RECURRENCE),
        ("former", FORMER),
        ("has_been_negative", "?"),
        # Zeros at the end of a state take no room in the store.
        ("recent", RECENT),
        ("progress", progress.PROGRESS),
    ]
)

VERDICT = np.dtype(
    [
        *VERDICT_FIELDS,
        *((name, "f4") for name in ("offset", "spread", "usual_spread")),
        ("kind", "i1"),
        *progress.VERDICT_FIELDS,
    ]
)
