"""Runs the charts of lost edges, new edges and new targets, and says what they find."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Bools, Ints, Record
from tocsin_detectors.contract import CHANGE, DOWN, UP, Explanation, Model, Setup
from tocsin_detectors.mzip_sbm import arrivals, losses
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN, Links, find
from tocsin_detectors.mzip_sbm.wording import MOST_LISTED, edge_details, say_ends
from tocsin_detectors.network_contract import State
from tocsin_detectors.phrasing import say_duration, say_number, say_some
from tocsin_detectors.policy.evidence import size_gate

_TABLES = {"losses": losses.LOSS, "arrivals": arrivals.ARRIVAL, "senders": arrivals.SENDER}
# These charts say that something happened, and not how bad it is.
_HIGHEST = 1.5
_FAN = 3  # so many new edges of one sender are its doing
_MOST_NODES = 20


@dataclass(frozen=True)
class Turnover:
    """What a bin shows. The `edges` are as in an alarm's details, the largest first."""

    chart: str
    signal: int
    ratio: float
    began: int
    summary: str
    edges: list[dict[str, Any]]
    nodes: list[str]

    def explanation(self, seen: float, expected: float) -> Explanation:
        details = {"chart": self.chart, "moved": "density", "seen": seen, "expected": expected}
        places = {"community_pairs": [], "edges": self.edges, "nodes": self.nodes}
        return Explanation(self.summary, {**details, **places})


def no_turnover() -> State:
    return {name: np.zeros(0, layout) for name, layout in _TABLES.items()}


def carried_turnover(state: State, model: Model, settle: int) -> State:
    """A new model knows the habits and edges that were accepted, but for its very latest nodes."""
    new, senders = state["arrivals"], state["senders"]
    is_learned = new["is_accepted"] | (model["arrival_bins"] == np.inf)
    return {
        "losses": state["losses"],
        "arrivals": new[~(is_learned & (new["began"] + settle <= model["learned_to"]))],
        "senders": senders[np.isfinite(senders["evidence"])],
    }


