import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tocsin_detectors.quantiles import running_median


@pytest.mark.parametrize("size", [3, 7, 13])
def test_a_running_median_reads_nothing_beyond_a_short_array(size):
    for length in range(1, 2 * size):
        values = np.random.default_rng(length).random(length)
        windows = sliding_window_view(np.pad(values, size // 2, "reflect"), size)
        fenced = np.concatenate([[1e9] * size, values, [-1e9] * size])[size:-size]
        assert running_median(fenced, size).tolist() == np.median(windows, axis=1).tolist()
