"""Simulated packet counts, and the attacks that are planted in them."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import lfilter
from scipy.special import gammaincinv, ndtr

from tocsin_detectors.arrays import Floats

WINDOW = 2048
_DAY = 864_000  # as if bins were 100 ms, so that a stream sees a whole one
Random = np.random.Generator
Family = Callable[[Random, int], Floats]

_SCORES = np.linspace(-7, 7, 4001)
_GAMMA_QUANTILES = 3 * gammaincinv(2, ndtr(_SCORES))


@cache
def _amplitudes(length: int, memory: float, short: bool) -> Floats:
    """For circulant embedding, the root of the spectrum of a FARIMA process's covariance."""
    lags = np.arange(1, length + 1)
    covariance = np.append(1, np.cumprod((lags - 1 + memory) / (lags - memory)))
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    if short:
        back = np.exp(-1j * np.linspace(0, np.pi, length + 1))
        spectrum *= np.abs((1 - 0.7 * back) / (1 - 0.01 * back)) ** 2
    return np.sqrt(spectrum / np.fft.irfft(spectrum)[0])


def farima(random: Random, length: int, memory: float = 0.3, short: bool = False) -> Floats:
    """Gaussian with unit variance and long memory. `short` adds the paper's ARMA(1, 1) part."""
    white = np.fft.rfft(random.normal(size=2 * length))
    return np.fft.irfft(white * _amplitudes(length, memory, short))[:length]


def gamma_marginal(scores: Floats) -> Floats:
    """Normal scores to the gamma law of shape 2 and scale 3."""
    return np.interp(scores, _SCORES, _GAMMA_QUANTILES)


def paper_scores(random: Random, windows: int) -> Floats:
    """The paper's Gaussian process, one window a row, in independent traces of 16 windows."""
    traces = [farima(random, 16 * WINDOW, short=True) for _ in range(windows // 16)]
    return np.reshape(traces, (windows, WINDOW))


def with_anomaly(random: Random, scores: Floats, kind: str) -> Floats:
    """One window of the paper's traffic, under one reading of its "25%" AR(1) anomaly."""
    extra = lfilter([1], [1, -0.9], random.normal(size=len(scores)))
    extra = (extra - extra.mean()) / extra.std()
    if kind == "M":
        return gamma_marginal((scores + 0.25 * extra) / np.hypot(1, 0.25))
    size = {"P": 1.5 / np.abs(extra).max(), "L": 9 / np.abs(extra).max(), "S": 1.0}[kind]
    return np.maximum(gamma_marginal(scores) + size * extra, 0)


def with_bursts(random: Random, counts: Floats, share: float, period: int) -> Floats:
    """Move a share of the packets into one bin of every `period`. The total stays the same."""
    taken = random.binomial(counts.astype(int), share)
    result, bursts = counts - taken, np.arange(random.integers(period), len(counts), period)
    result[bursts] += random.multinomial(taken.sum(), np.full(len(bursts), 1 / len(bursts)))
    return result


def _modulated(random: Random, rate: Floats | float, length: int, memory: float) -> Floats:
    return random.poisson(rate * np.exp(0.5 * farima(random, length, memory))) * 1.0


def _drifting(random: Random, length: int) -> Floats:
    """The rate and the burstiness each wander by about 2% a window."""
    knots = np.arange(0, length + WINDOW, WINDOW)
    rate, depth = (
        np.exp(np.interp(np.arange(length), knots, np.cumsum(random.normal(0, 0.02, len(knots)))))
        for _ in range(2)
    )
    noise = lfilter([0.6], [1, -0.8], random.normal(size=length))
    return random.poisson(10 * rate * np.exp(0.3 * depth * noise)) * 1.0


def _daily(random: Random, length: int) -> Floats:
    """From any hour of a day whose peak is 20 times its trough."""
    phase = 2 * np.pi * (np.arange(length) / _DAY + random.random())
    return _modulated(random, 5 * np.exp(1.5 * np.sin(phase)), length, 0.2)


def _on_off(random: Random, length: int) -> Floats:
    """Sixteen sources that send and pause for Pareto times of infinite variance."""
    changes = np.zeros(length + 1)
    for _ in range(16):
        turns = np.cumsum(5 * (1 + random.pareto(1.4, length // 5))).astype(int)
        turns = turns[turns < length]
        np.add.at(changes, turns, np.resize([1, -1], len(turns)))
    return random.poisson(0.1 + np.cumsum(changes[:length])) * 1.0


FAMILIES: dict[str, Family] = {
    "Poisson, 6 a bin": lambda random, length: random.poisson(6, length) * 1.0,
    "Sparse, 95% zeros": lambda random, length: random.poisson(0.05, length) * 1.0,
    "Very sparse, 99% zeros": lambda random, length: random.poisson(0.01, length) * 1.0,
    "Heavy-tailed batches": lambda random, length: np.floor(3 * random.pareto(2.5, length)),
    "Long memory, H = 0.9": lambda random, length: _modulated(random, 6.0, length, 0.4),
    "On-off sources": _on_off,
    "Drifting": _drifting,
    "Daily cycle": _daily,
}