class TurnoverCharts:
    """Over one batch."""

    def __init__(
        self, model: Model, state: State, links: Links, is_unknown: Bools, setup: Setup
    ) -> None:
        self._model, self._links, self._is_unknown, self._setup = model, links, is_unknown, setup
        self._starts = links.row.searchsorted(np.arange(links.bins + 1))
        self._steady = find(model["steady"]["key"], links.keys)
        self._losses = np.append(state["losses"], np.zeros(1, losses.LOSS))[
            find(state["losses"]["key"], model["steady"]["key"])
        ]
        self._losses["key"] = model["steady"]["key"]
        self._arrivals, self._senders = state["arrivals"].copy(), state["senders"].copy()

    def saved(self) -> State:
        kept = self._losses[self._losses["evidence"] > 0]
        return {"losses": kept, "arrivals": self._arrivals, "senders": self._senders}

    def read(self, row: int, index: int, season: int, rules: Record) -> Turnover | None:
        cells = np.arange(self._starts[row], self._starts[row + 1])
        both = self._lost(cells, index, season), self._gained(cells, index)
        found = [x for x in both if x and x.signal != rules["muted"] and _is_large(x, rules)]
        if len(found) < 2:
            return found[0] if found else None
        lost, new = found
        edges = [edge for pair in zip(lost.edges, new.edges, strict=False) for edge in pair]
        edges += lost.edges[len(new.edges) :] + new.edges[len(lost.edges) :]
        ratio, began = max(lost.ratio, new.ratio), min(lost.began, new.began)
        summary = f"{lost.summary}; {new.summary}"
        nodes = lost.nodes + new.nodes
        return Turnover(lost.chart, CHANGE, ratio, began, summary, edges[:MOST_LISTED], nodes)

    def end_episode(self, has_settled: bool) -> None:
        """What it told of is no news from now on."""
        self._arrivals["is_accepted"] |= self._arrivals["bins"] >= self._model["arrival_bins"]
        is_over = self._senders["evidence"] >= self._model["sender_limit"]
        self._senders["evidence"][is_over] = -np.inf if has_settled else 0
        if has_settled:
            self._losses["is_accepted"] |= (
                self._losses["evidence"] >= self._model["steady"]["limit"]
            )

    def _lost(self, cells: Ints, index: int, season: int) -> Turnover | None:
        steady, links = self._model["steady"], self._links
        if not len(steady):
            return None
        values = np.zeros(len(steady) + 1)
        values[self._steady[cells]] = links.value[cells]
        values, usual = values[:-1], self._model["steady_means"][season].astype(float)
        expected = usual * losses.network_factors(values[None], usual[None])
        ratios = losses.add_bin(
            self._losses, steady, losses.log_ratios(values, expected, steady), index
        )
        if not len(lost := np.flatnonzero(ratios >= 1)):
            return None
        lost = lost[np.argsort(values[lost] - usual[lost], kind="stable")]
        names = self._model["steady_names"]
        edges = [edge_details(names[at], values[at], usual[at]) for at in lost[:MOST_LISTED]]
        active = set(links.names[np.union1d(links.source[cells], links.target[cells])].tolist())
        ends = Counter(names[lost, :2].ravel().tolist())
        nodes = [node for node, _ in ends.most_common() if node not in active]
        said = [f"{say_ends(x)} ({_say_fall(x)})" for x in edges]
        summary = f"lost {say_some(said, len(lost), 2)}"
        summary = f"no traffic at {say_some(nodes, len(nodes), 4)}; {summary}" if nodes else summary
        began, ratio = int(self._losses["began"][lost].min()), float(ratios.max())
        return Turnover("lost edge", DOWN, ratio, began, summary, edges, nodes[:_MOST_NODES])

    def _gained(self, cells: Ints, index: int) -> Turnover | None:
        links, model, is_unknown = self._links, self._model, self._is_unknown[cells]
        if not (len(self._arrivals) or len(self._senders) or is_unknown.any()):
            return None
        self._arrivals, place, is_first = arrivals.note_edges(
            self._arrivals, links.keys[cells], is_unknown, index, self._setup.settle
        )
        senders = links.node_keys[links.source[cells]]
        self._senders = arrivals.add_targets(self._senders, senders[is_first], index, model)
        ratios = arrivals.scanning(self._senders, index, float(model["sender_limit"]))
        if ratios.max(initial=0) >= 1:
            sender = self._senders[ratios.argmax()]
            own = cells[is_first & (senders == sender["key"])]
            return self._scanner(sender, own, float(ratios.max()))
        cells, new = cells[place != UNKNOWN], self._arrivals[place[place != UNKNOWN]]
        is_news = (new["bins"] >= model["arrival_bins"]) & ~new["is_accepted"]
        if not is_news.any():
            return None
        cells, edges = cells[is_news], self._largest(cells[is_news])
        said = [f"{say_ends(x)} ({say_number(x['seen'])})" for x in edges]
        summary = f"new edge{'s' * (len(cells) > 1)} {say_some(said, len(cells), 2)}"
        [(sender_name, fan)] = Counter(links.names[links.source[cells]].tolist()).most_common(1)
        nodes = [sender_name] * (fan >= _FAN)
        summary = f"{sender_name} has {fan} new edges; {summary}" if nodes else summary
        return Turnover(
            "new edge", UP, 1.0, int(new["began"][is_news].min()), summary, edges, nodes
        )

    def _scanner(self, sender: Record, cells: Ints, ratio: float) -> Turnover:
        """In a bin in which it pauses, there is nothing new to say."""
        began, edges = int(sender["began"]), self._largest(cells)
        nodes, bins, summary = [x["source"] for x in edges[:1]], sender["latest"] + 1 - began, ""
        if edges:
            summary = (
                f"{nodes[0]} reached {sender['targets']:,} new targets in "
                f"{say_duration(int(bins) * self._setup.grid.width)} "
                f"(usually {sender['usual'] * bins:.0f}), lately {edges[0]['target']}"
            )
        return Turnover("new targets", UP, min(ratio, _HIGHEST), began, summary, edges, nodes)

    def _largest(self, cells: Ints) -> list[dict[str, Any]]:
        links = self._links
        cells = cells[np.argsort(-links.value[cells], kind="stable")[:MOST_LISTED]]
        return [edge_details(links.named(at), links.value[at], 0) for at in cells]


def _is_large(found: Turnover, rules: Record) -> bool:
    return all(
        abs(x["seen"] - x["expected"]) >= size_gate(rules, x["seen"], x["expected"], 0.0)
        for x in found.edges[:1]
    )


def _say_fall(edge: dict[str, Any]) -> str:
    left = f"{say_number(edge['seen'])}, " * bool(edge["seen"])
    return f"{left}usually {say_number(edge['expected'])}"
