"""The rare look at a whole window: what its readings stand for, and which seasons they have."""

from dataclasses import dataclass, replace

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.baseline.seasons import SEASONS, fit_seasons, outline_of, scale_seasons
from tocsin_detectors.contract import FEWEST_BINS, Series, Setup
from tocsin_detectors.quantiles import median, quantile

# Until it has this many blocks, a series is learned anew each time, and not searched for seasons.
YOUNG_BLOCKS = 3
# A total has risen this often, and this many times for each fall that is not a reset.
_FEWEST_RISES, _RISES_PER_FALL, _RISES_PER_RESET = 8, 200, 20
# A young stream has a slope if nearly all of its changes over a lag agree to within this share.
_AGREEMENT = 0.5


@dataclass(frozen=True)
class Found:
    readings: Series  # to learn from
    values: Series  # what they stand for, without the jobs
    seasons: Records
    is_total: bool
    is_flipped: bool
    is_young: bool

    def is_like(self, profile: Record) -> bool:
        is_same = (self.is_total, self.is_flipped) == (profile["is_total"], profile["is_flipped"])
        return is_same and outline_of(self.seasons) == outline_of(profile["seasons"])


def search(history: Series, setup: Setup, is_count: bool) -> Found:
    if history.of is not None:
        history = replace(history, value=np.where(history.of > 0, history.value, np.nan))
    history, block = history.trimmed(), block_of(setup.grid)
    latest = history[-setup.window :].trimmed() if setup.window else history
    total, flipped = latest.of is None and is_total(latest.value), _is_mostly_true(latest)
    plain, seasons = values_of(history, total, flipped), np.zeros((), SEASONS)
    values, is_young = plain[-len(latest.value) :], len(latest.value) < YOUNG_BLOCKS * block
    if not is_young and plain.of is None:
        seasons, values = fit_seasons(plain, setup, counts=is_count)
    elif not is_young:
        seasons = _seasons_of_shares(plain, setup)
    if not (seasons["slope"] or seasons["earlier_slope"]):
        seasons["slope"] = seasons["earlier_slope"] = young_slope(values.value, block)
    return Found(latest, values, seasons, total, flipped, is_young)


def values_of(readings: Series, is_total: bool, is_flipped: bool) -> Series:
    """A total stands for its increments, of which a reset has none."""
    if not is_total:
        return replace(readings, value=1 - readings.value) if is_flipped else readings
    places = np.flatnonzero(~np.isnan(readings.value))
    known, values = readings.value[places], np.full(len(readings.value), np.nan)
    is_reset = known[1:] < known[:-1] / 2
    values[places[1:]] = np.where(is_reset, np.nan, np.diff(known) / np.diff(places))
    return Series(readings.first, values)


def is_total(values: Floats) -> bool:
    """Whether it only rises, but for resets to near zero.

    >>> is_total(np.arange(99.0) % 40), is_total(np.arange(99.0) % 40 + 50)
    (True, False)
    """
    values = values[~np.isnan(values)]
    later, earlier = values[1:], values[:-1]
    rises, falls = (int(np.count_nonzero(each)) for each in (later > earlier, later < earlier))
    if rises < max(_FEWEST_RISES, _RISES_PER_RESET * falls) or values.min() < 0:
        return False
    return bool((falls - np.count_nonzero(later < earlier / 2)) * _RISES_PER_FALL <= rises)


def young_slope(values: Floats, block: int) -> float:
    """For a history that is too short for `find_trend`. A lag of a day keeps its cycle out."""
    lag = block if len(values) > 1.1 * block else len(values) // 2
    changes = values[lag:] - values[:-lag]
    low, middle, high = quantile(changes[~np.isnan(changes)], [0.05, 0.5, 0.95])
    return float(middle / lag) if high - low < _AGREEMENT * abs(middle) else 0.0


def _is_mostly_true(shares: Series) -> bool:
    return shares.of is not None and bool(np.nansum((shares.value - 0.5) * shares.of) > 0)


def _seasons_of_shares(shares: Series, setup: Setup) -> Records:
    """As those of counts out of a usual total, in the bins whose totals are not much smaller."""
    assert shares.of is not None
    usual = float(median(shares.of[~np.isnan(shares.value)]))
    counts = np.where(2 * shares.of > usual, shares.value * usual, np.nan)
    if np.count_nonzero(~np.isnan(counts[-(setup.window or 0) :])) < FEWEST_BINS:
        return np.zeros((), SEASONS)
    return scale_seasons(
        fit_seasons(Series(shares.first, counts), setup, counts=True)[0], 1 / usual
    )
