"""The law of the sum of two correlated gamma variables."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel

# From here on Debye's expansion of the Bessel function is good to 1e-7, and the series is slow.
_EXPANSION_FROM = 30.0


@kernel
def _log_damped_bessel(order: float, z: float) -> float:
    """ln(exp(-z) Gamma(order + 1) (z/2)^-order I(order, z)), which is 0 at z = 0."""
    radius = math.hypot(order, z)
    if radius < _EXPANSION_FROM:
        total, term, at = 1.0, 1.0, 0
        while term > 1e-17 * total:
            at += 1
            term *= z * z / (4 * at * (order + at))
            total += term
        return math.log(total) - z
    t = (order / radius) ** 2
    first = (3 - 5 * t) / 24
    second = (81 + t * (385 * t - 462)) / 1152
    third = (30375 + t * (t * (765765 - 425425 * t) - 369603)) / 414720
    return (
        math.lgamma(order + 1)
        + order * (order / (radius + z) - math.log((order + radius) / 2))
        - math.log(2 * math.pi * radius) / 2
        + math.log1p((first + (second + third / radius) / radius) / radius)
    )


@kernel
def log_densities(values: Floats, m: float, q: float, r: float) -> Floats:
    """For positive, finite values."""
    rate, root = 2 * q / (m * (1 - r)), math.sqrt(r)
    constant = 2 * q * math.log(rate) - math.lgamma(2 * q) + q * math.log1p(-r)
    result = np.empty(len(values))
    for at, value in enumerate(values):
        # What is left of the rate once the Bessel function's growth is taken out.
        decay = 2 * q / (1 + root) * (value / m)
        bessel = _log_damped_bessel(q - 0.5, rate * root * value) if decay < 1e280 else 0.0
        result[at] = constant + (2 * q - 1) * math.log(value) - decay + bessel
    return result


@dataclass(frozen=True)
class GammaSum:
    """The sum, of mean `m`, of two gamma variables that have shape `q` and correlation `r`.

    >>> law = GammaSum(m=2, q=0.5, r=0.8)
    >>> law.variance, round(float(law.log_density(1)), 6)
    (7.2, -1.395422)
    """

    m: float
    q: float
    r: float

    def __post_init__(self) -> None:
        for name, value in (("m", self.m), ("q", self.q)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive and finite, not {value}")
        if not 0 <= self.r < 1:
            raise ValueError(f"r must be at least 0 and under 1, not {self.r}")

    @property
    def shape(self) -> float:
        """The shape of the one gamma variable that has the same mean and variance."""
        return 2 * self.q / (1 + self.r)

    @property
    def variance(self) -> float:
        return self.m**2 * (1 + self.r) / (2 * self.q)

    @property
    def third_moment(self) -> float:
        """About the mean."""
        return self.m**3 * (1 + 3 * self.r) / (2 * self.q**2)

    def log_density(self, values: ArrayLike) -> Floats:
        """It is -inf at zero and below."""
        given = np.asarray(values, float)
        result, inside = np.where(np.isnan(given), np.nan, -np.inf), (given > 0) & (given < np.inf)
        result[inside] = log_densities(given[inside], float(self.m), float(self.q), float(self.r))
        return result

    def density(self, values: ArrayLike) -> Floats:
        return np.exp(self.log_density(values))

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Exact draws, as a weighted sum of two independent gamma variables."""
        first, second = np.random.default_rng(seed).standard_gamma(self.q, (2, size))
        root = math.sqrt(self.r)
        drawn: Floats = self.m / (2 * self.q) * ((1 + root) * first + (1 - root) * second)
        return drawn
