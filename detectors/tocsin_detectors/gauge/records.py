"""The layouts of the detector's model, state and verdicts."""

import numpy as np

from tocsin_detectors.baseline import progress
from tocsin_detectors.baseline.tracking import SEEN
from tocsin_detectors.contract import VERDICT_FIELDS
from tocsin_detectors.driver.stepping import STATE_FIELDS, scratch_of
from tocsin_detectors.policy import evidence

# The statistics, each of which is signed. The first are in the stream's units:
#   ERROR    the bin's departure from what was expected
#   JUMP     that, less its mean over the last few bins; STEP is less its level in the last hour
#   MEDIAN   its median over three bins; SHORT and LONG are its means over 10 and 30
#   DRIFT    the baseline's offset from its level, as far as that has lasted
#   RISE     the value, less its mean over the last hour; HEIGHT is less the baseline's level
# The others have no unit:
#   LOG      the logarithm of the value over what was expected, over that of the noise
#   Z        the error over the noise of its hour, with a median and a mean as above, and
#            the least of the last three
#   SPREAD   how much larger the last hour's moves are than usual; if negative, smaller
ERROR, JUMP, STEP, MEDIAN, SHORT, LONG, DRIFT, RISE, HEIGHT = range(9)
LOG, Z, Z_MEDIAN, Z_MEAN, Z_LEAST, SPREAD, STATISTICS = range(9, 16)
# A statistic is compared with its peaks in past blocks: with two quantiles of those, their record,
# and the rare peak that the scatter of the lower ones implies.
USUAL, HIGH, RECORD, RARE = range(4)
PEAKS = 4

# The features are each statistic but SPREAD over each peak, other measures of the departure, the
# clearest ratios of each pool of statistics, and then the context.
RATIOS = SPREAD * PEAKS
POOLS = RATIOS + 5
MEASURES = POOLS + 8
FEATURES = MEASURES + 15
UNITS = 32  # in the scorer's hidden layer

# Limits are kept for these numbers of false alarms in a block.
CHANCES = 2.0 ** np.arange(-10, 10)

# What an episode follows, and what it is said to be.
BY_SIZE, BY_DRIFT, BY_NOISE, BY_CALM = 0, evidence.DRIFT, 2, 3
SPIKE, SHIFT, SHAPE, WIDER, CALMER = range(5)

# Of the two scorers, one has learned real incidents, and one the events planted in simulations.
REAL, PLANTED = 0, 1
SCORER = np.dtype(
    [
        ("weights", "<f4", (FEATURES, UNITS)),
        ("biases", "<f4", UNITS),
        ("outputs", "<f4", UNITS),
        ("direct", "<f4", FEATURES),  # weights that pass by the hidden layer
        ("limits", "<f4", len(CHANCES)),  # that the streams it learned from pass so often
        ("doubling", "<f4"),  # by how much a score near the limit rises if the departure doubles
    ]
)

# What a stream's past says of its statistics and scores.
TYPICAL = np.dtype(
    [
        ("inverses", "<f4", (2, PEAKS, STATISTICS)),  # of its peaks, by side
        ("limits", "<f4", len(CHANCES)),
        ("scatter", "<f4", 2),  # of the logarithms of those peaks: for single bins, and for means
        ("tails", "<f4", 2),  # likewise, their usual size over that of normal noise
        ("blocks", "<f4"),  # behind all this
    ]
)

# A CUSUM of the errors, which dates an event.
ONSET = np.dtype(
    [("sum", "<f4"), ("bins", "<f4"), ("excess", "<f4"), ("peak", "<f8"), ("usual", "<f8")]
)

RUNNING = np.dtype(
    [
        ("errors", "<f4", 3),  # the latest first
        ("z", "<f4", 2),
        *((name, "<f4") for name in ("quick", "hourly", "short", "long", "z_mean", "rise")),
        ("drift", "<f4"),
        # These three are over their usual sizes, less 1.
        *((name, "<f4") for name in ("spread", "hour_noise", "day_noise")),
        ("limits", "<f4", 2),  # by side: for one bin, over its noise
        ("onsets", ONSET, 2),
    ]
)

STATE = np.dtype([("running", RUNNING), *STATE_FIELDS])

VERDICT = np.dtype(
    [
        *VERDICT_FIELDS,
        *((name, "f4") for name in ("offset", "spread", "usual_spread")),
        ("kind", "i1"),
        *progress.VERDICT_FIELDS,
        ("is_drift", "?"),
        ("is_total", "?"),
    ]
)

# What a step notes of a bin, for a fit or for training. The features are of its highest ratio.
NOTE = np.dtype(
    [
        ("statistics", "f4", STATISTICS),
        ("score", "f4"),  # by the scorer of real incidents
        ("ratio", "f4"),  # to its limit, by either
        ("size", "f4"),  # of that departure, over the everyday range
        ("features", "f4", FEATURES),
        ("seen", SEEN),
    ],
    align=True,
)
SCRATCH = scratch_of(
    ("features", "f4", FEATURES),
    ("hidden", "f4", UNITS),
    ("limits", [("scores", "f8", 2), ("rarity", "f8"), ("candidate", "f8")]),
)
