"""Each detector's cost for a fit and for a step, at a usual size and at ten times that."""

import time
from collections.abc import Callable, Iterator
from statistics import median

import numpy as np

from benchmarks.accuracy.mzip_sbm import scale as mzip_scale
from benchmarks.accuracy.mzip_sbm.networks import draw, stretch
from benchmarks.accuracy.network_rate import scale as network_rate_scale
from benchmarks.accuracy.scann.streams import correlated
from benchmarks.running import table
from benchmarks.speed.traffic import WEEK, Kind
from tests.support.timeline import settings_of
from tocsin.domain.settings.streams import Settings
from tocsin_detectors.contract import Batch, Series
from tocsin_detectors.traffic import Traffic
from tocsin_detectors.vectors import Vectors

_STEPS = 20


def _timed(work: Callable, *arguments: object) -> tuple[float, object]:
    began = time.process_time()
    result = work(*arguments)
    return time.process_time() - began, result


def _of_series(settings: Settings, values: np.ndarray, streams: int = 1) -> tuple[float, float]:
    """A step is one decision of every stream."""
    method, setup, stride = settings.method, settings.setup, settings.stride
    learned, rows = len(values) - _STEPS * stride, np.arange(streams)
    fit, model = _timed(method.fit, Series(0, values[:learned].astype(float)), setup, 0)
    state = np.zeros(1, method.state_layout(setup.options))
    method.adopt(model, state, setup)
    models = {name: model[name][None].repeat(streams, 0) for name in method.stepped}
    states, steps = state.repeat(streams), []
    for first in range(learned, len(values), stride):
        index = np.tile(np.arange(first, first + stride), streams)
        batch = Batch(rows, rows * stride, (rows + 1) * stride, index, values[index].astype(float))
        steps.append(_timed(method.step, models, states, batch, setup)[0])
    return fit, median(steps)


def _of_network(settings: Settings, traffic: Traffic) -> tuple[float, float]:
    method, setup, learned = settings.method, settings.setup, len(traffic.index) - _STEPS
    fit, model = _timed(method.fit, stretch(traffic, 0, learned), setup, 0)
    state, steps = method.adopt(model, {}, setup), []
    for at in range(learned, learned + _STEPS):
        seconds, judged = _timed(method.step, model, state, stretch(traffic, at, at + 1), setup)
        state = judged.state
        steps.append(seconds)
    return fit, median(steps)


def _costs(scale: int) -> Iterator[tuple[str, str, float, float]]:
    random = np.random.default_rng(0)
    for name in ("mmpp", "gauge"):
        kind, streams = Kind(name, 100, interval=300 // scale), 1000 * scale
        settings = settings_of(detector=name, interval=f"{kind.interval}s")
        values = kind.series(6 * WEEK + _STEPS * kind.interval)
        size = f"{len(values) - _STEPS:,} bins; a step of {streams:,} streams"
        yield name, size, *_of_series(settings, values, streams)

    window = min(2048 * scale, 16_384)
    settings = settings_of(detector="gamma", interval="10ms", options={"window": window})
    values = random.negative_binomial(3, 0.2, settings.window + _STEPS * window)
    yield "gamma", f"128 windows of {window:,} bins", *_of_series(settings, values)

    features, bins = tuple(f"f{at}" for at in range(10 * scale)), 10_000 + _STEPS
    traffic = Vectors(np.arange(bins), features, correlated(random, bins, len(features))).traffic
    size = f"{len(features)} features, 10,000 bins"
    yield "scann", size, *_of_network(settings_of(detector="scann"), traffic)

    nodes, pairs = 100 * scale, 500 * scale
    traffic = draw(mzip_scale.law_of(nodes, pairs), nodes, 0, 100 + _STEPS, random)
    size = f"{nodes:,} nodes, {pairs:,} pairs a bin, 100 bins"
    yield "mzip_sbm", size, *_of_network(settings_of(detector="mzip_sbm", interval="1w"), traffic)

    found = network_rate_scale.measure(nodes, 3 * nodes, observed=0.2, given=False)
    size = f"{nodes:,} nodes, {3 * nodes:,} edges, {network_rate_scale.LEARNED} bins"
    yield "network_rate", size, found["fit"], found["step"]


def report() -> str:
    list(_costs(1))  # Loads the kernels.
    rows = [
        [f"`{name}`", size, f"{fit:.2f} s", f"{1000 * step:.2f} ms"]
        for pair in zip(_costs(1), _costs(10), strict=True)
        for name, size, fit, step in pair
    ]
    return table(["Detector", "Size", "Fit", "Step"], rows)
