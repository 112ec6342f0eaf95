"""Compiles the kernels before a worker takes on work, so that no lease or job waits on that.

Networks are left to their first use: few services have any, and each start would pay for them.
"""

import numpy as np

from tocsin.domain.log.entries import READING, Rows, Tick
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.engine.offline.replay import Replay
from tocsin.store.history.packing import compile_packing
from tocsin_detectors.durations import HOUR
from tocsin_detectors.registry import default_detector

_BINS = 70


def compile_kernels(*, backwards: bool = False) -> None:
    """Two processes that start from opposite ends each find half of the kernels in the cache."""
    readings = np.zeros(_BINS, READING)
    readings["time"] = np.arange(_BINS) * HOUR
    readings["value"] = np.random.default_rng(0).poisson(50, _BINS)
    now = _BINS * HOUR
    replay = Replay()
    for detector in map(default_detector, ("value", "count") if backwards else ("count", "value")):
        replay.create(detector, resolve_settings(SettingsChange(detector=detector, interval="1h")))
        replay.apply(Rows.of([detector], np.array([_BINS]), readings, received=now))
    replay.apply(Tick(now + 2 * HOUR))
    compile_packing()


if __name__ == "__main__":
    compile_kernels()
