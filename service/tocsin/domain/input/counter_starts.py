"""A counter's start time, carried as a null reading that its sample follows by a microsecond.

Nulls are counted nowhere and change no bin, so only a counter heeds it. The NaN's payload holds
the sample's age in microseconds.
"""

import numpy as np

from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.durations import MINUTE

# What an older counter has counted would be a spike in the bin that it first came to.
OLDEST_START = 5 * MINUTE
START_TAG, AGE_BITS = 0x7FFD, 48


def start_marker(age: int) -> float:
    """
    >>> are_starts(np.array([start_marker(7), np.nan, 1.0])).tolist()
    [True, False, False]
    """
    return float(np.array(START_TAG << AGE_BITS | age).view(np.float64))


def are_starts(values: Floats) -> Bools:
    return np.asarray(values.view(np.int64) >> AGE_BITS == START_TAG)
