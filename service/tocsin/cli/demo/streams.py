"""The demo's simulated streams: one or more for each shape of data, each with a planted event."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from tocsin_detectors.arrays import Floats

Row: TypeAlias = dict[str, Any]
# From the bins' Unix times, and the factor of any event in each.
Draw: TypeAlias = Callable[[Generator, Floats, Floats], list[Row]]

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_SERVICES = {
    "shop": ("storefront", "cart", "checkout", "pricing"),
    "money": ("payments", "ledger", "invoices", "fraud"),
    "data": ("search", "catalog", "indexer", "recommender"),
}
_CITIES = ("amsterdam", "berlin", "dublin", "london", "madrid", "milan", "paris", "warsaw")


@dataclass(frozen=True)
class Event:
    """It starts so many seconds after the demo does."""

    start: int
    length: int
    factor: float
    every: int = 10**9


@dataclass(frozen=True)
class Simulated:
    name: str
    detector: str
    milliseconds: int  # in a bin
    history: int  # seconds of it, of which the last `replayed` are judged
    replayed: int
    draw: Draw
    event: Event
    random: Generator = field(default_factory=lambda: np.random.default_rng(7))

    def rows(self, first: int, stop: int, began: float) -> list[Row]:
        times = np.arange(first, stop) * self.milliseconds / 1000
        since, event = times - began - self.event.start, self.event
        factors = np.where((since >= 0) & (since % event.every < event.length), event.factor, 1.0)
        return [{"stream": self.name} | row for row in self.draw(self.random, times, factors)]


def _load(times: Floats) -> Floats:
    weekend = (times // _DAY + 3) % 7 >= 5
    return np.exp(0.7 * np.sin(2 * np.pi * (times / _DAY - 0.35))) * np.where(weekend, 0.7, 1)


def _series(times: Floats, values: np.ndarray) -> list[Row]:
    return [{"time": times[0], "series": values.tolist()}]


def _counts(rate: float) -> Draw:
    return lambda random, times, factors: _series(
        times, random.poisson(rate * _load(times) * factors)
    )


def _latency(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    usual = (120 + 25 * _load(times)) * random.lognormal(0, 0.04, len(times))
    return _series(times, (usual * factors).round(1))


def _errors(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    requests = random.poisson(300 * _load(times))
    failed = random.binomial(requests, 0.01 * factors)
    return [
        {"time": time, "count": count, "of": of}
        for time, count, of in zip(times, failed.tolist(), requests.tolist(), strict=True)
    ]


def _packets(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    """An event gathers the same packets into pulses, five a second."""
    pulses = np.where(times % 0.2 < 0.1, factors, 2 - factors)
    return _series(times, random.poisson(random.gamma(4, 3, len(times)) * pulses))


def _database(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    """In an event, reads leave the cache for the disk while the load stays as it is."""
    load = _load(times) * random.lognormal(0, 0.08, len(times))
    usual = {"queries": 900 * load, "cpu": 22 * load, "disk reads": 140 * load * factors}
    usual["connections"] = 40 + 30 * load
    seen = {name: x * random.lognormal(0, 0.04, len(times)) for name, x in usual.items()}
    return [
        {"time": time, "values": {name: round(x[at], 1) for name, x in seen.items()}}
        for at, time in enumerate(times)
    ]


def _calls(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    names = [name for team in _SERVICES.values() for name in team]
    teams = np.repeat(np.arange(len(_SERVICES)), len(names) // len(_SERVICES))
    rates = np.where(teams[:, None] == teams, 14, 0.6) * (1 - np.eye(len(names)))
    rates = np.tile(rates, (len(times), 1, 1))
    rates[:, names.index("recommender"), names.index("ledger")] *= factors
    counts = random.poisson(rates)
    return [
        {"time": times[at], "source": names[i], "target": names[j], "count": int(counts[at, i, j])}
        for at, i, j in np.argwhere(counts)
    ]


def _backbone(random: Generator, times: Floats, factors: Floats) -> list[Row]:
    sizes = np.linspace(2, 5, len(_CITIES))
    rates = np.outer(sizes, sizes) * (1 - np.eye(len(sizes))) * _load(times)[:, None, None]
    rates[:, _CITIES.index("madrid"), _CITIES.index("dublin")] *= factors
    flows = random.poisson(rates)
    return [
        {"time": time, side: city, "count": int(total)}
        for side, totals in (("source", flows.sum(axis=2)), ("target", flows.sum(axis=1)))
        for time, row in zip(times, totals, strict=True)
        for city, total in zip(_CITIES, row, strict=True)
    ]


def _ago(minutes: int, lasting: int, factor: float) -> Event:
    return Event(-minutes * _MINUTE, lasting * _MINUTE, factor)


_FIVE_MINUTES, _WEEKS = 5 * _MINUTE * 1000, 21 * _DAY
STREAMS = (
    Simulated(
        "api/requests", "mmpp", 1000, _HOUR, 0, _counts(200), Event(10, 10, 2.5, 2 * _MINUTE)
    ),
    Simulated("api/db-queries", "mmpp", 1000, _HOUR, 0, _counts(900), Event(8, 12, 3, 2 * _MINUTE)),
    Simulated("api/retries", "mmpp", 1000, _HOUR, 0, _counts(20), Event(12, 8, 4, 2 * _MINUTE)),
    Simulated("shop/orders", "mmpp", _FIVE_MINUTES, _WEEKS, _DAY, _counts(80), _ago(540, 50, 0.2)),
    Simulated(
        "auth/failed-logins", "mmpp", _FIVE_MINUTES, _WEEKS, _DAY, _counts(6), _ago(240, 120, 6)
    ),
    Simulated("api/latency-ms", "gauge", _FIVE_MINUTES, _WEEKS, _DAY, _latency, _ago(45, 180, 1.5)),
    Simulated("api/errors", "ratio", _FIVE_MINUTES, 7 * _DAY, _DAY, _errors, _ago(120, 30, 8)),
    Simulated("edge/packets", "gamma", 10, 32 * _MINUTE, 10 * _MINUTE, _packets, _ago(6, 2, 1.7)),
    Simulated("db/primary", "scann", _FIVE_MINUTES, 7 * _DAY, _DAY, _database, _ago(180, 40, 3)),
    Simulated("mesh/calls", "mzip_sbm", _FIVE_MINUTES, 2 * _DAY, _DAY, _calls, _ago(420, 35, 150)),
    Simulated(
        "wan/backbone",
        "network_rate",
        3 * _FIVE_MINUTES,
        _WEEKS,
        _DAY,
        _backbone,
        _ago(330, 60, 20),
    ),
)
