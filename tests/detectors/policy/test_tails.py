"""The limits from a histogram of peaks, against those from the peaks themselves."""

import numpy as np
import pytest

from tocsin_detectors.policy import tails
from tocsin_detectors.policy.limits import Tail, tail_limit

TAIL = Tail(scale=1.0)


def limit_by_counts(peaks, rate):
    counts, ladder = np.zeros(tails.STEPS, "f4"), np.zeros(len(tails.LOG_RATES), "f4")
    for peak in peaks:
        tails.count_peak(counts, peak)
    tails.fill_limits(counts, float(len(peaks)), tails.tables_of(TAIL), np.zeros(12), ladder)
    return tails.limit_at(ladder, rate)


@pytest.mark.parametrize("size", [300, 10_000])
@pytest.mark.parametrize("rate", [1e-3, 1e-5])
@pytest.mark.parametrize("incidents", [0, 3])
def test_both_agree(size, rate, incidents):
    peaks = np.random.default_rng(0).exponential(size=size)
    peaks[:incidents] = 200
    assert limit_by_counts(peaks, rate) == pytest.approx(
        tail_limit(peaks, size, rate, TAIL), rel=0.07
    )
