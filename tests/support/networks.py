"""A small network of two communities, as each network detector sees it."""

import csv
import json

import numpy as np

from tocsin.domain.input.admission import admit
from tocsin.domain.log.entries import Rows
from tocsin.formats.requests.body import read_body
from tocsin_detectors.registry import get_detector
from tocsin_detectors.traffic import Cells, Traffic

START = 1_735_689_600
NODES = [f"node {letter}" for letter in "abcdefghij"]
SURGING = ("node b", "node d")


def network_rows(detector, bins, seed=0, *, surge=(), first=0, step=3600, name="net"):
    """In the bins of `surge`, one edge carries 200 times its usual count.

    A vector has one feature for each node: all that it sent and received.
    """
    random, community = np.random.default_rng(seed), np.arange(len(NODES)) // 5
    rates = np.where(community[:, None] == community, 4.0, 0.3) * (1 - np.eye(len(NODES)))
    rows = []
    for index in range(first, first + bins):
        counts = random.poisson(rates)
        if index in surge:
            counts[tuple(map(NODES.index, SURGING))] = random.poisson(800)
        if get_detector(detector).takes == "vector":
            loads = (counts.sum(axis=0) + counts.sum(axis=1)).tolist()
            values = dict(zip(NODES, loads, strict=True))
            rows.append({"stream": name, "time": START + index * step, "values": values})
            continue
        if get_detector(detector).takes == "edge":
            keys = [
                ({"source": NODES[i], "target": NODES[j]}, counts[i, j])
                for i, j in np.argwhere(counts)
            ]
        else:
            sides = (("source", counts.sum(axis=1)), ("target", counts.sum(axis=0)))
            keys = [
                ({side: node}, x)
                for side, totals in sides
                for node, x in zip(NODES, totals, strict=True)
            ]
        rows += [
            {"stream": name, "time": START + index * step, **key, "count": int(x)}
            for key, x in keys
        ]
    return rows


def scaled(row, factor):
    if "values" in row:
        return row | {"values": {name: x * factor for name, x in row["values"].items()}}
    return row | {"count": row["count"] * factor}


def among(rows, nodes):
    """What the rows say of these nodes alone."""
    if "values" in rows[0]:
        return [row | {"values": {node: row["values"][node] for node in nodes}} for row in rows]
    return [x for x in rows if all(x.get(side, nodes[0]) in nodes for side in ("source", "target"))]


def write_csv(file, rows):
    columns = ["time", *(NODES if "values" in rows[0] else ["source", "target", "count"])]
    with file.open("w", newline="") as output:
        writer = csv.DictWriter(output, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(row | row.get("values", {}) for row in rows)


def rows_entry(rows, settings, history=False):
    observations = read_body(json.dumps(rows).encode(), "application/json", 0)
    admitted = admit(observations, [settings], None)
    assert not admitted.problems
    return Rows.of(
        observations.names, admitted.sizes, admitted.readings, None, history, admitted.links
    )


def traffic_of(rows):
    """In hourly bins."""
    cells = [
        (x["time"] // 3600, x.get("source"), x.get("target"), None, feature, value)
        for x in rows
        for feature, value in (x.get("values") or {None: x["count"]}).items()
    ]
    return Traffic.of(cells[0][0], cells[-1][0] + 1 - cells[0][0], Cells.of_rows(cells))
