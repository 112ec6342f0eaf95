"""Judges bins in order: tells the policy what the charts see, and obeys it."""

import math
from typing import NamedTuple

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Explanation, Model, Setup
from tocsin_detectors.mzip_sbm.charts import Charts, Reading
from tocsin_detectors.mzip_sbm.diagnosis import Diagnosis, diagnose
from tocsin_detectors.mzip_sbm.edges import EdgeChart
from tocsin_detectors.mzip_sbm.limits import STEADY
from tocsin_detectors.mzip_sbm.losses import means_at
from tocsin_detectors.mzip_sbm.profile import seasons_of
from tocsin_detectors.mzip_sbm.scores import blocks_of, layout, measure
from tocsin_detectors.mzip_sbm.snapshots import UNKNOWN, Links, Placed
from tocsin_detectors.mzip_sbm.state import MOST_EDGES, NEVER, Edges, Memory
from tocsin_detectors.mzip_sbm.turnover_charts import Turnover, TurnoverCharts
from tocsin_detectors.mzip_sbm.wording import Explainer
from tocsin_detectors.network_contract import VERDICT, Judged, State
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import EVIDENCE, gate_on, observe, offer
from tocsin_detectors.policy.rules import rules_of
from tocsin_detectors.traffic import Traffic

_BAND = 3.0  # standard deviations either side of the expected total
_HIGH = 0.7  # of its limit. Among many edges that rose, some reach less than this by chance.
_CHARTS = ("edge", "score", "mewma")
_EDGE, _SCORE, _MEWMA, _TURNOVER = range(4)
# A bin's distance is under 1 unless a chart is over its limit, and fits in single precision.
_UNDER_LIMIT, _FARTHEST = 0.99, 1e30


class _Finding(NamedTuple):
    """What one chart has over its limit."""

    chart: int
    ratio: float
    signal: int
    diagnosis: Diagnosis | Turnover
    spikes: list[int]  # links, for the edge chart


