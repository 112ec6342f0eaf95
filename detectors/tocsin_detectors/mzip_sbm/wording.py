"""An alarm's explanation, in the stream's own names and units."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import CHANGE, DOWN, UP, Explanation, Model
from tocsin_detectors.mzip_sbm.diagnosis import Diagnosis
from tocsin_detectors.mzip_sbm.edges import EdgeChart, edge_ends
from tocsin_detectors.mzip_sbm.scores import KINDS, layout
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN
from tocsin_detectors.mzip_sbm.state import Edges
from tocsin_detectors.phrasing import say_apart

MOST_LISTED = 5
_STRANGERS = "new nodes or layers"


class Explainer:
    """Explains the bins of one batch."""

    def __init__(self, model: Model, edges: EdgeChart, blocks: Ints) -> None:
        self.model, self.edges, self.blocks = model, edges, blocks

    def explain(
        self,
        row: int,
        expected: Floats,
        diagnosis: Diagnosis,
        spikes: list[int],
        chart: str,
        accepted: Edges,
    ) -> Explanation:
        """`spikes` are the links that the edge chart picked out, if any."""
        model = self.model
        _, volumes, _ = layout(model)
        season = self._season(expected)
        blocks = list(dict.fromkeys(self.blocks[spikes].tolist())) or diagnosis.blocks.tolist()
        pairs = [self._pair(block, expected, diagnosis) for block in blocks[:MOST_LISTED]]
        total = float(expected[volumes].sum())
        totals = {"seen": total + float(diagnosis.error[volumes].sum()), "expected": total}
        totals = {name: max(value, 0.0) for name, value in totals.items()}
        if spikes:
            edges = [self._link(link, season, accepted) for link in spikes[:MOST_LISTED]]
            others = f" and {len(spikes) - 1} more" if len(spikes) > 1 else ""
            summary = f"{_say_edge(edges[0])}{others}: intensity up in {_say_pair(pairs[0])}"
            moved = "intensity"
        else:
            edges = self._top_edges(row, season, diagnosis, accepted)
            moved = pairs[0]["moved"]
            summary = _say_change(pairs[0], diagnosis.signal, chart == "mewma")
            if diagnosis.is_broad:
                seen, usual = say_apart(totals["seen"], totals["expected"])
                summary = f"{seen} on the whole network, expected {usual}; {summary}"
            summary += f"; also {', '.join(map(_say_pair, pairs[1:3]))}" if pairs[1:] else ""
            summary += f"; top edge {_say_edge(edges[0])}" if edges else ""
        details = {
            "chart": chart,
            "moved": moved,
            **totals,
            "community_pairs": pairs,
            "edges": edges,
        }
        return Explanation(" ".join(summary.split()), details)

    def subject(
        self, expected: Floats, diagnosis: Diagnosis, spikes: list[int], accepted: Edges
    ) -> tuple[float, float]:
        """The value of what an explanation would lead with, and what was expected of it."""
        if spikes:
            edge = self._link(spikes[0], self._season(expected), accepted)
            return edge["seen"], edge["expected"]
        volumes = layout(self.model)[1]
        place = slice(None) if diagnosis.is_broad else diagnosis.blocks[:1]
        usual, error = (float(each[volumes][place].sum()) for each in (expected, diagnosis.error))
        return max(usual + error, 0.0), max(usual, 0.0)

    def _season(self, expected: Floats) -> Floats:
        """An edge is expected to follow its block through the seasons."""
        means, volumes = self.model["block_means"], expected[layout(self.model)[1]]
        return np.asarray(np.maximum(volumes, 0) / np.where(means > 0, means, np.inf))

    def _pair(self, block: int, expected: Floats, diagnosis: Diagnosis) -> dict[str, Any]:
        names, energy = self.model["communities"].tolist(), diagnosis.energy[block]
        _, volumes, actives = layout(self.model)
        sender, receiver = divmod(block, len(names))
        known, seen = sender < len(names), expected + diagnosis.error
        layers = self.model["layers"][self.model["layer_places"] == diagnosis.layer[block]]
        moved = KINDS[energy.argmax()]
        return {
            "source": names[sender] if known else _STRANGERS,
            "target": names[receiver] if known else _STRANGERS,
            "moved": moved,
            "layers": [name for name in layers.tolist() if name] if moved == "intensity" else [],
            "statistic": dict(zip(KINDS, energy.tolist(), strict=True)),
            "seen": max(float(seen[volumes][block]), 0.0),
            "expected": max(float(expected[volumes][block]), 0.0),
            "active_pairs": max(float(seen[actives][block]), 0.0),
            "expected_active_pairs": max(float(expected[actives][block]), 0.0),
        }

    def _link(self, link: int, season: Floats, accepted: Edges) -> dict[str, Any]:
        edge, names = self.edges.edge[link], self.edges.links.named(link)
        usual = 0 if edge == UNKNOWN else self.model["edge_means"][edge] * season[self.blocks[link]]
        return edge_details(names, self.edges.links.value[link], accepted.get(names, usual))

    def _top_edges(
        self, row: int, season: Floats, diagnosis: Diagnosis, accepted: Edges
    ) -> list[dict[str, Any]]:
        """The edges furthest from expectation in the blocks that moved, silent edges included."""
        model, chart = self.model, self.edges
        links = np.arange(chart.starts[row], chart.starts[row + 1])
        links = links[np.isin(self.blocks[links], diagnosis.blocks)]
        known = chart.edge[links] != UNKNOWN
        gap = chart.links.value[links]
        gap[known] -= (
            model["edge_means"][chart.edge[links[known]]] * season[self.blocks[links[known]]]
        )
        lean = {UP: np.positive, DOWN: np.negative}.get(diagnosis.signal, np.abs)
        top = links[np.argsort(-lean(gap), kind="stable")[:MOST_LISTED]]
        edges = [self._link(link, season, accepted) for link in top]
        if diagnosis.signal != UP:
            source, target, layer = edge_ends(model["edge_keys"], model)
            block = model["labels"][source] * len(model["sizes"]) + model["labels"][target]
            missed = model["edge_means"] * season[block] * np.isin(block, diagnosis.blocks)
            missed[chart.edge[links[known]]] = 0
            nodes, layers = model["nodes"], model["layers"]
            edges += [
                edge_details(
                    (nodes[source[at]], nodes[target[at]], layers[layer[at]]), 0, missed[at]
                )
                for at in np.argsort(-missed, kind="stable")[:MOST_LISTED]
                if missed[at] > 0
            ]
        return sorted(edges, key=lambda edge: -lean(edge["seen"] - edge["expected"]))[:MOST_LISTED]


def edge_details(names: Iterable[str], seen: float, expected: float) -> dict[str, Any]:
    source, target, layer = map(str, names)
    numbers = {"seen": float(seen), "expected": float(expected)}
    return {"source": source, "target": target, "layer": layer or None} | numbers


def say_ends(edge: dict[str, Any]) -> str:
    layer = f" on {edge['layer']}" if edge["layer"] else ""
    return f"{edge['source']} -> {edge['target']}{layer}"


def _say_edge(edge: dict[str, Any]) -> str:
    seen, expected = say_apart(edge["seen"], edge["expected"])
    return f"{say_ends(edge)} carried {seen} (expected {expected})"


def _say_pair(pair: dict[str, Any]) -> str:
    source, target = pair["source"], pair["target"]
    return source if source == target else f"{source} -> {target}"


def _say_change(pair: dict[str, Any], signal: int, is_average: bool) -> str:
    seen, expected, what = pair["seen"], pair["expected"], "in all"
    actives = pair["active_pairs"], pair["expected_active_pairs"]
    if pair["moved"] == "density":
        (seen, expected), what = actives, "active pairs"
    elif pair["moved"] == "intensity" and min(actives) > 0:
        each, usual = seen / actives[0], expected / actives[1]
        # Where the pairs are also more or fewer, the total can show what their mean hides.
        if 2 * abs(each - usual) * actives[1] >= abs(seen - expected):
            seen, expected, what = each, usual, "per active pair"
    moved = pair["moved"]
    if signal != CHANGE and signal * (seen - expected) < 0:  # Say what gave it its direction.
        seen, expected, what, moved = pair["seen"], pair["expected"], "in all", "traffic"
    change = f"{moved} {'up' if seen > expected else 'down'}"
    change = "coupling of layers changed" if moved == "coupling" else change
    said, usually = say_apart(seen, expected)
    numbers = f"{said} {what}{' lately' * is_average}, expected {usually}"
    layers = f", mostly on {' and '.join(pair['layers'])}" if pair["layers"] else ""
    return f"{change} in {_say_pair(pair)}{layers} ({numbers})"
