"""Fits a density to rows that may hold outliers and gaps."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints
from tocsin_detectors.scann.bandwidth import Contest
from tocsin_detectors.scann.density import Density, rarities, standardised

Rows = TypeVar("Rows", Floats, Ints)

LEADING_AXES = 10  # beyond these, no sample is large enough for kernels
_MOST_DONORS, _GIVING = 512, 0.98  # the furthest rows fill no gaps
_RIDGE = 0.01  # of a column's variance, so that an exact relation has some width
_CORE_STEPS, _FILLING_ROUNDS = 5, 8
_WIDE = 1.5  # standard deviations: a bandwidth at which a tight clump of outliers is still rare
# Kernels are put on one scale by the range of their rarities between these quantiles.
_ORDINARY, _LEAST_RANGE, _MOST_WEIGHED = (0.1, 0.9), 0.05, 400
# The wide estimate starts this many ranges behind the narrow one at this quantile, so that it
# decides only for points that lie far out.
_HANDICAP, _OUTER = 0.5, 0.97
_WILD = 10.0  # standard units; the first covariance is of values clipped to this


@dataclass(frozen=True)
class Frame:
    """Standard units, and the covariance of the data's core in them."""

    middle: Floats
    spread: Floats
    covariance: Floats
    donors: Floats

    @classmethod
    def of(cls, rows: Floats, middle: Floats, spread: Floats, core: float) -> Self:
        """The `core` is the share of the rows that the covariance rests on."""
        points = np.clip(rows - middle, -_WILD * spread, _WILD * spread) / spread
        whole, points = np.isnan(points).sum(axis=1) == 0, completed(points)
        chosen = order = np.arange(len(points))
        # Concentration steps, after Rousseeuw and Van Driessen (1999).
        for _ in range(_CORE_STEPS):
            offsets = points - points[chosen].mean(axis=0)
            distances = np.sum(offsets @ np.linalg.inv(_covariance(points[chosen])) * offsets, 1)
            order = np.argsort(distances, kind="stable")
            chosen = order[: int(np.ceil(core * len(points)))]
        giving = order[: int(np.ceil(_GIVING * len(points)))]
        if whole[giving].sum() >= min(len(giving) / 4, _MOST_DONORS):
            giving = giving[whole[giving]]
        donors = points[thinned(giving, _MOST_DONORS)]
        return cls(middle, spread, _covariance(points[chosen]), donors)

    @property
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.covariance), np.float64)

    def standardise(self, rows: Floats) -> Floats:
        return standardised(rows, self.middle, self.spread, self.precision, self.donors)

    def axes(self, kept: Bools) -> tuple[Floats, Floats]:
        """The principal axes of the kept columns, and the variance along each, largest first."""
        variances, vectors = np.linalg.eigh(self.covariance[np.ix_(kept, kept)])
        rotation = np.zeros((len(kept), len(variances)))
        rotation[kept] = vectors[:, ::-1]
        return rotation, variances[::-1]

    def bandwidths(self, contest: Contest, kept: Bools) -> Floats:
        rotation, variances = self.axes(kept)
        turned = (contest.points @ rotation)[:, :LEADING_AXES]
        shapes = _shapes(variances)[:, :LEADING_AXES]
        return np.array([contest.bandwidth(turned / np.sqrt(shape)) for shape in shapes])

    def density(self, points: Floats, weights: Floats, kept: Bools, bandwidths: Floats) -> Density:
        """With a kernel of each shape at its bandwidth, and a wide one of each."""
        rotation, variances = self.axes(kept)
        shapes = _shapes(variances)
        widths = np.vstack([bandwidths[:, None] ** 2 * shapes, _WIDE**2 * shapes])
        widths[:, LEADING_AXES:] += variances[LEADING_AXES:]
        density = Density(
            middle=self.middle,
            spread=self.spread,
            precision=self.precision,
            donors=self.donors,
            rotation=rotation,
            centres=np.ascontiguousarray((points @ rotation[:, :LEADING_AXES]).T),
            log_weights=np.log(weights / weights.sum()),
            sharpness=0.5 / widths,
            blends=np.array([[1.0, 0.0]]),
        )
        # Each kernel gets its say, although a narrow one's logarithm varies far more.
        own = thinned(np.arange(len(points), dtype=np.int64), _MOST_WEIGHED)
        alone = [density._replace(sharpness=each[None]) for each in density.sharpness]
        found = [rarities(each, points[own], own) for each in alone]
        ranges = np.maximum(np.ptp(np.quantile(found, _ORDINARY, axis=1), axis=0), _LEAST_RANGE)
        narrow, wide = np.kron(np.eye(2), np.ones(2)) * ranges[:2].mean() / ranges / 2
        offset = np.quantile(narrow @ found, _OUTER) - np.quantile(wide @ found, _OUTER)
        offset -= _HANDICAP * ranges[:2].mean()
        return density._replace(blends=np.array([[*narrow, 0], [*wide, offset]]))


def densest(frame: Frame, points: Floats, kept: Bools, bandwidths: Floats, share: float) -> Ints:
    """That share of the points with the highest density among the others."""
    pilot = frame.density(points, np.ones(len(points)), kept, bandwidths)
    order = np.argsort(rarities(pilot, points, np.arange(len(points))), kind="stable")
    return order[: int(np.ceil(share * len(points)))]


def thinned(rows: Rows, most: int) -> Rows:
    places: Ints = np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.int64)
    return rows[places]


def _shapes(variances: Floats) -> Floats:
    """A round kernel sees values that are far out. One shaped like the data sees broken ties."""
    return np.array([np.ones(len(variances)), variances])


def _covariance(points: Floats) -> Floats:
    size, columns = points.shape
    offsets = points - points.mean(axis=0)
    # With few rows for each column, the thinnest directions are thin by chance.
    ridge = _RIDGE + (columns / size) ** 2
    covariance: Floats = offsets.T @ offsets / size + ridge * np.eye(columns)
    return covariance


def completed(points: Floats) -> Floats:
    """Standard points with their gaps drawn given the other columns, which keeps the variance."""
    gaps = np.isnan(points)
    if not gaps.any():
        return points
    random = np.random.default_rng(0)
    points = np.where(gaps, random.standard_normal(points.shape), points)
    for _ in range(_FILLING_ROUNDS):
        precision, mean = np.linalg.inv(_covariance(points)), points.mean(axis=0)
        for column in np.flatnonzero(gaps.any(axis=0)):
            rows, own = gaps[:, column], precision[column, column]
            pull = (points[rows] - mean) @ precision[column]
            points[rows, column] += random.normal(-pull / own, own**-0.5)
    return points
