"""Simulated streams, with a daily cycle and quiet weekends."""

from dataclasses import dataclass

import numpy as np

START, INTERVAL, DAY, WEEK = 1_577_836_800, 300, 86_400, 604_800


@dataclass(frozen=True)
class Kind:
    """Poisson counts for `mmpp`. For `gauge`, 5% of normal noise, rounded to three digits."""

    detector: str
    level: float
    interval: int = INTERVAL
    rounded: bool = True

    def values(self, bins: np.ndarray, random: np.random.Generator) -> np.ndarray:
        days = bins * self.interval / DAY
        weekend = np.where((days + 2) % 7 >= 5, 0.7, 1)
        usual = self.level * (1 + 0.6 * np.sin(2 * np.pi * days)) * weekend
        if self.detector == "mmpp":
            return random.poisson(usual)
        values = usual + random.normal(0, 0.05 * self.level, bins.shape)
        return values.round(2 - int(np.log10(self.level))) if self.rounded else values

    def series(self, seconds: int, seed: int = 0) -> np.ndarray:
        return self.values(np.arange(seconds // self.interval), np.random.default_rng(seed))


def kinds_of(detector: str) -> list[Kind]:
    return [Kind(detector, level) for level in (3, 20, 100, 500)]


def name_of(number: int) -> str:
    return f"host-{number}/requests"
