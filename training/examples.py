"""Runs streams through `gauge`, and keeps the features of the bins that decide its alarms.

A bag is a few bins, of which one alarm is wanted, or none: those of an incident, or of two hours
without one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.accuracy.gauge.live import judge_live
from benchmarks.accuracy.gauge.scoring import windows_of
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Bools, Floats
from tocsin_detectors.baseline.profile import block_of
from tocsin_detectors.contract import Series
from tocsin_detectors.driver.stepping import OF_RANGE
from tocsin_detectors.gauge import Gauge
from tocsin_detectors.gauge.records import FEATURES, NOTE
from training.simulations import Simulation, with_shifts

INCIDENT_BINS, QUIET_BINS = 8, 3
# Of the quiet bags, the highest share is kept whole, and one in so many of the rest.
_HIGHEST, _THINNING = 0.08, 12
_FIRST_OF_ALARM = 2  # bins; the later ones could raise no other
_PLANTED_STREAMS, _PLANTED_BLOCKS = 6, 24  # the most of one server, and of each of those

Bag = list[tuple[float, Floats]]  # each bin's ratio to its limit, and its features


@dataclass(frozen=True)
class Examples:
    incidents: Floats  # by bag, bin and feature
    planted: Floats  # likewise, of shifts planted in a real stream
    quiet: Floats
    weights: Floats  # how many quiet bags each stands for
    blocks: float  # in all quiet time


class _Run:
    def __init__(self, gauge: Gauge, settings: Settings, series: Series) -> None:
        notes = np.zeros(len(series.value) + 1, NOTE)
        notes["score"] = np.nan
        [verdicts] = judge_live(gauge, settings, series, [settings.false_alarms], notes)
        self.block, self.features = block_of(settings.grid), notes["features"]
        self.is_judged = ~np.isnan(notes["score"][:-1]) & ~np.isnan(series.value)
        self.scores = np.where(notes["ratio"][:-1] > 0, notes["ratio"][:-1], -np.inf)
        self.expected = verdicts["expected"]
        places = np.arange(len(verdicts))
        age = places - np.maximum.accumulate(np.where(verdicts["opens"], places, 0))
        self.is_free = (verdicts["signal"] == 0) | (age < _FIRST_OF_ALARM)
        self.is_small = notes["size"][:-1] < settings.rules["of_range"] * OF_RANGE

    def best(self, start: int, stop: int, count: int) -> Bag:
        """The strongest candidates among these bins, and the first."""
        places = start + np.flatnonzero(np.isfinite(self.scores[start:stop]))
        strongest = places[np.argsort(-self.scores[places], kind="stable")]
        chosen = dict.fromkeys([*strongest[: count - 2], *places[:2]])
        return [(self.scores[at], self.features[at].copy()) for at in chosen]

    def quiet(self, is_quiet: Bools, seed: int) -> tuple[Floats, Floats, float]:
        size = max(self.block // 12, QUIET_BINS)
        scores = np.where(is_quiet & self.is_free, self.scores, -np.inf)
        table = scores[: len(scores) // size * size].reshape(-1, size)
        tops = table.max(axis=1)
        is_high = tops >= np.sort(tops)[int((1 - _HIGHEST) * len(tops))]
        is_drawn = np.random.default_rng(seed).integers(_THINNING, size=len(tops)) == 0
        rows = np.flatnonzero(np.isfinite(tops) & (is_high | is_drawn))
        order = np.argsort(-table[rows], axis=1, kind="stable")[:, :QUIET_BINS]
        is_scored = np.isfinite(np.take_along_axis(table[rows], order, 1))
        places = rows[:, None] * size + np.where(is_scored, order, order[:, :1])
        blocks = np.count_nonzero(is_quiet & self.is_judged) / self.block
        return self.features[places], np.where(is_high[rows], 1, _THINNING), blocks


def _stacked(bags: list[Bag]) -> Floats:
    strongest = [[x for _, x in sorted(bag, key=lambda x: -x[0])] for bag in bags if bag]
    full = [np.resize(each, (INCIDENT_BINS, FEATURES)) for each in strongest]
    return np.array(full, np.float32).reshape(-1, INCIDENT_BINS, FEATURES)


def _examples(
    bags: list[Bag], planted: list[Bag], quiet: list[tuple[Floats, Floats, float]]
) -> Examples:
    features, weights, blocks = zip(*quiet, strict=True)
    rest = np.concatenate(features), np.concatenate(weights), sum(blocks)
    return Examples(_stacked(bags), _stacked(planted), *rest)


def of_entity(
    gauge: Gauge, streams: list[tuple[Settings, Series]], label: dict[str, Any]
) -> Examples:
    """Any of a server's streams may find its incident."""
    (starts, ends), quiet, planted = windows_of(label), [], []
    wanted = [at for at, each in enumerate(label["incidents"]) if not each.get("routine")]
    bags: list[Bag] = [[] for _ in wanted]
    scored = [parse_time(label[each]) for each in ("score_from", "score_to")]
    for number, (settings, series) in enumerate(streams):
        run, closes = _Run(gauge, settings, series), settings.grid.start(series.index + 1)
        firsts, stops = closes.searchsorted(starts, "right"), closes.searchsorted(ends, "right")
        for bag, at in zip(bags, wanted, strict=True):
            bag += run.best(firsts[at], stops[at], INCIDENT_BINS if len(streams) == 1 else 4)
        is_quiet = (closes > scored[0]) & (closes <= scored[1])
        for first, stop in zip(firsts, stops, strict=True):
            is_quiet[first:stop] = False
        run.is_free &= ~run.is_small  # The policy's gate holds those back.
        quiet.append(run.quiet(is_quiet, number))
        if number % (len(streams) // _PLANTED_STREAMS + 1) == 0:
            shifted, events = with_shifts(
                series[: _PLANTED_BLOCKS * run.block], run.expected, run.block
            )
            run = _Run(gauge, settings, shifted)
            planted += [run.best(each.start, each.deadline, INCIDENT_BINS) for each in events]
    return _examples(bags, planted, quiet)


def of_simulation(gauge: Gauge, simulation: Simulation) -> Examples:
    run = _Run(gauge, simulation.settings, simulation.series)
    is_quiet, events = np.ones(len(run.scores), bool), simulation.events
    for each in events:  # A missed event leaves the baseline off for a while.
        is_quiet[each.start : each.stop + run.block] = False
    bags = [run.best(x.start, x.deadline, INCIDENT_BINS) for x in events if x.is_of_size]
    return _examples(bags, [], [run.quiet(is_quiet, 0)])


def joined(parts: list[Examples]) -> Examples:
    *arrays, blocks = zip(*(vars(each).values() for each in parts), strict=True)
    incidents, planted, quiet, weights = map(np.concatenate, arrays)
    return Examples(incidents, planted, quiet, weights, sum(blocks))
