"""Departures that have recurred, and so are expected near their time whenever they come."""

import math

import numpy as np

from tocsin_detectors.arrays import Record, Singles
from tocsin_detectors.baseline.memory import ERROR_DAYS, MEAN, median_of
from tocsin_detectors.baseline.profile import ABOVE, BELOW, WEEKS_AHEAD, part_of_day
from tocsin_detectors.baseline.tracking import SIGHTS_TO_KNOW
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY

_DAYS = 7
# A departure recurs if it is this many times a period's typical mean error. It may grow a little.
_CLEAR, _GROWTH = 6.0, 1.25
_VARYING = 1.6  # times as much again is allowed where sizes vary from day to day


@kernel
def _furthest(errors: Singles, profile: Record) -> Singles:
    """By day and period, flat, and by side: the furthest error in the periods around that one.

    The first two columns are of periods whose mean was clear of the noise, the others of any.
    """
    periods, least = profile.periods, max(_CLEAR * _typical_size(errors[:, :, MEAN]), profile.noise)
    flat, reach = errors.reshape(-1, errors.shape[2]), int(profile.periods > 8)
    furthest = np.zeros((len(flat), 4), np.float32)
    for period in range(periods):
        # The noise of counts differs so much by the hour that a busy one would always be off.
        local = profile.noise * max(profile.local_noise[0, period], profile.local_noise[1, period])
        clear = max(least, 2 * local * profile.is_count)
        for place in range(period, len(flat), periods):
            for side in range(0 if math.isnan(flat[place, MEAN]) else 2):
                far, is_clear = flat[place, side], (1 - 2 * side) * flat[place, MEAN] > clear
                for near in range(place - reach, place + reach + 1):
                    at = near - len(flat) * (near == len(flat))
                    furthest[at, side] = max(furthest[at, side], far * is_clear)
                    furthest[at, 2 + side] = max(furthest[at, 2 + side], far)
    return furthest


@kernel
def find_daily(errors: Singles, profile: Record, time: int, gain: float) -> None:
    """A departure is expected near its time of day once two of the last seven days have shown it,
    or that weekday in both of the last two weeks. At a time that is off on most days, any recent
    departure is expected, on either side.

    Events in counts often recur, as games at a stadium do, so those must have come nearly daily,
    or on both sides.
    """
    periods, furthest = profile.periods, _furthest(errors, profile)
    far, latest = np.empty((ERROR_DAYS, 4), np.float32), np.empty(_DAYS, np.float32)
    repeats, varying = _DAYS - 1 if profile.is_count else 2, np.empty(periods, np.float32)
    for period in range(periods):
        day = time // DAY - (period > part_of_day(time, periods))
        widest, off, high, low, known = 0.0, 0, 0, 0, 0
        for back in range(ERROR_DAYS):
            row = (day - back) % ERROR_DAYS
            for column in range(4):
                far[back, column] = furthest[row * periods + period, column]
            widest = max(widest, far[back, ABOVE], far[back, BELOW])
            off += far[back, ABOVE] + far[back, BELOW] > 0
            high, low = high + (far[back, ABOVE] > 0), low + (far[back, BELOW] > 0)
            known += not math.isnan(errors[row, period, MEAN])
        is_varying = 2 * off > max(known, _DAYS) and 3 * min(high, low) >= off * profile.is_count
        varying[period] = _VARYING * _GROWTH * widest * is_varying
        for side in (ABOVE, BELOW):
            working = envelope = 0.0
            for back in range(_DAYS):
                latest[back], envelope = far[back, side], max(envelope, far[back, 2 + side])
                working = max(working, far[back, side] * ((day - back) % 7 < 5))
            profile.envelope[period, side] = envelope
            median_of(latest, _DAYS)
            # While the day's shape is not known, what it has shown once may be that shape.
            daily = latest[-min(repeats, known - 1)] if known > SIGHTS_TO_KNOW else latest[-1]
            for back in range(7):
                weekday = (day - back) % 7
                weekly = 0.0 if profile.is_count else min(far[back, side], far[back + 7, side])
                own = min(daily, working) if weekday < 5 and known > SIGHTS_TO_KNOW else daily
                profile.allowance[weekday, period, side] = _GROWTH * max(own, weekly)
        if profile.sights[1, period] < SIGHTS_TO_KNOW:  # A first weekend may be like the nights.
            cell = period * profile.cells // periods
            top = max(profile.week[cell - 1], profile.week[cell : cell + 3].max())
            for weekday in (5, 6):
                allowed = profile.allowance[weekday, period]
                allowed[BELOW] = max(allowed[BELOW], gain * (top - profile.trough))
    for period in range(periods):  # What varies in size also varies in length.
        for near in range(period - (periods > 8), period + (periods > 8) + 1):
            for at in range(14 if varying[period] else 0):
                allowed = profile.allowance[at // 2, near % periods]
                allowed[at % 2] = max(allowed[at % 2], varying[period])


@kernel
def _typical_size(table: Singles) -> float:
    """Roughly the median size, as the mean of sizes that are cut off at three times itself."""
    typical = math.inf
    for _ in range(4):
        total, count = 0.0, 0
        for row in table:
            for value in row:
                if not math.isnan(value):
                    total, count = total + min(abs(value), 3 * typical), count + 1
        typical = total / max(count, 1)
    return typical


@kernel
def find_yearly(weeks: Singles, profile: Record, now: int) -> None:
    """Likewise within a week of its date, once both of the last two years have shown it."""
    for week in range(now, now + 50):
        for side in (ABOVE, BELOW):
            both = math.inf
            for year in (52, 104):
                far = 0.0
                for near in range(week - year - 2, week - year + 2):
                    far = (
                        weeks[near % len(weeks), side]
                        if weeks[near % len(weeks), side] > far
                        else far
                    )
                both = min(both, far)
            is_clear = both > _CLEAR * profile.noise
            profile.yearly[week % WEEKS_AHEAD, side] = _GROWTH * both * is_clear
