"""Finds a cycle that does not fit into a day, such as one of 50 minutes or of 10 days."""

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from tocsin_detectors.arrays import Bools, Floats, Ints, Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY, WEEK
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import quantile

MOST_SLOTS = 128
CYCLE = np.dtype(
    [
        ("period", "f8"),  # in bins; 0 if there is none
        ("origin", "i8"),
        ("slots", "i8"),
        ("effects", "f4", MOST_SLOTS),
    ]
)

_FEWEST_CYCLES, _FEWEST_IN_SLOT = 5, 5
# A line in the spectrum holds at least this share of all the variance.
_LEAST_SHARE = 0.01
_HARMONICS = 8
# The cycle must leave no more than this share of the squared error, on bins that it has not seen.
_LEFT = 0.7
# It must also show in this share of its turns, or two incidents would be a cycle.
_RELIABLE = 0.75
_EVENTS = 0.005  # the share of the bins that may be


@kernel
def effect_at(cycle: Record, index: int) -> float:
    if not cycle.period:
        return 0.0
    return float(cycle.effects[int((index - cycle.origin + 0.5) / cycle.period % 1 * cycle.slots)])


def slots_of(places: Ints, period: float, slots: int) -> Ints:
    slot: Ints = ((places + 0.5) / period % 1 * slots).astype(np.int64)
    return slot


def find_period(residuals: Floats, grid: Grid) -> tuple[float, int]:
    """In bins, with its number of slots; or zeros. NaN is a missing bin."""
    seen, length = ~np.isnan(residuals), len(residuals)
    if seen.sum() < 4 * _FEWEST_CYCLES * 3:
        return 0.0, 0
    low, middle, high = quantile(residuals[seen], [_EVENTS, 0.5, 1 - _EVENTS])
    tamed = np.where(seen, np.clip(residuals, low, high) - middle, 0)
    tamed = np.where(seen, tamed - uniform_filter1d(tamed, length // _FEWEST_CYCLES), 0)
    tamed /= max(np.abs(tamed).max(), 1e-300)
    size = next_fast_len(2 * length, real=True)
    power = np.abs(rfft(tamed, size)) ** 2
    lowest = _FEWEST_CYCLES * size // length
    peak = lowest + int(power[lowest:-1].argmax())
    if 2 * power[peak] <= _LEAST_SHARE * length * (tamed @ tamed):
        return 0.0, 0
    left, top, right = np.log(power[peak - 1 : peak + 2] + 1e-300)
    if top <= max(left, right):
        return 0.0, 0
    shortest = size / (peak + (left - right) / (2 * (left - 2 * top + right)))

    # The highest line may be a harmonic. A longer period must do clearly better to be believed.
    best, to_beat = (0.0, 0), _LEFT
    for period in shortest * np.arange(1, _HARMONICS + 1):
        if period * _FEWEST_CYCLES > length:
            break
        if abs(period - round(period)) * length / period < max(shortest / 8, 0.5):
            period = round(period)
        slots = min(round(period), MOST_SLOTS, int(seen.sum()) // (2 * _FEWEST_IN_SLOT))
        share = _left_by(tamed, seen, period, slots)
        if share < to_beat and _recurs(tamed, seen, period, slots):
            best, to_beat = (float(period), slots), 0.9 * share
    week = WEEK / grid.width
    if best[0] * grid.width > DAY and length >= 3 * week:  # Some weekdays may just be busier.
        slots = min(round(week), MOST_SLOTS // 7 * 7)
        best = (0.0, 0) if _left_by(tamed, seen, week, slots) < to_beat / 0.9 else best
    return (0.0, 0) if _is_in_week(best[0] * grid.width, length * grid.width) else best


def _left_by(tamed: Floats, seen: Bools, period: float, slots: int) -> float:
    """The share of the last third's squared error that a cycle of the earlier bins leaves."""
    slot, cut = slots_of(np.arange(len(tamed)), period, slots), len(tamed) * 2 // 3
    sums, counts = (np.bincount(slot[:cut], each[:cut], slots) for each in (tamed, seen))
    errors = (tamed[cut:] - (sums / np.maximum(counts, 1))[slot[cut:]]) * seen[cut:]
    return float(errors @ errors) / max(float(tamed[cut:] @ tamed[cut:]), 1e-300)


def _recurs(tamed: Floats, seen: Bools, period: float, slots: int) -> bool:
    """Whether most turns of the cycle are predicted better by the other bins than by nothing."""
    places = np.flatnonzero(seen)
    slot, turn, values = slots_of(places, period, slots), (places + 0.5) // period, tamed[seen]
    cell = np.unique(turn * slots + slot, return_inverse=True)[1]
    sums, counts = (np.bincount(slot, x)[slot] - np.bincount(cell, x)[cell] for x in (values, None))
    errors = values - sums / np.maximum(counts, 1)
    gains = np.bincount(turn.astype(np.int64), values**2 - errors**2)
    return bool(np.sum(gains > 0) >= _RELIABLE * np.count_nonzero(gains))


def _is_in_week(period: float, span: int) -> bool:
    """Whether the weekly profile holds it: over this span, it keeps step with the day or week."""
    whole = DAY if period < 1.5 * DAY else WEEK
    times = round(whole / period) if period else 0
    return bool(times and abs(span / period - times * span / whole) < 0.25)
