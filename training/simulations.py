"""Simulated streams, event-free or with planted events, which teach what the labels lack."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from tocsin.domain.settings.streams import Settings, SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Floats
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.contract import Series
from tocsin_detectors.durations import DAY

Random = np.random.Generator
_Choice = TypeVar("_Choice")
_INTERVALS = {"1m": 0.17, "5m": 0.43, "15m": 0.1, "1h": 0.18, "1d": 0.09, "1w": 0.03}
_MONDAY = parse_time("2026-01-05T00:00:00Z")


@dataclass(frozen=True)
class Event:
    """In bins. It must be found before `deadline`, and no alarm is false before `stop`."""

    kind: str
    start: int
    deadline: int
    stop: int

    @property
    def is_of_size(self) -> bool:
        return self.deadline > self.start and self.kind != "spread"


@dataclass(frozen=True)
class Simulation:
    settings: Settings
    series: Series
    events: list[Event]
    name: str
    group: str  # Each is weighed apart in training.


def _between(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _wandering(random: Random, shape: Floats) -> Floats:
    memory = 1 - _between(random, 0.005, 0.5)
    shocks = random.normal(0, 5 * np.sqrt(1 - memory**2), len(shape) + 500)
    return 100 * shape + lfilter([1], [1, -memory], shocks)[500:]


def _two_level(random: Random, shape: Floats) -> Floats:
    stays = [1 / _between(random, 15, 80), 1 / _between(random, 3, 12)]
    lengths = random.geometric(np.resize(stays, len(shape)))
    busy = np.repeat(np.arange(len(shape)) % 2, lengths)[: len(shape)]
    return random.normal(20 * shape + 60 * busy, 2)


def _percentile(random: Random, shape: Floats) -> Floats:
    """Of few requests at night, so that a slow one is often the answer."""
    share = (shape - shape.min()) / max(np.ptp(shape), 1e-9)
    requests = 1 + random.poisson(1 + _between(random, 800, 3000) * share ** random.uniform(1, 2))
    is_slow = random.binomial(requests, 0.003) > requests // 100
    usual = random.normal(120 + 120 * requests / (requests + 40), 4 + 60 / np.sqrt(requests))
    return np.where(is_slow, random.uniform(2000, 6000, len(shape)), np.abs(usual))


def _sawtooth(random: Random, shape: Floats) -> Floats:
    return 35 + np.cumsum(random.uniform(3, 7, len(shape)) * shape / _between(random, 1, 10)) % 50


_NOISES: dict[str, Callable[[Random, Floats], Floats]] = {
    "normal": lambda r, x: r.normal(100 * x, _between(r, 1, 15)),
    "precise": lambda r, x: r.normal(100 * x, _between(r, 0.01, 2)),
    "counts": lambda r, x: r.poisson(_between(r, 3, 3000) * x) * 1.0,
    "nightly": lambda r, x: r.poisson(_between(r, 100, 3000) * x) * 1.0,
    "skewed": lambda r, x: 100 * x * r.lognormal(0, r.uniform(0.1, 0.7), len(x)),
    "heavy": lambda r, x: 100 * x + 3 * r.standard_t(r.uniform(2.5, 5), len(x)),
    "dispersed": lambda r, x: r.negative_binomial(5, 1 / (1 + _between(r, 1, 40) * x)) * 1.0,
    "sparse": lambda r, x: r.poisson(_between(r, 0.005, 0.5) * x) * 1.0,
    "constant": lambda r, x: np.full(len(x), r.choice([0.0, 5.0])),
    "wandering": _wandering,
    "two-level": _two_level,
    "percentile": _percentile,
    "sawtooth": _sawtooth,
}
_NOISE_WEIGHTS = dict.fromkeys(_NOISES, 1.0) | {
    "normal": 5,
    "counts": 5,
    "skewed": 3,
    "wandering": 2,
}

_GROUPS = dict.fromkeys(("heavy", "sparse", "constant", "two-level", "sawtooth", "jobs"), "bursty")
_GROUPS["percentile"] = "percentile"


def _shape(random: Random, days: Floats, is_flat: bool) -> Floats:
    """Around 1. `days` are counted from a Monday."""
    day = (1 - np.cos(2 * np.pi * (days - random.uniform(0, 0.15)))) / 2
    day = (day > 0.6) * 1.0 if random.random() < 0.12 else day ** random.choice([1, 1, 2])
    weekend = np.where(days % 7 >= 5, random.choice([1, random.uniform(0, 0.8)]), 1)
    swing = 0 if is_flat else random.uniform(0.3, 1.8)
    return 1 + swing * (day * weekend - 0.5)


@dataclass
class _Stream:
    """With what a perfect baseline would know of it."""

    values: Floats
    usual: Floats
    scale: Floats  # of its noise
    noise: Floats  # over that
    block: int

    def peak(self, at: int, bins: int = 1) -> float:
        """How far a mean of so many bins goes in most blocks, at the noise of this bin."""
        means = np.abs(uniform_filter1d(self.noise, bins)).reshape(-1, self.block)
        return float(np.quantile(means.max(axis=1), 0.7) * self.scale[at]) or 1.0

    def swing(self, at: int) -> float:
        return float(np.ptp(self.usual[max(at - self.block, 0) : at + self.block]))

    def clear_size(self, random: Random, at: int, bins: int) -> float:
        """A departure that a mean of so many bins shows well, on a side that has room for it."""
        size = max(self.peak(at, bins) * _between(random, 1.8, 5), 2 * self.scale[at])
        size = max(size, random.uniform(0.05, 0.3) * self.swing(at))
        has_room = self.values.min() < 0 or size < self.usual[at]
        return -size if has_room and random.random() < 0.45 else size


# Each changes a stream from bin `at` on, and gives the bins in which to find that, and its length.
# It gives None if the stream could not show it.
Planted = tuple[int, int] | None
Plant = Callable[[Random, _Stream, int], Planted]


def _spike(random: Random, stream: _Stream, at: int) -> Planted:
    length = int(random.integers(1, 3))
    stream.values[at : at + length] += stream.clear_size(random, at, 1) * random.uniform(1.1, 3)
    return length, length


def _shift(random: Random, stream: _Stream, at: int) -> Planted:
    length = int(_between(random, 3, stream.block / 2))
    soon = min(length, int(_between(random, 3, 60)))
    stream.values[at : at + length] += stream.clear_size(random, at, max(soon * 2 // 3, 1))
    return soon, length


def _huge(random: Random, stream: _Stream, at: int) -> Planted:
    length = int(_between(random, 1, stream.block / 2))
    stream.values[at : at + length] += (stream.peak(at) + stream.swing(at) / 5) * _between(
        random, 5, 200
    )
    return 1, length


def _flood_or_spike(random: Random, stream: _Stream, at: int) -> Planted:
    """Past floods must not hide a lesser event."""
    return (_huge if random.random() < 0.55 else _spike)(random, stream, at)


def _multiple(random: Random, stream: _Stream, at: int) -> Planted:
    factor, length = (
        random.choice([0, 0.3, 1.5, 2, 2.5, 4]),
        int(_between(random, 1, stream.block / 2)),
    )
    if abs(factor - 1) * stream.usual[at] <= 7 * stream.scale[at]:
        return None
    stream.values[at : at + length] *= factor
    return min(length, 4), length


def _outage(random: Random, stream: _Stream, at: int) -> Planted:
    """Zero is clear on a stream that never comes near it, however noisy that is."""
    if not stream.values[max(at - 2 * stream.block, 0) : at].min() > 0.15 * stream.usual[at] > 0:
        return None
    stream.values[at : at + (length := int(_between(random, 1, stream.block / 3)))] = 0
    return 1, length


def _spread(random: Random, stream: _Stream, at: int) -> Planted:
    length, own = int(random.integers(70, 200)), stream.values[at:]
    if stream.scale[at] < max(stream.swing(at), stream.peak(at)) / 5 or stream.block < 200:
        return None
    twin = (stream.noise[::-1] * stream.scale)[at:] * random.choice([2, 2, 3, 6, 10])
    own[:length] = own[0] if random.random() < 0.5 else (stream.usual[at:] + twin)[:length]
    return 70, length


def _ramp(random: Random, stream: _Stream, at: int) -> Planted:
    """From one that takes an hour to one that takes days."""
    soon, own = int(stream.block * _between(random, 0.04, 6)) + 3, stream.values[at:]
    rise = stream.clear_size(random, at, soon // 6 + 1) * (1.5 + soon / stream.block / 3)
    added = rise * np.minimum(np.arange(len(own)) / soon, 1.3)
    own += added
    stream.usual[at:] += added
    return soon, soon + soon // 3 + 8 * stream.block


def _drift(random: Random, stream: _Stream, at: int) -> Planted:
    """So slow that no one day shows it."""
    pace = max(stream.scale.mean(), stream.swing(at) / 10) * _between(random, 0.3, 3) / stream.block
    if not 10 * stream.block < at < len(stream.values) - 5 * stream.block:
        return None
    stream.values[at:] += random.choice([1, 1, -1]) * pace * np.arange(len(stream.values) - at)
    return 6 * stream.block, len(stream.values)


def _repeats(random: Random, stream: _Stream, at: int) -> Planted:
    """The second must still be found. The policy deals with the later ones."""
    if stream.block < 200:
        return None
    gap, length = int(stream.block / _between(random, 8, 60)) + 4, int(random.integers(1, 4))
    size = (stream.peak(at) + stream.swing(at) / 5) * _between(random, 4, 20)
    for first in (at - gap, at):
        stream.values[first : first + length] += size
    return length, length


_EVENTS = {
    _spike: 2,
    _shift: 4,
    _huge: 1.2,
    _multiple: 3,
    _outage: 1,
    _spread: 0.7,
    _ramp: 2,
    _repeats: 0.6,
}
# These pairs look much like harmless things on other streams, so they need more examples.
_FOCUS = {
    None: 0.75,
    ("percentile", _multiple): 0.08,
    ("nightly", _multiple): 0.07,
    ("skewed", _outage): 0.1,
    ("skewed", _shift): 0.05,
    ("normal", _drift): 0.03,
    ("normal", _shift): 0.12,
    ("counts", _flood_or_spike): 0.1,
}


def _chosen(random: Random, weights: Mapping[_Choice, float]) -> _Choice:
    shares = np.array([*weights.values()])
    return [*weights][random.choice(len(shares), p=shares / shares.sum())]


def _jobs(random: Random, stream: _Stream) -> list[Event]:
    """Add a burst that recurs, at a time and of a size that vary. Now and then one goes wrong."""
    block, is_queue = stream.block, random.random() < 0.5
    period = block if is_queue or random.random() < 0.6 else int(random.integers(10, block / 8))
    size = _between(random, 5, 3000 if is_queue else 100) * (stream.peak(0) + stream.swing(0))
    length = int(block * random.uniform(0.08, 0.2)) if is_queue else 1
    jitter = int(random.integers(2, block // 50) if period == block else random.integers(1, 3))
    events, first = [Event("job", 0, 0, 3 * block)], int(random.integers(period))
    for start in range(first, len(stream.values) - block, period):
        at = start + int(random.integers(jitter))
        run = size * np.maximum(
            random.normal(1, 0.2 if is_queue else 0.05) - np.arange(2 * length) / length, 0
        )
        run = run if is_queue else run[:1]
        if (
            start > max(events[-1].stop + 3 * block, 7 * block)
            and random.random() < period / block / 4
        ):
            if is_queue:
                run = np.insert(run, length // 4, np.full(2 * length, run[length // 4]))
                events.append(Event("stall", at, at + 2 * length, at + 4 * length))
            else:
                run *= random.choice([0, 0, 3])
                late = start + jitter + max(jitter, min(block // 48, period // 2))
                events.append(Event("job", start, late, late + block // 24))
        stream.values[at : at + len(run)] += run
    return events


def _background(random: Random, name: str, days: Floats, block: int) -> _Stream:
    is_flat, length = random.random() < 0.5 and name not in ("percentile", "nightly"), len(days)
    shape = _shape(random, days, is_flat)
    if name == "nightly":
        shape = (shape - shape.min()) / max(np.ptp(shape), 1e-9) + _between(random, 0.02, 0.3)
    values, usual, scale = _NOISES[name](random, shape), np.empty(length), np.empty(length)
    order = np.argsort(shape + random.uniform(0, 1e-9, length))
    for alike in np.array_split(order, min(length // 100 + 1, 200) if np.ptp(shape) else 1):
        usual[alike], scale[alike] = np.median(values[alike]), values[alike].std()
    noise = (values - usual) / np.maximum(scale, 1e-9)
    if random.random() < 0.12 and name != "constant":
        growth = np.ptp(values) * _between(random, 0.01, 10) * np.arange(length) / block
        values, usual = values + growth, usual + growth
    return _Stream(values, usual, scale, noise, block)


def _events(random: Random, stream: _Stream, at: int, focus: Plant | None) -> list[Event]:
    """Mostly some blocks apart, from bin `at` on."""
    is_slow = stream.values.max() > 8 * stream.usual.max()
    block, pause, events = stream.block, random.choice([2, 3, 6]), []
    while (at := at + int(block * random.uniform(0, 1))) < len(stream.values) - 2 * block:
        plant = focus or _chosen(random, _EVENTS)
        if focus is _multiple:  # In the quieter hours.
            at += min(
                random.integers(block, size=8),
                key=lambda later: (
                    stream.scale[at + later] / (stream.usual[at + later] if is_slow else 1)
                ),
            )
        if planted := plant(random, stream, at):
            stop = at + planted[1] + max(block // 24, 4)
            events.append(Event("", early := at - block // 7 * (plant is _repeats), early, at))
            events.append(Event(plant.__name__[1:], at, at + planted[0], stop))
            is_soon = random.random() < 0.2
            wait = _between(random, 0.1, 1) if is_soon else random.uniform(0.5, 1.5) * pause
            at = stop + int(block * wait)
    return events


def simulate(seed: int) -> Simulation:
    """Two in five are young, and half of those are event-free."""
    random = np.random.default_rng(seed)
    interval = _chosen(random, _INTERVALS)
    settings = resolve_settings(SettingsChange(detector="gauge", interval=interval))
    grid, block, is_young = settings.grid, block_of(settings.grid), seed % 5 < 2
    length = block * int(random.integers(4, 8) if is_young else random.integers(8, 26))
    first = grid.bin_at(_MONDAY + int(random.uniform(0, 7) * DAY))
    days = (grid.start(first + np.arange(length)) - _MONDAY) / DAY + (grid.width >= DAY) / 2
    name, focus = (not is_young and _chosen(random, _FOCUS)) or (
        _chosen(random, _NOISE_WEIGHTS),
        None,
    )
    stream, events = _background(random, name, days, block), []
    if random.random() < 0.15 and block > 200 and name not in ("percentile", "sawtooth"):
        name, events = "jobs", _jobs(random, stream)
    elif seed % 5:
        wait = random.choice([0, 0, 1, 2, 3] if is_young else [3, 5, 12])
        events = _events(random, stream, settings.warm_up + wait * block, focus)
    if np.abs(np.diff(stream.usual[: 3 * block])).max() > 4 * stream.scale.mean() > 0:
        events.append(Event("", 0, 0, block))  # Its first sharp morning looks like any event.
    group = _GROUPS.get(name, "young" if is_young else "steady")
    return Simulation(settings, Series(first, stream.values), events, name, group)


def with_shifts(series: Series, expected: Floats, block: int) -> tuple[Series, list[Event]]:
    """A real stream with collapses and surges that last for hours, of which the labels have few."""
    values, events = series.value.copy(), []
    random, errors = np.random.default_rng(len(values)), np.abs(values - expected[: len(values)])
    for at in range(6 * block, len(values) - 2 * block, 5 * block):
        at += int(random.integers(block))
        before = slice(at - 4 * block, at)
        peak = np.median(np.nan_to_num(errors[before]).reshape(4, block).max(axis=1))
        size = max(peak * random.uniform(2, 4), np.ptp(expected[before]) * random.uniform(0.4, 1))
        sign = -1 if size < expected[at] and random.random() < 0.75 else 1
        length = int(random.uniform(0.15, 0.5) * block) + 6
        values[at : at + length] += (
            sign * size * np.minimum(np.arange(1, length + 1) / random.integers(1, 8), 1)
        )
        events.append(Event("shift", at + 5, at + min(length, 18), at + length))
    return Series(series.first, values), events
