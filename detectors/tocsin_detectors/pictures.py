"""Charts as data, so that whoever draws them needs to know no detector."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from tocsin_detectors.arrays import Floats

Role = Literal["main", "reference", "bound", "unusual"]

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DIGITS = 12  # enough for a narrow band around a large value
_WEEK_POINTS = 7 * 96


class Trace(BaseModel):
    name: str
    y: list[float | None] = Field(description="One for each `x`.")
    role: Role = Field(description="Two traces of the role `bound` enclose a band.")


class Picture(BaseModel):
    kind: Literal["lines", "scatter", "bars", "heatmap"] = Field(
        description="A heat map has a row for each trace."
    )
    title: str
    caption: str = ""
    x_label: str = ""
    y_label: str = ""
    log_x: bool = False
    log_y: bool = False
    x: list[float] | list[str] = Field(description="Numbers, or names for bars and heat maps.")
    ticks: list[tuple[float, str]] = Field([], description="Names for some places on the x axis.")
    traces: list[Trace]


def trace(name: str, values: Iterable[float | None], role: Role = "main") -> Trace:
    y = [float(f"{x:.{_DIGITS}g}") if x is not None and math.isfinite(x) else None for x in values]
    return Trace(name=name, y=y, role=role)


def weekly_profile(usual: Floats, spread: Floats, timezone: str) -> Picture:
    """From what is usual in each slot of the week, and how far a normal bin may be from that."""
    chosen = np.arange(0, len(usual), math.ceil(len(usual) / _WEEK_POINTS))
    lower, upper = (usual - spread)[chosen], (usual + spread)[chosen]
    return Picture(
        kind="lines",
        title="The usual week",
        caption=f"In {timezone}. The band is two standard deviations of a bin on either side.",
        y_label="Each bin",
        x=(7 * (chosen + 0.5) / len(usual)).round(4).tolist(),
        ticks=[(day + 0.5, name) for day, name in enumerate(_DAYS)],
        traces=[
            trace("Usual", usual[chosen]),
            trace("Lower", np.maximum(lower, 0) if usual.min() >= 0 else lower, "bound"),
            trace("Upper", upper, "bound"),
        ],
    )


def seen_against_usual(title: str, rows: Iterable[tuple[str, float, float]]) -> list[Picture]:
    """Bars from (name, seen, usual), or no picture if there are none."""
    if not (found := list(rows)):
        return []
    names, seen, usual = zip(*found, strict=True)
    traces = [trace("Seen", seen, "unusual"), trace("Usual", usual, "reference")]
    return [Picture(kind="bars", title=title, x=list(names), traces=traces)]
