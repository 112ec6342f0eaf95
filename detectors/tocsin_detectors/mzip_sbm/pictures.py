"""Community pairs and edges, as charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin_detectors.contract import Likeness, Model
from tocsin_detectors.pictures import Picture, seen_against_usual, trace


def model_pictures(model: Model) -> list[Picture]:
    names, rates, weights = model["communities"].tolist(), model["rates"], model["weights"]
    # A layer counts when it is active alone, and when all are.
    means = ((rates[:, :-1] + rates[:, -1:]) * (weights[:, 1:-1] + weights[:, -1:])).sum(axis=1)
    table = np.reshape(means * float(model["unit"]), (len(names), len(names)))
    return [
        Picture(
            kind="heatmap",
            title="Who talks to whom",
            caption="The usual count in a bin from one node to another, by their communities.",
            x_label="To",
            y_label="From",
            x=names,
            traces=[trace(name, row) for name, row in zip(names, table, strict=True)],
        )
    ]


def alarm_pictures(details: Mapping[str, Any]) -> list[Picture]:
    return [
        picture
        for title, key in (("Edges", "edges"), ("Community pairs", "community_pairs"))
        for picture in seen_against_usual(
            title, ((_name(each), each["seen"], each["expected"]) for each in details[key])
        )
    ]


def likeness_of(details: Mapping[str, Any]) -> Likeness:
    """One edge's flood is like another on that edge. Wider changes go by their community pair."""
    places = details["community_pairs" if details["chart"] in ("score", "mewma") else "edges"]
    size = max((abs(each["seen"] - each["expected"]) for each in places), default=0)
    return Likeness((size,), tuple(map(_name, places)))


def _name(link: Mapping[str, Any]) -> str:
    layer = f" on {link['layer']}" if link.get("layer") else ""
    return f"{link['source']} → {link['target']}{layer}"
