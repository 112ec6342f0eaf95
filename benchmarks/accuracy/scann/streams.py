"""Event-free vectors of several kinds, and the engine's alarms on them."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.links import LAYER, Links
from tocsin.domain.log.entries import READING
from tocsin.domain.settings.streams import SettingsChange, resolve_settings
from tocsin.domain.times import parse_time
from tocsin.engine.offline.replay import Replay
from tocsin_detectors.traffic import NONE

START = parse_time("2026-01-05T00:00:00Z")
Random = np.random.Generator


def mixture(random: Random, size: int) -> np.ndarray:
    """The nominal law of Scott and Kolaczyk's example."""
    first = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], size)
    second = random.multivariate_normal([0, -2], [[1, -0.95], [-0.95, 1]], size)
    return np.where(random.random((size, 1)) < 0.5, first, second)


def correlated(random: Random, size: int, features: int = 4) -> np.ndarray:
    return 0.8 * random.normal(size=(size, 1)) + 0.6 * random.normal(size=(size, features))


def lingering(noise: np.ndarray, carry: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - carry**2)], [1, -carry], noise, axis=0)


def rhythm(random: Random, size: int, per_day: int) -> np.ndarray:
    days = np.arange(size)[:, None] / per_day
    weekend = 1 - 0.3 * np.maximum(np.cos(2 * np.pi * (days - 6) / 7), 0) ** 2
    return (1 + 0.6 * np.sin(2 * np.pi * (days + random.random()))) * weekend


def seasonal(random: Random, size: int, per_day: int) -> np.ndarray:
    noise = np.exp(0.05 * lingering(correlated(random, size), 0.5))
    return rhythm(random, size, per_day) * noise * [100, 50, 2000, 1]


def counts(random: Random, size: int, per_day: int) -> np.ndarray:
    drawn = random.poisson(rhythm(random, size, per_day) * [200, 5, 0.05])
    return np.column_stack([drawn, np.ones(size)])


def patchy(random: Random, size: int, per_day: int) -> np.ndarray:
    values = seasonal(random, size, per_day)
    values[random.random(values.shape) < 0.1] = np.nan
    values[: size // 3, 0] = values[2 * size // 3 :, 1] = np.nan
    values[lingering(random.normal(size=size), 0.99) > 1.5, 2] = np.nan
    return values


def skewed(random: Random, size: int, per_day: int) -> np.ndarray:
    return np.column_stack([random.normal(size=(size, 2)), random.lognormal(size=size)])


FAMILIES: dict[str, Callable[[Random, int, int], np.ndarray]] = {
    "two clusters": lambda random, size, _: mixture(random, size),
    "autocorrelated, 0.95": lambda random, size, _: lingering(correlated(random, size), 0.95),
    "daily and weekly rhythm": seasonal,
    "random walk": lambda random, size, _: (
        0.1 * correlated(random, size).cumsum(axis=0) + correlated(random, size)
    ),
    "heavy tails, t3": lambda random, size, _: (
        correlated(random, size) / np.sqrt(random.chisquare(3, (size, 1)) / 3)
    ),
    "counts and a constant": counts,
    "features come and go": patchy,
    "30 features": lambda random, size, _: lingering(correlated(random, size, 30), 0.5),
    "one lognormal feature": skewed,
}


def replayed(values: np.ndarray, **given: object) -> Replay:
    """One row of `values` for each bin from START, with features named f0, f1 and so on."""
    settings = resolve_settings(SettingsChange.parse({"detector": "scann", **given}))
    bins, columns = np.nonzero(~np.isnan(values))
    readings, keys = np.empty(len(bins), READING), np.full((len(bins), 4), NONE, np.int32)
    readings["time"], readings["value"] = START + bins * settings.grid.width, values[bins, columns]
    keys[:, LAYER] = columns
    replay = Replay()
    replay.create("vector", settings)
    replay.feed("vector", readings, Links([f"f{at}" for at in range(values.shape[1])], keys))
    replay.flush("vector")
    return replay


def alarms_on(values: np.ndarray, **given: object) -> list[Alarm]:
    return [alarm for alarm in replayed(values, **given).alarms if alarm.direction != "silent"]


def raised_bins(alarms: list[Alarm], width: int) -> np.ndarray:
    return np.array([(parse_time(alarm.raised) - START) // width - 1 for alarm in alarms], int)
