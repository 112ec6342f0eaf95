"""From a chain of alarms to an incident: its likely cause, its words, and its state."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tocsin.domain.alerting.incidents import MOST_ALARMS, MOST_STREAMS, Incident, is_wider
from tocsin.domain.times import format_time
from tocsin.engine.alarms.grouping import LONGEST_REACH, Chain, Member
from tocsin_detectors.arrays import Floats, Ints, Records
from tocsin_detectors.grid import Grid
from tocsin_detectors.policy.evidence import ratio_of

MOST_COMPARED = 200  # streams. In a larger group, only those that alarmed are ranked.
_CLEAR = 0.8  # of its limit: a stream that came so far has moved
_CRITICAL = 6  # the number of streams that alarmed, times how far the furthest went
# It is clearly worse if it is much wider, or a stream has gone three times as far. What comes
# within a few bins of the last news is still that news.
_FURTHER, _SAME_NEWS_BINS = 3.0, 3


@dataclass(frozen=True)
class Scores:
    """One stream's, by the ends of their bins."""

    times: Ints
    values: Floats

    @classmethod
    def of(cls, history: Records, grid: Grid) -> "Scores":
        # As coarse as the store keeps them, so that a scan and the service rank alike.
        values = (np.floor(np.nan_to_num(history["score"]) * 100 + 1e-9) / 100).clip(max=0.99)
        return cls(grid.start(history["index"] + 1), values)

    def furthest(self, since: int, until: int) -> float:
        return ratio_of(self.values[(self.times > since) & (self.times <= until)].max(initial=0))


def span_of(chain: Chain) -> tuple[int, int]:
    """The times whose scores bear on the ranking."""
    first, gap = _opening(chain)
    return first - gap, first + max(gap, LONGEST_REACH)


def _opening(chain: Chain) -> tuple[int, int]:
    """When the alarms began that made it an incident, and how closely those follow."""
    trigger = chain.trigger
    assert trigger
    times = (each.raised for each in chain.members)
    return next(x for x in times if x >= trigger.raised - trigger.gap), trigger.gap


def ranked(chain: Chain, scores: Mapping[str, Scores]) -> list[tuple[str, Member | None]]:
    """By how far each stream went, and how near to the opening. Each has its best alarm."""
    (first, gap), until = _opening(chain), span_of(chain)[1]
    onsets = {each.id: max(each.start, each.raised - gap) for each in chain.members}
    earliest = min(onsets[each.id] for each in chain.members if each.raised >= first)
    weights: dict[str, tuple[float, Member | None]] = {}
    measured: dict[int, float] = {}  # the largest weight at each onset
    for each in sorted(chain.members, key=lambda each: each.is_silent):
        ratio = max(each.severity, 1.0)
        if each.stream in scores:
            ratio = max(
                ratio, scores[each.stream].furthest(each.start, min(each.end or until, until))
            )
        weight = (1 + math.log(ratio)) / (1 + abs(onsets[each.id] - earliest) / gap)
        if each.is_silent:  # Silence has no size, and follows from what was measured before it.
            span = each.start - gap, each.start + _SAME_NEWS_BINS * each.width
            earlier = [x for onset, x in measured.items() if span[0] <= onset < span[1]]
            weight = min(weight, math.nextafter(max(earlier, default=math.inf), 0))
        else:
            measured[onsets[each.id]] = max(measured.get(onsets[each.id], 0), weight)
        if weight > weights.get(each.stream, (0.0,))[0]:
            weights[each.stream] = weight, each
    for name in scores.keys() - weights.keys():
        if (ratio := scores[name].furthest(first - gap // 3, first + gap)) >= _CLEAR:
            weights[name] = min(ratio, 1.0) / 2, None
    return [(x, weights[x][1]) for x in sorted(weights, key=lambda x: (-weights[x][0], x))]


def incident_id(chain: Chain) -> str:
    assert chain.trigger
    return hashlib.blake2b(f"incident {chain.trigger.id}".encode(), digest_size=10).hexdigest()


def ends_by(chain: Chain) -> float:
    """The time until which another alarm may still follow."""
    if any(each.end is None for each in chain.members):
        return math.inf
    return max(each.reach for each in chain.members)


def incident_of(
    chain: Chain, group: str | None, size: int, scores: Mapping[str, Scores], clock: float
) -> Incident:
    """`clock` is how far the streams of its alarms have been judged."""
    trigger = chain.trigger
    assert trigger
    members, order = chain.members, ranked(chain, scores)
    alarmed, places = {x.stream for x in members}, {x: at for at, (x, _) in enumerate(order)}
    leader = next(alarm for _, alarm in order if alarm)
    summary = f"{leader.stream}: {leader.summary}"
    if size > 1:
        moved = f"{len(order):,} of {max(size, len(order)):,} streams moved"
        summary = f"{moved}; likely from {summary}"
    is_over = ends_by(chain) < math.inf and (size <= 1 or clock > ends_by(chain))
    is_critical = len(alarmed) * max(x.severity for x in members) >= _CRITICAL
    return Incident(
        id=incident_id(chain),
        group=json.loads(group) if group else {"stream": trigger.stream},
        state="resolved" if is_over else "firing",
        severity="critical" if is_critical else "warning",
        start=format_time(min(each.start for each in members)),
        raised=format_time(chain.raised),
        latest=format_time(max(members[-1].raised, chain.raised)),
        end=format_time(max(chain.raised, *(x.end or 0 for x in members))) if is_over else None,
        streams=[name for name, _ in order[:MOST_STREAMS]],
        alarms=[x.id for x in sorted(members, key=lambda x: places[x.stream])[:MOST_ALARMS]],
        alarm_count=len(members),
        worsened=_times_worsened(members, chain.raised, trigger.width),
        summary=summary,
        labels=dict(sorted(set.intersection(*({*x.labels.items()} for x in members)))),
        acknowledged=trigger.acknowledged,
        withheld=None if any(each.timely for each in members) else "old data",
    )


def _times_worsened(members: list[Member], raised: int, width: int) -> int:
    """What comes soon after some news is part of it, unless it makes the incident critical."""
    streams, furthest, told, times = set[str](), 0.0, (0, 0.0), 0
    for each in members:
        streams.add(each.stream)
        furthest = max(furthest, each.severity)
        is_more = is_wider(len(streams), told[0]) or furthest >= _FURTHER * told[1]
        is_later = each.raised > raised + _SAME_NEWS_BINS * width
        turns_critical = told[0] * told[1] < _CRITICAL <= len(streams) * furthest
        if each.raised > raised and (turns_critical or (is_later and is_more)):
            times, raised, width = times + 1, each.raised, each.width
        if each.raised <= raised + _SAME_NEWS_BINS * width:
            told = len(streams), furthest
    return times
