"""A stream's policy settings, as one record that kernels can read.

It has no kernel itself, so that a process that only reads settings does not load the compiler.
"""

import math
import re

import numpy as np

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.contract import DOWN, QUIET, UP, Batch, Setup
from tocsin_detectors.durations import DAY, MINUTE
from tocsin_detectors.grid import Grid
from tocsin_detectors.quantiles import median, quantile

RULES = np.dtype(
    [
        ("stride", "i8"),  # bins in a decision
        ("settle", "i8"),  # bins after which a change is the new normal
        ("longest", "i8"),  # and after which even one that still grows is
        ("recent", "i8"),  # bins within which a second episode is taken for a sequel of the first
        ("patience", "i8"),  # calm decisions that end an episode
        ("muted", "i8"),  # the signal that is followed and not reported, or QUIET
        ("false_alarms", "f8"),  # the budget, per bin
        # The size gate is the sum of these.
        ("least", "f8"),  # in the stream's units
        ("of_expected", "f8"),
        ("of_range", "f8"),
    ]
)

# A stream is back after this long, but one calm decision is chance, and fifteen are plenty.
_CALM, _CALM_DECISIONS = 15 * MINUTE, (2, 15)
_LONGEST = 30  # times `settle`
_RECENT = 0.25  # of `settle`, or of the time between false alarms, which are no sequels
# `auto` is this share of the everyday range at the default budget. A looser one asks to hear of
# smaller things, so the share falls with the root of the budget.
_AUTO_SHARE, _AUTO_PERIOD = 0.3, 30 * DAY
# For normal noise, this share of a day's peak-to-peak is about its 5th to 95th percentile.
_OF_A_DAY = 0.6
_BOTH = re.compile(r"([0-9.]+) *\+ *([0-9.]+%)")


def parse_min_change(given: str | float) -> tuple[float, float] | None:
    """The least change in units, and as a share of what is expected. None is `auto`.

    >>> [parse_min_change(each) for each in ("auto", 5, "0.5", "1%", "5+1%")]
    [None, (5.0, 0.0), (0.5, 0.0), (0.0, 0.01), (5.0, 0.01)]
    """
    if given == "auto":
        return None
    if both := _BOTH.fullmatch(text := str(given).strip()):
        return _number_in(both[1], given), _number_in(both[2], given) / 100
    number = _number_in(text, given)
    return (0.0, number / 100) if text.endswith("%") else (number, 0.0)


def _number_in(text: str, given: str | float) -> float:
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError(
            f"{given!r} is not a size: write auto, a number that is not negative, "
            "or a share such as 1%"
        )
    return number


def patience_of(grid: Grid, stride: int = 1) -> int:
    fewest, most = _CALM_DECISIONS
    return min(max(math.ceil(_CALM / (grid.width * stride)), fewest), most)


def rules_of(setup: Setup, stride: int = 1) -> Records:
    """An array of length 1."""
    width, given = setup.grid.width, parse_min_change(setup.min_change)
    muted = {"both": QUIET, "up": DOWN, "down": UP}[setup.direction]
    auto = _AUTO_SHARE * math.sqrt(min(width / setup.false_alarms / _AUTO_PERIOD, 1))
    gate = (*given, 0.0) if given else (0.0, 0.0, auto)
    recent = int(_RECENT * min(setup.settle, 1 / setup.false_alarms))
    spans = stride, setup.settle, _LONGEST * setup.settle, recent, patience_of(setup.grid, stride)
    return np.array([(*spans, muted, setup.false_alarms, *gate)], RULES)


def rules_by_row(batch: Batch, rows: int, setup: Setup, stride: int = 1) -> Records:
    return rules_of(setup, stride).repeat(rows) if batch.rules is None else batch.rules


def everyday_range(values: Floats, day: int = 1) -> float:
    """From the 5th to the 95th percentile, or more if most days have spikes. NaN is left out.

    A `day` is in bins.
    """
    values = values[~np.isnan(values)]
    days = values[len(values) % day :].reshape(-1, day)
    spikes = _OF_A_DAY * median(np.ptp(days, axis=1)) if len(days) > 2 else 0.0
    return float(max(np.ptp(quantile(values, [0.05, 0.95])), spikes))
