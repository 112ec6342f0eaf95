"""Finds a day of the month on which a stream stands out, such as the first or the last."""

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.baseline.jobs import MONTHLY, MONTHLY_WORKING, falls_on
from tocsin_detectors.baseline.runs import CLEAR, Runs, sized_job
from tocsin_detectors.baseline.week import column_medians
from tocsin_detectors.compiled import kernel
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import median, quantile

# Twice may be chance.
_FEWEST_MONTHS = 3
_RELIABLE = 0.8
# A day is compared with its weekday in this many weeks on either side.
_WEEKS = 3
_MEDIAN_DEVIATIONS = 0.675
# The likelier come first, and win a tie.
_CANDIDATES = np.array(
    [
        *((MONTHLY, day) for day in (1, -1)),
        *((MONTHLY_WORKING, day) for day in (1, -1)),
        *((MONTHLY, day) for day in (*range(2, 29), -2, -3)),
    ]
)


@kernel
def _fill_calendars(first_day: int, calendars: Bools) -> None:
    for number in range(len(_CANDIDATES)):
        for at in range(calendars.shape[1]):
            kind, days = _CANDIDATES[number]
            calendars[number, at] = falls_on(kind, days, first_day + at)


def find_month_day(
    values: Floats, times: Ints, grid: Grid, *, counts: bool
) -> tuple[Records, Bools] | None:
    """The job, which takes its whole day, and the bins of its runs. `times` are local."""
    if times[-1] - times[0] < (_FEWEST_MONTHS - 1) * 28 * DAY:
        return None
    first_day, slots = int(times[0] // DAY), max(DAY // grid.width, 1)
    day, slot = times // DAY - first_day, times % DAY * slots // DAY
    table = np.full((day[-1] + 1 + 14 * _WEEKS, slots), np.nan)
    own = table[7 * _WEEKS : -7 * _WEEKS]
    own[day, slot] = values
    peers = [table[7 * week :][: len(own)].ravel() for week in range(2 * _WEEKS + 1)]
    usual = column_medians(np.array(peers[:_WEEKS] + peers[_WEEKS + 1 :])).reshape(own.shape)
    residuals, seen = own - usual, ~np.isnan(own - usual)
    if not seen.any():
        return None
    noise = float(median(np.abs(residuals[seen]))) / _MEDIAN_DEVIATIONS
    noise = max(noise, float(np.sqrt(median(usual[seen]) + 1)) if counts else 0)
    calendars = np.zeros((len(_CANDIDATES), len(own)), bool)
    _fill_calendars(first_day, calendars)
    calendars &= seen.mean(axis=1) > _RELIABLE

    for sign in (1, -1):
        excess = np.where(sign * residuals > CLEAR / 2 * noise, sign * residuals, 0)
        heights, totals = excess.max(axis=1), excess.sum(axis=1)
        # Most days have some odd hours, so a run must stand clear of those too.
        has_run = totals > max(CLEAR * noise * 0.75, CLEAR * quantile(totals, 0.75))
        hits, chances = (calendars & has_run).sum(axis=1), calendars.sum(axis=1)
        fits = (hits >= _FEWEST_MONTHS) & (hits >= _RELIABLE * chances)
        if fits.any():
            best = int(np.argmax(np.where(fits, 2 * hits - chances, 0)))
            ran = np.flatnonzero(calendars[best] & has_run)
            sizes = heights[ran], totals[ran], np.full(len(ran), noise)
            job = sized_job(Runs(ran, ran + 1, ran, *sizes), _CANDIDATES[best, 0])
            job["sign"], job["days"], job["closes"] = sign, _CANDIDATES[best, 1], DAY
            job["required"] = 127 if chances[best] - hits[best] <= 1 else 0
            # On a day that is high throughout, the quiet hours are too, by less than the noise.
            job["least"] *= slots == 1
            job["most_total"] += (slots > 1) * slots * CLEAR / 2 * noise
            return job, np.isin(day, ran)
    return None
