"""What a baseline has learned, as values, words and a chart."""

from typing import Any

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Record
from tocsin_detectors.baseline.memory import DAILY, DETAIL, WEEKDAY, WEEKEND
from tocsin_detectors.baseline.week import DAY_KIND
from tocsin_detectors.baseline.wording import STRUCTURES, say_seasons, say_week
from tocsin_detectors.contract import Model
from tocsin_detectors.durations import DAY
from tocsin_detectors.grid import Grid
from tocsin_detectors.pictures import Picture, weekly_profile

DEVIATION = 1.25  # of a normal law, over the mean size of its errors
_TELLING = 0.02  # A part is worth a mention if it saves this share of the errors, or of the shape.
_UNEVEN = 2.0


def _gain(profile: Record, track: Record) -> float:
    return float(track["normal"]["level"]) if profile["is_count"] else 1.0


def telling_parts(model: Model) -> Bools:
    gains = model["losses"][:, -1] - (least := model["losses"].min(axis=1))
    telling: Bools = gains > _TELLING * np.maximum(least, gains.max() / 2)
    telling[DAILY] |= telling[DETAIL]
    return telling[:DETAIL]


def describe(model: Model, track: Record) -> dict[str, Any]:
    profile, parts = model["profile"], telling_parts(model)
    noise = profile["local_noise"][:, : profile["periods"]]
    return {
        "level": float(track["normal"]["level"]),
        "seasonal_range": _gain(profile, track) * float(profile["crest"] - profile["trough"]),
        "noise": DEVIATION * float(profile["noise"]),
        "structure": {
            "shape": STRUCTURES[np.flatnonzero([True, *parts])[-1]],
            "noise": STRUCTURES[int(noise.max() > _UNEVEN * noise.min())],
        },
    }


def summarise(model: Model, track: Record, grid: Grid) -> list[str]:
    profile, parts = model["profile"], telling_parts(model)
    daily = bool(parts[DAILY]) and grid.width < DAY
    seasons = profile["seasons"].copy()
    seasons["slope"] = track["progress"]["slope"] * (-1 if profile["is_flipped"] else 1)
    return [
        *["a running total"] * bool(profile["is_total"]),
        *say_week(daily=daily, weekends=parts[WEEKEND], each_day=parts[WEEKDAY]),
        *["a yearly pattern"] * bool(profile["yearly"].any()),
        *say_seasons(seasons, grid),
    ]


def usual_values(profile: Record, track: Record) -> Floats:
    """By cell of the week."""
    week = profile["week"][: 7 * profile["cells"]].astype(float)
    usual: Floats = track["normal"]["level"] + _gain(profile, track) * week
    usual = usual if track["has_been_negative"] else np.maximum(usual, 0)
    return 1 - usual if profile["is_flipped"] else usual


def usual_week(model: Model, track: Record, grid: Grid) -> Picture:
    profile = model["profile"]
    cells, periods = int(profile["cells"]), int(profile["periods"])
    usual = usual_values(profile, track)
    noise = profile["local_noise"][DAY_KIND][:, np.arange(cells) * periods // cells].ravel()
    return weekly_profile(usual, 2 * DEVIATION * profile["noise"] * noise, grid.timezone)
