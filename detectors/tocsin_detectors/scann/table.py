"""Annotates the rows of a table, with no labels and no model of what is normal."""

import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.scann.bandwidth import Contest
from tocsin_detectors.scann.box import Box
from tocsin_detectors.scann.curve import annotation_curve
from tocsin_detectors.scann.density import rarities
from tocsin_detectors.scann.estimation import Frame, Kernel
from tocsin_detectors.scann.laws import Contamination, anchors_of, leaning, log_of_given

_FEWEST_ROWS = 5
_MOST_COLUMNS = 2000  # the covariance is inverted
_LARGEST = 1e300  # differences of larger numbers overflow
_DRAWN = 5000  # points that stand for the contamination law
_MOST_FRAMED, _MOST_CENTRES, _MOST_CONTESTANTS = 10_000, 3000, 800  # rows
_CORE = 0.75  # the share of the rows that shapes the kernel
_CENTRED = 0.95  # the share that carries kernels, so that outliers do not vouch for each other
# A column's standard deviation over its range: 0.29 if it is uniform, and then it may be noise.
_FLAT = 0.25
_MOST_TESTED = 30  # columns
_STANDS_OUT, _OUTSIDE = 3.0, 0.025
_WIDE = 1.5  # standard deviations: a bandwidth at which a tight clump of outliers is still rare


@dataclass(frozen=True)
class Annotation:
    score: Floats  # higher is more unusual
    p_value: Floats  # the share of the rows that are at least as unusual
    gamma: Floats  # the estimated share of contaminants among those
    share: float  # the estimated share of contaminants in the table
    distinct: bool  # whether the rows can be told from the law; if not, `share` means nothing
    # Anomalies that clump together pass for normal in `share`. This counts all outside the core.
    share_at_most: float = 1.0
    # For each cell, its standard deviations from usual: alone, or if no cell of its row stands out
    # so, given the row's others.
    deviations: Floats = field(default_factory=lambda: np.zeros((0, 0)))


def annotate(
    table: ArrayLike, *, seed: int = 0, contamination: Contamination | None = None
) -> Annotation:
    """Rank a table's rows by their density relative to the contamination law. NaN is missing.

    >>> table = np.random.default_rng(0).normal(size=(300, 2))
    >>> table[7] = 6, -6
    >>> int(annotate(table).score.argmax())
    7
    """
    whole, random = _checked(table), np.random.default_rng(seed)
    varies = np.fmax.reduce(whole) > np.fmin.reduce(whole)
    if not varies.any():
        raise ValueError("no column has two different numbers, so no row stands out")
    used = ~np.isnan(whole[:, varies]).all(axis=1)
    if used.sum() < _FEWEST_ROWS:
        raise ValueError(f"{used.sum()} rows have numbers that vary, and {_FEWEST_ROWS} must")
    order, columns = _canonical_order(whole, np.flatnonzero(used), np.flatnonzero(varies))
    twins = np.append(0, np.diff(np.nan_to_num(whole[order], nan=_LARGEST), axis=0).any(axis=1))
    shuffled = random.permutation(len(order))
    order, twins = order[shuffled], twins.cumsum()[shuffled]
    rows = np.ascontiguousarray(whole[np.ix_(order, columns)])
    size, box = len(rows), Box.around(rows)
    frame = Frame.of(rows[:_MOST_FRAMED], box.middle, box.spread, _CORE)
    points = frame.standardise(np.vstack([rows, box.draw(_DRAWN, random)]))

    filled = box.middle + points * box.spread
    if callable(contamination):
        given = np.tile(np.fmax.reduce(whole), (len(points), 1))
        given[:, columns] = filled
        log_law = log_of_given(contamination, given)
    else:
        anchors = anchors_of(contamination or "uniform", len(varies))[columns]
        log_law = leaning(filled, anchors, box.low, box.high)

    scores, plain = _scores(frame, box, points, log_law, size)
    # Of equal rows, some carry kernels and some do not.
    scores[:size] = (np.bincount(twins, scores[:size]) / np.bincount(twins))[twins]
    weights = np.exp(log_law[size:] - log_law[size:].max())
    gamma = annotation_curve(scores[:size], scores[size:], weights).gamma
    overall = annotation_curve(plain[:size], plain[size:], weights)
    # A row with no numbers is as ordinary as any.
    score = np.full(len(whole), scores[:size].min())
    score[order] = scores[:size]
    rank = size - np.sort(scores[:size]).searchsorted(score)
    deviations = np.zeros(whole.shape)
    deviations[np.ix_(order, columns)] = _deviations(frame, points[:size]) * ~np.isnan(rows)
    facts = overall.share, overall.distinct, max(_share_outside(rows, box), overall.share)
    return Annotation(score, rank / size, gamma[rank - 1], *facts, deviations)


