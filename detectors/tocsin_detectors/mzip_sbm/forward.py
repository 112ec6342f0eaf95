"""Judges bins in order."""

import math

import numpy as np

from tocsin_detectors.contract import DOWN, QUIET, UP, Explanation, Model, Setup
from tocsin_detectors.mzip_sbm.charts import HOLD, Charts
from tocsin_detectors.mzip_sbm.diagnosis import diagnose
from tocsin_detectors.mzip_sbm.edges import EdgeChart
from tocsin_detectors.mzip_sbm.limits import STEADY
from tocsin_detectors.mzip_sbm.profile import seasons_of
from tocsin_detectors.mzip_sbm.scores import blocks_of, layout, measure
from tocsin_detectors.mzip_sbm.snapshots import Links, Placed
from tocsin_detectors.mzip_sbm.state import MOST_EDGES, Edges, Memory
from tocsin_detectors.mzip_sbm.wording import Narrator
from tocsin_detectors.network_contract import VERDICT, Judged, State
from tocsin_detectors.policy.evidence import score_of
from tocsin_detectors.traffic import Traffic

_BAND = 3.0  # standard deviations either side of the expected total
_BETTER = 1.25  # a bin this much further out than the one explained is explained too


def judge_bins(model: Model, state: State, traffic: Traffic, setup: Setup) -> Judged:
    run = _Run(model, Memory.load(state), Links.of(traffic), setup)
    memory, volumes = run.memory, layout(model)[1]
    seasons = seasons_of(model).of(setup.grid, traffic.index).tolist()
    verdicts, row = np.zeros(len(seasons), VERDICT), 0
    for at, (index, seen) in enumerate(zip(traffic.index.tolist(), traffic.seen, strict=True)):
        total = max(float((memory.level + model["profile"][seasons[at]])[volumes].sum()), 0)
        reach = _BAND * float(model["total_deviation"] * model["noise"][seasons[at]])
        settled, memory.settled = memory.settled, False
        # The verdict that reports a new normal must be quiet, or two episodes would run together.
        ratio = run.judge(row, index, seasons[at], may_begin=not settled) if seen else 0.0
        signal = QUIET if memory.signal == run.muted else memory.signal
        if signal == QUIET:
            ratio, began, latest = min(ratio, 1.0) * (memory.signal == QUIET), 0, 0
        else:
            began, latest = memory.began, memory.latest
        band = max(total - reach, 0), total + reach
        verdicts[at] = (total, *band, score_of(ratio), began, latest, signal, settled)
        if seen:
            run.charts.settle_if_due()
            memory.settled, row = signal != QUIET and memory.signal == QUIET, row + 1
    return Judged(verdicts, run.explanations, memory.saved())


class _Run:
    """The charts over one batch."""

    def __init__(self, model: Model, memory: Memory, links: Links, setup: Setup) -> None:
        placed = Placed.of(links, model)
        self.model, self.memory, self.links = model, memory, links
        self.vectors, memory.bursts = measure(links, placed, model, memory.bursts)
        self.charts, self.edges = Charts(model, memory, setup), EdgeChart(links, placed, model)
        self.narrator = Narrator(model, self.edges, blocks_of(placed, model))
        self.muted = {"both": None, "up": DOWN, "down": UP}[setup.direction]
        self.explanations: dict[int, Explanation] = {}

    def judge(self, row: int, index: int, season: int, may_begin: bool) -> float:
        """Move the episode on by one bin, and return the highest of the charts' ratios."""
        model, memory, charts = self.model, self.memory, self.charts
        expected, noise = memory.level + model["profile"][season], float(model["noise"][season])
        reading = charts.read(index, self.vectors[row] - expected, noise)
        limit = memory.leeway
        edge, high = self.edges.standing_out(row, HOLD * limit, MOST_EDGES, memory.accepted)
        spikes = [link for link in high if self.edges.ratio[link] >= limit] if edge >= limit else []
        ratio = max(reading.single, reading.lasting, edge / limit)
        is_sudden = reading.single >= 1 or bool(spikes)
        # A muted episode runs on unseen, so that it can settle. A sudden change may replace it.
        is_free = memory.signal == QUIET or (memory.signal == self.muted and is_sudden)
        if ratio >= 1 and (is_free or ratio > _BETTER * memory.strongest):
            if is_sudden:
                diagnosis = diagnose(reading.error, reading.scale, model, reading.is_broad)
            else:
                diagnosis = diagnose(memory.trend, noise / math.sqrt(STEADY), model, False)
            # An edge over its limit is the news, unless that would mute a fall.
            is_fall = self.muted == UP and reading.single >= 1 and diagnosis.signal == DOWN
            named = [] if is_fall else spikes
            signal = UP if named else diagnosis.signal
            if is_free and may_begin and memory.signal in (QUIET, -signal):
                charts.begin(index, signal, is_sudden)
            is_news = signal == memory.signal or bool(named)
            if memory.signal not in (QUIET, self.muted) and signal != self.muted and is_news:
                chart = "edge" if named else "score" if is_sudden else "mewma"
                memory.strongest = ratio
                self.explanations[index] = self.narrator.explain(
                    row, expected, diagnosis, named, chart, memory.accepted
                )
        if memory.signal != QUIET:
            charts.follow(index, reading, noise, self._risen(high, set(spikes)))
            if memory.signal == QUIET:
                self.explanations.pop(index, None)
        elif ratio < 1:
            charts.learn(reading)
        return ratio

    def _risen(self, high: list[int], spikes: set[int]) -> Edges:
        """The edges over their limit, and those of the episode that are still `high`."""
        named = ((self.links.named(link), link) for link in high)
        return {
            name: float(self.links.value[link])
            for name, link in named
            if link in spikes or name in self.memory.risen
        }
