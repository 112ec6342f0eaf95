"""What was learned of a stream's seasons, in words."""

import numpy as np

from tocsin_detectors.arrays import Bools, Record, Records
from tocsin_detectors.baseline.jobs import MONTHLY, MONTHLY_WORKING, NO_JOB, PERIODIC
from tocsin_detectors.baseline.week import DAY_KIND, WEEKDAYS, local_times
from tocsin_detectors.durations import DAY, HOUR, MINUTE
from tocsin_detectors.grid import Grid
from tocsin_detectors.phrasing import say_duration, say_number

STRUCTURES = ("none", "daily", "weekdays and weekends", "each weekday")


def say_week(*, daily: bool, weekends: bool, each_day: bool) -> list[str]:
    week = ["weekly cycle"] if each_day else ["different weekends"] * bool(weekends)
    return ["daily cycle"] * bool(daily) + week


def say_seasons(seasons: Records, grid: Grid) -> list[str]:
    said = [_say_job(job, grid) for job in seasons["jobs"] if job["kind"] != NO_JOB]
    if period := float(seasons["cycle"]["period"]):
        said.append(f"a cycle of {say_duration(round(period * grid.width))}")
    if slope := float(seasons["slope"]):
        word = "growing" if slope > 0 else "shrinking"
        said.append(f"{word} by {say_number(abs(slope) * DAY / grid.width)} a day")
    if shift := int(seasons["shift"]):
        date = np.datetime64(4 + int(local_times(grid, seasons["moved_at"][None])[0] // DAY), "D")
        said.append(
            f"the day moved {say_duration(abs(shift) * grid.width)} "
            f"{'later' if shift > 0 else 'earlier'} around {date} "
            "(if the clocks changed, set `timezone`)"
        )
    return said


def say_event(verdict: Record, grid: Grid) -> tuple[str, dict[str, float | bool]]:
    """How a summary begins, and more details, for a missed run or a change of pace. Else empty."""
    slope, usual = float(verdict["slope"]), float(verdict["usual_slope"])
    if verdict["missed"]:
        return "A regular job did not run", {"missed_job": True}
    if slope == usual:
        return "", {}
    details = {"change_per_hour": slope * HOUR / grid.width}
    if not slope:
        word = "growing" if usual > 0 else "shrinking"
        return f"No longer {word} by {_say_pace(usual, grid)}", details
    opening = f"{'Climbing' if slope > 0 else 'Falling'} by {_say_pace(slope, grid)}"
    if usual:
        opening += f", not {'up' if usual > 0 else 'down'} by {_say_pace(usual, grid)},"
    return opening, details


def _say_pace(slope: float, grid: Grid) -> str:
    """
    >>> _say_pace(5 / 12, Grid.of("5m")), _say_pace(-3, Grid.of("1d"))
    ('5 an hour', '3 a day')
    """
    span, name = (HOUR, "an hour") if grid.width <= HOUR else (DAY, "a day")
    return f"{say_number(abs(slope) * span / grid.width)} {name}"


def say_schedule(is_off: Bools, grid: Grid) -> str:
    """From the hours of the week without data."""
    on = ~is_off.reshape(7, 24)
    if grid.width == DAY:
        return f"data only {_say_days(on[:, 0])}"
    hours = on.any(axis=0)
    starts, stops = (np.flatnonzero(x & ~np.roll(x, 1)) for x in (hours, ~hours))
    weekdays = on.sum(axis=1) > 0
    days = "" if weekdays.all() else f" {_say_days(weekdays)}"
    if len(starts) == 1:
        return f"data only{days} from {starts[0]:02}:00 to {stops[0]:02}:00"
    return f"data only{days}" + " at certain hours" * bool(len(starts) or not days)


def _say_job(job: Record, grid: Grid) -> str:
    days, is_peak = int(job["days"]), job["sign"] > 0
    if job["kind"] in (MONTHLY, MONTHLY_WORKING):
        named = {1: "the first", -1: "the last", -2: "the second last", -3: "the third last"}
        working = "working " * int(job["kind"] == MONTHLY_WORKING)
        day = f"{named[days]} {working}day" if days in named else f"day {days}"
        return f"a {'peak' if is_peak else 'dip'} on {day} of the month"
    what = "a job" if is_peak else "a dip"
    if job["kind"] == PERIODIC:
        return f"{what} every {say_duration(int(job['near']) * grid.width)}"
    hour, minute = divmod(int(job["near"]) % DAY // MINUTE, 60)
    weekdays = (days >> np.arange(7) & 1) == 1
    return f"{what} near {hour:02}:{minute:02}" + f" {_say_days(weekdays)}" * (not weekdays.all())


def _say_days(chosen: Bools) -> str:
    for kind, name in enumerate(("weekdays", "weekends")):
        if (chosen == (kind == DAY_KIND)).all():
            return f"on {name}"
    *others, last = (f"{WEEKDAYS[at].title()}s" for at in np.flatnonzero(chosen))
    return f"on {', '.join(others)} and {last}" if others else f"on {last}"
