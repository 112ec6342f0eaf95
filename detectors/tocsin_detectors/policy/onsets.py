"""Dates a departure by Page's (1954) CUSUM of the bins' normal scores, on one side."""

import math

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel

ONSET = np.dtype(
    [
        ("began", "<i8"),
        ("peak", "<f8"),
        ("usual", "<f8"),
        *((name, "<f4") for name in ("sum", "bins", "scores", "largest")),
        # These are summed over the exposure.
        *((name, "<f8") for name in ("exposure", "observed", "expected")),
    ]
)

_SLACK, _CLEAR = 0.6, 3.0
DWARFED = 3.0  # Mild bins just before so much larger a departure are noise, not its start.
_LIKELIER = 1.15  # than this bin alone, for an earlier start to be believed


@kernel
def accumulate(
    onset: Record, index: int, sign: int, score: float, seen: float, usual: float, exposure: float
) -> None:
    """`score` is towards this side."""
    departure = sign * (seen - usual) * math.sqrt(exposure)
    if not onset.sum or (score > _CLEAR and departure > DWARFED * onset.largest):
        onset.began, onset.peak, onset.usual = index, seen, usual
        onset.bins = onset.scores = onset.largest = onset.sum = 0.0
        onset.exposure = onset.observed = onset.expected = 0.0
    if sign * (seen - onset.peak) > 0:
        onset.peak, onset.usual = seen, usual
    onset.sum = max(onset.sum + min(score, _CLEAR) - _SLACK, 0.0)
    onset.bins, onset.scores = onset.bins + 1, onset.scores + score
    onset.largest, onset.exposure = max(onset.largest, departure), onset.exposure + exposure
    onset.observed += exposure * seen
    onset.expected += exposure * usual


@kernel
def is_likelier(onset: Record, score: float) -> bool:
    """Than the start of a departure in the latest bin, which had this score."""
    return bool(onset.sum and onset.scores / math.sqrt(onset.bins) > _LIKELIER * score)
