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
# Kernels are put on one scale by the range of their rarities between these quantiles.
_ORDINARY, _LEAST_RANGE, _MOST_WEIGHED = (0.1, 0.9), 0.05, 400
# A second estimate starts this many ranges behind the first at this quantile, so that it
# decides only for points that lie far out.
_HANDICAP, _OUTER = 0.5, 0.97
_FRINGE = 10  # a cluster holds at least one row in so many
_WILD = 10.0  # standard units; the first covariance is of values clipped to this


@dataclass(frozen=True)
class Kernel:
    """A round kernel sees values that are far out. One shaped like the data sees broken ties."""

    shaped: bool
    bandwidth: float


@dataclass(frozen=True)
class Frame:
    """Standard units, and the covariance of the data's core in them."""

    middle: Floats
    spread: Floats
    covariance: Floats
    donors: Floats
    parted: bool = False  # whether a shaped kernel follows the clusters that a void parts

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

    def _shape(self, kept: Bools, shaped: bool) -> Floats:
        """The kernel's variance along each axis, at a bandwidth of 1."""
        rotation, variances = self.axes(kept)
        shape = variances.copy() if shaped else np.ones(len(variances))
        if shaped and self.parted:
            for axis, places in enumerate((self.donors @ rotation[:, :LEADING_AXES]).T):
                shape[axis] = min(shape[axis], _variance_within(places) + _RIDGE)
        return shape

    def kernel(self, contest: Contest, kept: Bools, shaped: bool) -> Kernel:
        turned = contest.points @ self.axes(kept)[0] / np.sqrt(self._shape(kept, shaped))
        return Kernel(shaped, contest.bandwidth(turned[:, :LEADING_AXES]))

    def density(self, points: Floats, weights: Floats, kept: Bools, *kernels: Kernel) -> Density:
        """Of one kernel, or of pairs: each pair makes an estimate, and the first one leads."""
        rotation, variances = self.axes(kept)
        widths = np.array([x.bandwidth**2 * self._shape(kept, x.shaped) for x in kernels])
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
        return density if len(kernels) == 1 else _blended(density, points)

    def densest(self, points: Floats, kept: Bools, share: float, *kernels: Kernel) -> Ints:
        """That share of the points with the highest density among the others."""
        pilot = self.density(points, np.ones(len(points)), kept, *kernels)
        order = np.argsort(rarities(pilot, points, np.arange(len(points))), kind="stable")
        return order[: int(np.ceil(share * len(points)))]


def _blended(density: Density, points: Floats) -> Density:
    """Each kernel gets its say, although a narrow one's logarithm varies far more."""
    own = thinned(np.arange(len(points), dtype=np.int64), _MOST_WEIGHED)
    alone = [density._replace(sharpness=each[None]) for each in density.sharpness]
    found = [rarities(each, points[own], own) for each in alone]
    ranges = np.maximum(np.ptp(np.quantile(found, _ORDINARY, axis=1), axis=0), _LEAST_RANGE)
    unit = ranges[:2].mean()
    blends = np.kron(np.eye(len(found) // 2), np.ones(2)) * unit / ranges / 2
    outer = np.quantile(blends @ found, _OUTER, axis=1)
    offsets = outer[0] - outer - _HANDICAP * unit * np.arange(len(blends))
    return density._replace(blends=np.column_stack([blends, offsets]))


def thinned(rows: Rows, most: int) -> Rows:
    places: Ints = np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.int64)
    return rows[places]


def _variance_within(places: Floats) -> float:
    """Of the clusters on either side of a void wider than a standard deviation, if there is one."""
    inner = np.sort(places)[len(places) // _FRINGE : len(places) - len(places) // _FRINGE]
    widest = np.diff(inner).argmax()
    if inner[widest + 1] - inner[widest] <= places.std():
        return np.inf
    below = places <= inner[widest]
    return float(max(places[below].var(), places[~below].var()))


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
