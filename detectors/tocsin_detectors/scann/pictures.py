"""The annotation curve, the cloud of past bins, and an alarm's features, as charts."""

from collections.abc import Mapping
from typing import Any

from tocsin_detectors.contract import Likeness
from tocsin_detectors.pictures import Picture, seen_against_usual, trace

_RARE = 0.01  # a bin with a p-value up to this is drawn as unusual


def model_pictures(learned: Mapping[str, Any]) -> list[Picture]:
    curve, cloud = learned["curve"], learned["scatter"]
    annotation = Picture(
        kind="lines",
        title="Annotation by rank",
        caption="Gamma is the share of contaminants among the bins at least that unusual.",
        x_label="Rank, most unusual first",
        log_x=True,
        x=curve["rank"],
        traces=[trace("Gamma", curve["gamma"]), trace("p-value", curve["p_value"], "reference")],
    )
    if len(set(cloud["features"])) < 2:
        return [annotation]
    points = list(zip(cloud["y"], cloud["p_value"], strict=True))
    scatter = Picture(
        kind="scatter",
        title="Past bins, by two features",
        x_label=cloud["features"][0],
        y_label=cloud["features"][1],
        x=cloud["x"],
        traces=[
            trace("Usual", [y if p > _RARE else None for y, p in points]),
            trace("Unusual", [y if p <= _RARE else None for y, p in points], "unusual"),
        ],
    )
    return [annotation, scatter]


def alarm_pictures(details: Mapping[str, Any]) -> list[Picture]:
    """One for each feature, as they need not share a unit."""
    return [
        picture
        for x in details["features"]
        for picture in seen_against_usual(x["feature"], [("", x["observed"], x["usual"])])
    ]


def likeness_of(details: Mapping[str, Any]) -> Likeness:
    features = details["features"]
    size = max((abs(each["deviations"]) for each in features), default=0)
    others = (*details.get("stopped", ()), *details.get("arrived", ()))
    return Likeness((size,), (*(each["feature"] for each in features), *others))
