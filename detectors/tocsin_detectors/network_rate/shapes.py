"""The weekly rhythm: a shape that all totals share, times each total's own.

Both are products of ever finer layers. Each layer is shrunk towards 1 as far as it takes to
predict days that it was not fitted on, so a network without a rhythm gets none.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.week import DAY_KIND, days_and_slots, slots_per_day
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid

_SHARED_SLOTS, _OWN_SLOTS = 96, 24  # a day, at most: one total has less to learn from
_FOLDS = 5  # shares no factor with 7, so each weekday visits every fold
_PRIORS = np.geomspace(1e-3, 30, 10)  # candidate pseudo-counts, in mean cells of a layer
_GAIN = 0.05  # the share of the held-out deviance that a layer must remove
_LEVEL_DAYS = 7  # a running median over a week ignores weekends and keeps steps sharp
_FEWEST_DAYS = 4  # with fewer, of which two may be partial, no day can be called odd
_ODD_DAY = 6.0  # median deviations, about four standard ones: such a day teaches no shape
_LEAST_SHAPE = 1e-3  # keeps levels estimable in hours that have always been idle


@dataclass(frozen=True)
class Shapes:
    """Tables over the week from Monday. `own` has a column for each total, or one for all."""

    shared: Floats
    own: Floats

    @classmethod
    def flat(cls) -> "Shapes":
        return cls(np.ones((7, 1)), np.ones((7, 1)))

    def at(self, phase: Floats, grid: Grid) -> Floats:
        """One row for each phase, with a column for each total or one for all."""
        return np.maximum(
            _read(self.shared, phase, grid) * _read(self.own, phase, grid), _LEAST_SHAPE
        )


def phases(grid: Grid, index: Ints) -> Floats:
    """The middle of each bin, in days since the start of its week."""
    day, slot = days_and_slots(grid, index)
    return np.asarray(day % 7 + (slot + 0.5) / slots_per_day(grid), np.float64)


def _read(table: Floats, phase: Floats, grid: Grid) -> Floats:
    position = phase * (len(table) // 7)
    if len(table) // 7 in (1, slots_per_day(grid)):
        return table[position.astype(np.int64)]
    # Steps between slots would look like events to bins that are finer than the slots.
    before = np.floor(position - 0.5).astype(np.int64)
    part = (position - 0.5 - before)[:, None]
    return table[before] * (1 - part) + table[(before + 1) % len(table)] * part


def fit_shapes(values: Floats, index: Ints, grid: Grid) -> list[tuple[Shapes, Floats]]:
    """Ever richer candidates, each with its values over the history as fitted on other days."""
    candidates = [(Shapes.flat(), np.ones((len(index), 1)))]
    day, _ = days_and_slots(grid, index)
    if grid.width > DAY or (index[-1] - index[0] + 1) * grid.width < 1.5 * DAY:
        return candidates
    phase, fold, day = phases(grid, index), day % _FOLDS, day - day[0]
    seen, counts = ~np.isnan(values), np.nan_to_num(values)
    held_out = candidates[0][1]
    # The second pass knows the rhythm, and so can tell which days were odd.
    for drop_odd_days in (False, True):
        level, usual = _daily_levels(counts, seen * held_out, day)
        weight = seen & usual[day] if drop_odd_days else seen
        observed, exposure = counts * weight, level[day] * weight
        summed = observed.sum(axis=1, keepdims=True), exposure.sum(axis=1, keepdims=True)
        shared, by_shared = _fit_table(*summed, phase, fold, grid, _SHARED_SLOTS)
        # Until a second weekend, a total that changed on a Saturday looks like a rhythm.
        weekends = len(np.unique(day[phase >= 5])) > 2
        own, by_own = _fit_table(
            observed, exposure * by_shared, phase, fold, grid, _OWN_SLOTS, by_kind=weekends
        )
        held_out = np.maximum(by_shared * by_own, _LEAST_SHAPE)
    if np.ptp(shared) > 0:
        candidates.append((Shapes(shared, np.ones((7, 1))), np.maximum(by_shared, _LEAST_SHAPE)))
    if np.ptp(own) > 0:
        candidates.append((Shapes(shared, own), held_out))
    return candidates


def _sums(values: Floats, group: Ints, groups: int) -> Floats:
    columns = values.shape[1]
    cell = group[:, None] * columns + np.arange(columns)
    sums = np.bincount(cell.ravel(), values.ravel(), groups * columns)
    return sums.reshape(groups, columns).astype(np.float64)


def _daily_levels(counts: Floats, exposure: Floats, day: Ints) -> tuple[Floats, Floats]:
    """Each total's level on each day, and whether the day kept to it."""
    days = int(day[-1]) + 1
    observed, exposed = _sums(counts, day, days), _sums(exposure, day, days)
    overall = observed.sum(axis=0) / np.maximum(exposed.sum(axis=0), _LEAST_SHAPE)
    if days < _FEWEST_DAYS:
        return np.tile(overall, (days, 1)), np.ones(observed.shape, bool)
    daily = np.where(exposed > 0, observed / np.maximum(exposed, _LEAST_SHAPE), overall)
    # The days at either end take the nearest whole week. A mirror would count a weekend twice.
    weeks = sliding_window_view(daily, min(days, _LEVEL_DAYS), axis=0)
    nearest = np.clip(np.arange(days) - _LEVEL_DAYS // 2, 0, len(weeks) - 1)
    level = np.median(weeks, axis=-1)[nearest]
    level = np.where(level > 0, level, overall)
    gap = np.abs(np.sqrt(observed) - np.sqrt(level * exposed))
    return level, gap <= _ODD_DAY * np.maximum(np.median(gap, axis=0), gap.mean(axis=0) / 2)


def _fit_table(
    observed: Floats,
    exposure: Floats,
    phase: Floats,
    fold: Ints,
    grid: Grid,
    most_slots: int,
    by_kind: bool = True,
) -> tuple[Floats, Floats]:
    """A table over the week with a mean of 1, and its held-out values over the history."""
    slots, columns = min(slots_per_day(grid), most_slots), observed.shape[1]
    weekday, slot = np.divmod(np.arange(7 * slots), slots)
    kind, hour = DAY_KIND[weekday], slot * min(slots, _OWN_SLOTS) // slots
    layers = [hour, kind, kind * slots + hour] if by_kind else [hour]
    if most_slots == _SHARED_SLOTS:
        layers += [kind * slots + slot, weekday, weekday * slots + hour]
    place = (phase * slots).astype(np.int64)
    table, held_out = np.ones((7 * slots, columns)), np.ones(observed.shape)
    taken: list[tuple[Ints, Floats]] = []
    for layer in layers:
        classes = int(layer.max()) + 1
        cell, size = fold * classes + layer[place], (_FOLDS, classes, columns)
        found = _sums(observed, cell, _FOLDS * classes).reshape(size)
        due = _sums(exposure * held_out, cell, _FOLDS * classes).reshape(size)
        prior = _best_prior(found, due) if classes > 1 else None
        if prior is not None:
            factors = (found.sum(axis=0) - found + prior) / (due.sum(axis=0) - due + prior)
            held_out *= factors[fold, layer[place]]
            fitted = _sums(exposure * table[place], layer[place], classes)
            table *= ((found.sum(axis=0) + prior) / (fitted + prior))[layer]
            taken.append((layer, factors))
    if not taken:
        return np.ones((7, 1)), np.ones((len(phase), 1))
    for left_out in range(_FOLDS):
        others = np.ones_like(table)
        for layer, factors in taken:
            others *= factors[left_out, layer]
        held_out[fold == left_out] = _read(others, phase[fold == left_out], grid)
    mean = table.mean(axis=0)
    return table / mean, held_out / mean


def _best_prior(found: Floats, due: Floats) -> float | None:
    """The pseudo-count with which the other folds predict each fold best, if that is any use."""
    if not due.any():
        return None
    others, others_due = found.sum(axis=0) - found, due.sum(axis=0) - due
    used = due > 0
    found, due, others, others_due = found[used], due[used], others[used], others_due[used]
    priors = _PRIORS * due.mean() * _FOLDS
    losses = [
        special.kl_div(found, due * (others + prior) / (others_due + prior)).sum()
        for prior in priors
    ]
    # Few cells give a noisy loss, so they must show a larger gain.
    needed = min(_GAIN + 4 / len(found), 0.7)
    useful = min(losses) < (1 - needed) * special.kl_div(found, due).sum()
    return float(priors[np.argmin(losses)]) if useful else None
