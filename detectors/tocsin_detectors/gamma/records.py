"""The layouts of the detector's measures, reference, state and verdicts."""

from functools import cache
from typing import Any

import numpy as np

from tocsin_detectors.contract import VERDICT_FIELDS
from tocsin_detectors.policy.episodes import EPISODE

WARM_UP = 32  # windows

# Level j sums 2**j bins, for j from 1. Each has two features: the log of its sums' gamma shape,
# and the inverse tanh of the correlation between neighbouring sums of half that length.
LEVELS = 5
FEATURES = 2 * LEVELS
SHAPES, CORRELATIONS = slice(0, LEVELS), slice(LEVELS, FEATURES)

# This many windows in a row alarm at a lower limit than one does.
RUN = 4

# What an episode is said to be.
BURSTIER, SMOOTHER, FLAT, ACTIVE = range(4)

MEASURE = np.dtype(
    [
        ("mean", "f8"),  # per bin
        ("volume", "f8"),  # its logarithm, kept finite
        ("features", "f8", FEATURES),
        ("noise", "f8", FEATURES),  # their sampling variances, as the window itself shows them
        ("activity", "f8"),  # how many bins differ from the median
    ]
)

CENTRE = np.dtype([("mean", "f8"), ("volume", "f8"), ("features", "f8", FEATURES)])

REFERENCE = np.dtype(
    [
        ("first", "i8"),  # the history's bins
        ("cut", "i8"),
        ("windows", "i8"),  # with a shape; 0 if too few had one to learn from
        ("centre", CENTRE),  # where the history left it
        ("opening", CENTRE),  # and where it began
        ("pace", "f8"),  # the share of its way to a normal window that the centre goes
        ("slopes", "f8", FEATURES),  # of the features against the volume
        ("slope_sds", "f8", FEATURES),
        ("covariance", "f8", (FEATURES, FEATURES)),
        ("noise", "f8", FEATURES),  # a sampling variance that the covariance already allows for
        # Distances: the median, the largest that is plainly normal, and the alarm limits for a
        # run of windows and for one.
        ("typical", "f8"),
        ("ordinary", "f8"),
        ("run_limit", "f8"),
        ("limit", "f8"),
        # An activity outside these is an event.
        ("flat_below", "f8"),
        ("active_above", "f8"),
        ("band", "f8", 2),  # of single bins, over their mean
    ]
)

# Beyond the shared fields, it describes the latest window that showed the episode clearly.
VERDICT = np.dtype(
    [
        *VERDICT_FIELDS,
        ("kind", "i1"),
        ("mean", "f8"),
        ("usual_mean", "f8"),
        *((name, "f4", FEATURES) for name in ("features", "usual_features", "deviations")),
        *((name, "f4", LEVELS) for name in ("q", "r")),  # 0 where the sums are all equal
    ]
)

# Running means over an episode's windows that have a shape, which set a new normal.
RECENT = np.dtype(
    [
        ("windows", "i8"),
        ("centre", CENTRE),
        ("scatter", "f8"),  # their distance from that centre
    ]
)


@cache
def state_layout(window: int) -> np.dtype[Any]:
    return np.dtype(
        [
            # A model may have taken an episode for normal, so the state has its own reference.
            ("reference", REFERENCE),
            ("is_outdated", "?"),  # the model has another
            ("centre", CENTRE),
            ("run", "f8", RUN),  # the latest windows' distances over the run limit, newest last
            ("episode", EPISODE),
            ("recent", RECENT),
            ("unusual", "i8", 2),  # the first bin of the latest episode, and the bin after it
            ("former_reference", REFERENCE),  # before the latest new normal
            ("former_centre", CENTRE),
            ("verdict", VERDICT),  # held until the next decision
            ("window", "i8"),  # the number of the unfinished window, and its bins that have data
            ("filled", "i8"),
            ("bins", "f8", (window,)),
        ]
    )