def judge_bins(model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
    run = _Run(model, state, Links.of(traffic), setup)
    seasons = seasons_of(model).of(setup.grid, traffic.index).tolist()
    own_seasons = means_at(model, setup.grid, traffic.index).tolist()
    verdicts, row = np.zeros(len(seasons), VERDICT), 0
    for at, (index, seen) in enumerate(zip(traffic.index.tolist(), traffic.seen, strict=True)):
        expected, verdict = run.memory.level + model["profile"][seasons[at]], verdicts[at]
        total, noise = run.total(expected), float(model["noise"][seasons[at]])
        reach = _BAND * float(model["total_deviation"]) * noise
        verdict["expected"] = total
        verdict["lower"], verdict["upper"] = max(total - reach, 0), total + reach
        if seen:
            action = run.judge(row, index, expected, noise, own_seasons[at])
            ratio, row = run.evidence["highest"], row + 1
        else:
            action, ratio = episodes.skip(run.episode, run.rules, index), 0.0
        if action >= episodes.END:
            run.charts.forget()
            run.turnover.end_episode(has_settled=action != episodes.END)
        episodes.report(run.episode, run.rules, action, ratio, verdict)
    return Judged(verdicts, run.explanations, {**run.memory.saved(), **run.turnover.saved()})


class _Run:
    """The charts over one batch."""

    def __init__(self, model: Model, state: State, links: Links, setup: Setup) -> None:
        placed, memory = Placed.of(links, model), Memory.load(state)
        self.model, self.memory, self.links, self.volumes = model, memory, links, layout(model)[1]
        self.vectors, memory.bursts = measure(links, placed, model, memory.bursts)
        self.charts, self.edges = Charts(model, memory, setup), EdgeChart(links, placed, model)
        self.turnover = TurnoverCharts(model, state, links, self.edges.edge == UNKNOWN, setup)
        self.explainer = Explainer(model, self.edges, blocks_of(placed, model))
        self.episode, self.rules = memory.episode[0], rules_of(setup)[0]
        self.evidence = np.zeros(1, EVIDENCE)[0]
        self.explanations: dict[int, Explanation] = {}

    def total(self, vector: Floats) -> float:
        return max(float(vector[self.volumes].sum()), 0.0)

    def judge(self, row: int, index: int, expected: Floats, noise: float, season: int) -> int:
        """Returns the policy's action. The `season` is that of the steady edges."""
        memory, charts, episode, evidence = self.memory, self.charts, self.episode, self.evidence
        reading = charts.read(index, self.vectors[row] - expected, noise)
        edge, high = self.edges.standing_out(row, _HIGH, MOST_EDGES, memory.accepted)
        edge, spikes = edge / memory.widening, [x for x in high if high[x] >= memory.widening]
        turnover = self.turnover.read(row, index, season, self.rules)
        findings, risen = self._findings(reading, noise, edge, spikes, turnover), self._risen(high)
        ratio = max(edge, reading.single, reading.lasting)
        self._observe(index, expected, reading, findings, high, risen)
        self._offer(index, expected, findings, ratio)
        if evidence["signal"] != QUIET and episodes.may_return(episode, index):
            evidence["former"] = charts.from_former(reading)

        action = episodes.decide(episode, evidence, self.rules)
        if action == episodes.BEGIN:
            charts.start_shift()
        if action == episodes.RETURN:
            charts.go_back(index, self._named(list(high)))
        elif action not in (episodes.NORMAL, episodes.END):
            charts.add_to_shift(reading, noise, self._named(risen + spikes))
        elif action == episodes.NORMAL and ratio < 1:
            charts.learn(reading)
        if action == episodes.SETTLE:
            charts.settle_on_shift(int(episode["began"]))
        if findings and episodes.is_telling(episode, evidence, self.rules, action):
            self._explain(row, index, expected, findings)
        return action

    def _findings(
        self,
        reading: Reading,
        noise: float,
        edge: float,
        spikes: list[int],
        turnover: Turnover | None,
    ) -> list[_Finding]:
        """The most specific first."""
        findings, signal = [], int(self.episode["signal"])
        if spikes or reading.single >= 1:
            found = diagnose(reading.error, reading.scale, self.model, reading.is_broad)
            findings += [_Finding(_EDGE, edge, UP, found, spikes)] if spikes else []
            if reading.single >= 1:
                findings.append(_Finding(_SCORE, reading.single, found.signal, found, []))
        if turnover:  # Only a flooded edge is more specific, and only a holiday less so.
            place = len(findings) if reading.is_broad and not turnover.nodes else bool(spikes)
            findings.insert(
                place, _Finding(_TURNOVER, turnover.ratio, turnover.signal, turnover, [])
            )
        if reading.lasting >= 1:
            found = diagnose(self.memory.trend, noise / math.sqrt(STEADY), self.model, False)
            findings.append(_Finding(_MEWMA, reading.lasting, found.signal, found, []))
        # An open episode whose direction is unclear for a bin is still that episode.
        return [
            each._replace(signal=signal) if each.signal == CHANGE and signal != QUIET else each
            for each in findings
        ]

    def _risen(self, high: dict[int, float]) -> list[int]:
        """Those of these links that have been over their limit in the open episode."""
        risen = self.memory.risen
        return [link for link in high if self.links.named(link) in risen] if risen else []

    def _named(self, links: list[int]) -> Edges:
        return {self.links.named(link): float(self.links.value[link]) for link in links}

    def _observe(
        self,
        index: int,
        expected: Floats,
        reading: Reading,
        findings: list[_Finding],
        high: dict[int, float],
        risen: list[int],
    ) -> None:
        memory, charts, signal = self.memory, self.charts, int(self.episode["signal"])
        seen, usual = self.total(expected + reading.error), self.total(expected)
        sudden = [each for each in findings if each.chart != _MEWMA]
        side = sudden[0].signal if sudden else UP if seen > usual else DOWN
        distance = along = 0.0
        if findings or signal != QUIET:
            top = next(iter(high), None)
            distance = 0.0 if top is None else self.edges.distance(top, high[top] / memory.widening)
            distance = max(distance, charts.distance(reading, expected))
            distance = max([distance, *(x.ratio for x in sudden if x.chart == _TURNOVER)])
            distance = min(distance, _FARTHEST if sudden else _UNDER_LIMIT)
        if signal != QUIET:
            # Its blocks, its edges, or any chart that is over its limit on this side keeps it up.
            parts = [each.ratio for each in sudden if each.signal != -signal]
            parts += [charts.along(reading)] if memory.blocks_moved else []
            parts += [high[link] / memory.widening for link in risen[:1]]
            along = max(parts, default=-distance if sudden else 0.0)
        if not sudden or side != -signal:
            memory.turned = NEVER
        elif memory.turned == NEVER:
            memory.turned = index
        observe(self.evidence, self.rules, index, seen, usual, 0.0, distance, side, along)

    def _offer(self, index: int, expected: Floats, findings: list[_Finding], ratio: float) -> None:
        """The most specific finding that is large enough dates the alarm, and directs it."""
        memory, evidence, rules, episode = self.memory, self.evidence, self.rules, self.episode
        if not findings:  # It only makes the score.
            offer(evidence, rules, episode, ratio, evidence["side"], _SCORE, index, math.nan, 0.0)
        for chart, height, signal, diagnosis, spikes in findings:
            if isinstance(diagnosis, Turnover):
                whole = {"seen": evidence["observed"], "expected": evidence["expected"]}
                lead = diagnosis.edges[0] if diagnosis.edges else whole
                seen, usual, began = lead["seen"], lead["expected"], diagnosis.began
            else:
                seen, usual = self.explainer.subject(expected, diagnosis, spikes, memory.accepted)
                began = memory.onset if chart == _MEWMA else memory.turned
            began = index if began == NEVER else min(began, index)
            gate_on(evidence, rules, seen, usual)
            offer(evidence, rules, episode, height, signal, chart, began, seen - usual, 0.0)
            if evidence["highest"] >= 1:
                return

    def _explain(self, row: int, index: int, expected: Floats, findings: list[_Finding]) -> None:
        """With the most specific finding that agrees with the alarm's direction."""
        for chart, _, signal, diagnosis, spikes in findings:
            if self.episode["signal"] not in (signal, CHANGE):
                continue
            if not isinstance(diagnosis, Turnover):
                self.explanations[index] = self.explainer.explain(
                    row, expected, diagnosis, spikes, _CHARTS[chart], self.memory.accepted
                )
            elif diagnosis.summary:
                totals = self.total(self.vectors[row]), self.total(expected)
                self.explanations[index] = diagnosis.explanation(*totals)
            return
