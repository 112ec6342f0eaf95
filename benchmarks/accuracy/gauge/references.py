"""Records the curves of the methods that `gauge` is compared with, as they take long to run.

python -m benchmarks.accuracy.gauge.references NAME

The name is one of METHODS. That of 0.2.0 was recorded with `by_scan` on that release.
"""

import json
import sys
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.accuracy.gauge.scoring import Method, Tally, by_scan, score, total
from tocsin.cli.files.sources import Source
from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.durations import DAY, HOUR

_FILE = Path(__file__).with_suffix(".json")
_PAUSE = 2 * HOUR  # of calm, after which a score above the limit is a new alarm
_DEVIATIONS = (4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 48, 64, 128, 1000)
_TREE_LIMITS = (0.9, 0.95, 0.98, 0.99, 0.993, *(x / 10_000 for x in range(9940, 9990, 2)))


def _alarms(times: Ints, scores: Floats, limits: Sequence[float]) -> dict[str, list[int]]:
    far = {str(limit): times[scores > limit] for limit in limits}
    return {limit: x[np.diff(x, prepend=0) > _PAUSE].tolist() for limit, x in far.items()}


def by_z_score(source: Source) -> dict[str, list[int]]:
    """A reading's distance from the mean of the day before, in that day's deviations."""
    times, values = source.readings["time"], source.readings["value"]
    width = source.settings.grid.width
    before = sliding_window_view(values[:-1], day := DAY // width)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.abs(values[day:] - before.mean(axis=1)) / before.std(axis=1)
    return _alarms(times[day:] + width, scores, _DEVIATIONS)


def by_half_space_trees(source: Source) -> dict[str, list[int]]:
    """River's, with its defaults and its scaler, on each reading and its change from the last."""
    from river import anomaly, preprocessing

    readings = source.readings[~np.isnan(source.readings["value"])]
    scaler, trees, scores = preprocessing.MinMaxScaler(), anomaly.HalfSpaceTrees(seed=0), []
    values = readings["value"].tolist()
    for value, last in zip(values, [values[0], *values], strict=False):
        scaler.learn_one(features := {"value": value, "change": value - last})
        scores.append(trees.score_one(scaled := scaler.transform_one(features)))
        trees.learn_one(scaled)
    return _alarms(readings["time"] + source.settings.grid.width, np.array(scores), _TREE_LIMITS)


METHODS: dict[str, Method] = {
    "0.2.0": by_scan,
    "z-score": by_z_score,
    "HalfSpaceTrees": by_half_space_trees,
}


def recorded(name: str, corpus: str) -> dict[str, Tally]:
    """By setting, over the whole corpus."""
    return {x: Tally(*each) for x, each in json.loads(_FILE.read_text())[name][corpus].items()}


def found_at(curve: Sequence[Tally], rate: float) -> float | None:
    """The share of incidents found at this rate of false alarms, if the curve reaches it."""
    rates, shares = np.array(sorted((each.rate, each.share) for each in curve)).T
    return float(np.interp(rate, rates, shares)) if rates[0] <= rate <= rates[-1] else None


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in METHODS:
        sys.exit(__doc__)
    curves = {
        corpus: {x: astuple(total(each)) for x, each in settings.items()}
        for corpus, settings in score(METHODS[sys.argv[1]]).items()
    }
    earlier = json.loads(_FILE.read_text()) if _FILE.exists() else {}
    _FILE.write_text(json.dumps(earlier | {sys.argv[1]: curves}) + "\n")