def _canonical_order(table: Floats, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """One that depends on the numbers alone, so that no result depends on how they were listed."""
    cells = np.nan_to_num(table[np.ix_(rows, columns)], nan=_LARGEST)
    signatures = np.array([zlib.crc32(row.tobytes()) for row in np.sort(cells, axis=1) + 0.0])
    keys = [(x[np.lexsort((x, signatures))] + 0.0).tobytes() for x in cells.T]
    by_column = sorted(range(len(columns)), key=keys.__getitem__)
    return rows[np.lexsort(cells[:, by_column].T)], columns[by_column]


def _deviations(frame: Frame, points: Floats) -> Floats:
    precision = frame.precision
    given = (points - frame.donors.mean(axis=0)) @ precision / np.sqrt(np.diag(precision))
    given /= np.maximum(np.median(np.abs(given), axis=0) / ndtri(0.75), 1)
    return np.where((np.abs(points) >= _STANDS_OUT).any(axis=1, keepdims=True), points, given)


def _share_outside(rows: Floats, box: Box) -> float:
    """Of the rows beyond the ellipsoid that would hold most of a normal law like their core."""
    frame = Frame.of(rows[:_MOST_FRAMED], box.middle, box.spread, 0.5)
    points = frame.standardise(rows[:_MOST_FRAMED])
    offsets = points - np.median(points, axis=0)
    distances = np.sum(offsets @ frame.precision * offsets, axis=1)
    ratio = chdtri(rows.shape[1], _OUTSIDE) / chdtri(rows.shape[1], 0.5)
    return float(np.mean(distances > ratio * np.median(distances)))


def _scores(
    frame: Frame, box: Box, points: Floats, log_law: Floats, size: int
) -> tuple[Floats, Floats]:
    """By a robust density, and by a plain one. The data are the first `size` points, shuffled.

    The plain one is for the share, which trimming would pull towards the share that is trimmed.
    """
    entered = np.r_[: min(size, _MOST_CONTESTANTS), size : size + _MOST_CONTESTANTS]
    contest = Contest(points[entered], log_law[entered], min(size, _MOST_CONTESTANTS))
    flat = box.spread > _FLAT * (box.high - box.low)
    kept = contest.telling_columns(flat & (2 < len(flat) <= _MOST_TESTED))
    narrow = [frame.kernel(contest, kept, shaped) for shaped in (False, True)]
    centres = min(size, _MOST_CENTRES)

    def given(chosen: Ints, kernels: list[Kernel]) -> Floats:
        own = np.full(len(points), -1)
        own[chosen] = np.arange(len(chosen))
        density = frame.density(points[chosen], np.ones(len(chosen)), kept, *kernels)
        return rarities(density, points, own) + log_law

    both = [*narrow, Kernel(False, _WIDE), Kernel(True, _WIDE)]
    trimmed = frame.densest(points[:centres], kept, _CENTRED, *both)
    return given(trimmed, both), given(np.arange(centres), narrow)


def _checked(table: ArrayLike) -> Floats:
    try:
        rows = np.asarray(table, float)
    except (TypeError, ValueError):
        raise ValueError("a table is rows of numbers, all of one length") from None
    if rows.ndim != 2:
        raise ValueError(f"a table has 2 dimensions, rows and columns, and this has {rows.ndim}")
    if len(rows) < _FEWEST_ROWS:
        raise ValueError(f"the table has {len(rows)} rows, and ranking takes {_FEWEST_ROWS}")
    if not 0 < rows.shape[1] <= _MOST_COLUMNS:
        raise ValueError(f"the table has {rows.shape[1]:,} columns: use 1 to {_MOST_COLUMNS:,}")
    if len(beyond := np.argwhere(np.abs(rows) > _LARGEST)):
        row, column = beyond[0]
        raise ValueError(f"row {row}, column {column} is {rows[row, column]}, which is too large")
    return rows
