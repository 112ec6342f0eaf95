"""What a model learned, as plain values and in the paper's terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.baseline.description import usual_values
from tocsin_detectors.baseline.week import DAY_KIND, WEEKDAYS
from tocsin_detectors.contract import Model
from tocsin_detectors.driver.series import EVIDENCE, SPIKE

# A rate is the level, times a day-of-week effect (delta), times a time-of-day shape (eta).
DAY_EFFECTS = ("alike", "weekday/weekend", "each day")
SHAPES = ("flat", "one", "weekday/weekend", "each day")
# The weekdays that share an effect, or a shape that is not flat.
GROUPS = np.array([np.zeros(7, int), DAY_KIND, np.arange(7)])
_SAME = 0.05  # days that differ by no more than this share


class Structure(NamedTuple):
    """Positions in `DAY_EFFECTS` and `SHAPES`."""

    day_effect: int
    shape: int

    def cells(self, week_slot: Ints, slots: int) -> tuple[Ints, Ints]:
        """The numbers of these slots' day effects, and of their time-of-day effects."""
        weekday, slot = np.divmod(week_slot, slots)
        shape = GROUPS[self.shape - 1][weekday] * slots + slot
        return GROUPS[self.day_effect][weekday], shape * bool(self.shape)


def structure_of(model: Model) -> Structure:
    """The simplest that holds the baseline's week."""
    profile = model["profile"]
    week = np.maximum(1 + profile["week"][: 7 * profile["cells"]].reshape(7, -1), 1e-6)
    effects = week.mean(axis=1, keepdims=True)
    shapes = week / effects
    is_flat = np.abs(shapes - 1).mean(axis=1).max() <= _SAME
    return Structure(_simplest(effects / effects.mean()), 0 if is_flat else 1 + _simplest(shapes))


def _simplest(days: Floats) -> int:
    shared = (np.array([days[groups == x].mean(axis=0) for x in groups]) for groups in GROUPS)
    return [np.abs(days - each).mean(axis=1).max() <= _SAME for each in shared].index(True)


def describe(model: Model, limits: Floats) -> dict[str, Any]:
    track, structure = model["state"][0]["track"], structure_of(model)
    rates = usual_values(model["profile"], track).reshape(7, -1).mean(axis=1)
    law, mean = model["typical"]["law"], float(track["normal"]["level"] * track["exposure"])
    learned = {
        "rate": float(rates.mean()),
        "rate_by_day": dict(zip(WEEKDAYS, rates.tolist(), strict=True)),
        "structure": {
            "day_effect": DAY_EFFECTS[structure.day_effect],
            "time_of_day": SHAPES[structure.shape],
        },
        "noise": {
            "variance_to_mean": float(law["unit"] + law["white"] * mean),
            "wander": math.sqrt(law["wander"]),
            "wander_correlation": float(law["memory"]),
        },
        "limits": {
            f"{name}_{way}": float(limits[side, statistic])
            for name, statistic in (("evidence", EVIDENCE), ("spike", SPIKE))
            for side, way in enumerate(("up", "down"))
        },
    }
    if "day_intervals" in model:
        by_day = (model["day_intervals"].T * rates.mean()).tolist()
        learned["credible_intervals"] = {
            "rate_by_day": dict(zip(WEEKDAYS, by_day, strict=True)),
            "event_length_in_bins": model["length_interval"].tolist(),
        }
    return learned
