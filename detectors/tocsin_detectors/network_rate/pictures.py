"""Nodes' totals and edges, as charts."""

from collections.abc import Mapping
from typing import Any

from tocsin_detectors.contract import Likeness
from tocsin_detectors.pictures import Picture, seen_against_usual, trace

_WHOLE_NETWORK = "the whole network"


def model_pictures(learned: Mapping[str, Any]) -> list[Picture]:
    # Totals cannot tell what a node sends to itself.
    edges = [each for each in learned["busiest_edges"] if each.get("source") != each.get("target")]
    picture = Picture(
        kind="bars",
        title="The busiest edges",
        caption="Unless a baseline is given or an edge is observed, inferred from the totals.",
        y_label="Each bin",
        x=[_name(edge) for edge in edges],
        traces=[trace("Usual", [edge["rate"] for edge in edges])],
    )
    return [picture] if edges else []


def alarm_pictures(details: Mapping[str, Any]) -> list[Picture]:
    totals = ((_name(each), each["observed"], each["expected"]) for each in details["totals"])
    edges = [
        (_name(x), x["usual_per_bin"] * details["bins"], x["excess"]) for x in details["edges"]
    ]
    title = "Likely edges" if details["edges_identified"] else "Edges that could explain it"
    return [
        *seen_against_usual("The totals that moved most", totals),
        *seen_against_usual(title, ((name, max(usual + x, 0), usual) for name, usual, x in edges)),
    ]


def likeness_of(details: Mapping[str, Any]) -> Likeness:
    bins, wide = max(details["bins"], 1), details["network_wide"]
    moved = [details["volume"]] if wide else details["totals"]
    size = max((abs(each["excess"]) for each in moved), default=0) / bins
    return Likeness((size,), (_WHOLE_NETWORK,) if wide else tuple(map(_name, moved)))


def _name(key: Mapping[str, Any]) -> str:
    if "source" in key and "target" in key:
        return f"{key['source']} → {key['target']}"
    words = {"source": "from", "target": "to", "via": "through"}
    return next(f"{word} {key[field]}" for field, word in words.items() if field in key)
