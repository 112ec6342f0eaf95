"""Which of a group's alarms are one incident. It depends on their times, not on their order."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import msgspec

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.times import parse_time
from tocsin_detectors.contract import VERY_FAR
from tocsin_detectors.durations import DAY, HOUR, MINUTE

# Alarms follow closely within so many bins, but no more than half an hour if that has two.
_CLOSE_BINS, _CLOSE, _FEWEST_BINS = 15, 30 * MINUTE, 2
# An alarm draws in others for this long. One that fires all day must not hide the next problem.
LONGEST_REACH = HOUR
# Streams that keep to the default budget may agree by chance this often in its period.
_PERIOD, _COINCIDENCES = 30 * DAY, 2.0
_PARTS_OF_GAP = 3  # After a third of a gap with no alarm, a fault is over.
_LONGEST_SUMMARY = 300


class Member(msgspec.Struct, array_like=True):
    """An alarm: how far it went when it was raised, and its present size and end."""

    id: str
    stream: str
    start: int
    raised: int
    severity: float
    width: int  # of its stream's bins
    summary: str
    labels: dict[str, str]
    end: int | None = None
    timely: bool = False
    acknowledged: str | None = None
    incident: str | None = None
    gone_far: int | None = None  # when it went very far, if that was after it was raised
    is_silent: bool = False
    size: float = 0  # its present departure, in its stream's units if it has one

    @classmethod
    def of(cls, alarm: Alarm, width: int) -> "Member":
        times, summary = map(parse_time, (alarm.start, alarm.raised)), alarm.summary
        facts = _severity_of(alarm), width, summary[:_LONGEST_SUMMARY], alarm.labels
        member = cls(alarm.id, alarm.stream, next(times), next(times), *facts)
        member.is_silent = alarm.direction == "silent"
        return member

    def note(self, alarm: Alarm) -> None:
        """Take in a later state of the alarm."""
        self.end, self.acknowledged = (
            parse_time(alarm.end) if alarm.end else None,
            alarm.acknowledged,
        )
        self.summary, details = alarm.summary[:_LONGEST_SUMMARY], alarm.details
        has_units = "peak" in details and "usual" in details
        self.size = abs(details["peak"] - details["usual"]) if has_units else _severity_of(alarm)

    @property
    def gap(self) -> int:
        return max(min(_CLOSE_BINS * self.width, _CLOSE), _FEWEST_BINS * self.width)

    @property
    def reach(self) -> int:
        """The latest time at which another alarm joins it."""
        longest = self.raised + LONGEST_REACH
        return max(min(longest if self.end is None else self.end, longest), self.raised) + self.gap


unpack_member = msgspec.msgpack.Decoder(Member).decode


@dataclass(frozen=True)
class Chain:
    members: list[Member]  # in the order in which they were raised
    trigger: Member | None  # the first that makes it worth a notification
    raised: int  # when that happened


def _severity_of(alarm: Alarm) -> float:
    return max(float(alarm.details.get("severity", 0)), 1.0)


def chains_of(alarms: Iterable[Member], size: int) -> list[Chain]:
    """`size` is the number of streams in the group."""
    members = sorted(alarms, key=lambda each: (each.raised, each.id))
    if size <= 1:
        return [Chain([each], each, each.raised) for each in members]
    times = [each.raised for each in members]
    triggers = {x.id: x.gone_far for x in members if x.gone_far is not None} | {
        x.id: x.raised
        for x in members
        if x.severity >= VERY_FAR or _has_quorum(members, times, x, size)
    }
    cores = [each.raised for each in members if each.id in triggers]
    runs: list[list[Member]] = []
    strays, reach = [], -math.inf
    for each in members:
        # A large group always has some alarm, and those would chain for ever.
        is_apart = bisect_left(cores, each.raised - each.gap) == bisect_right(
            cores, each.raised + each.gap
        )
        if is_apart and quorum(size, each.gap) > 2:
            strays.append(Chain([each], None, each.raised))
            continue
        runs += [[]] * (each.raised > reach)
        runs[-1].append(each)
        reach = max(reach, each.reach)
    faults = [fault for run in runs for fault in _faults_in(run, triggers, size)]
    return [_chain_of(fault, triggers) for fault in faults] + strays


def _faults_in(run: list[Member], triggers: dict[str, int], size: int) -> Iterator[list[Member]]:
    """Streams that are new to an incident, and are enough for one of their own, are another fault.

    That is so if they begin well after its last alarm began, or after all its alarms have ended.
    """
    streams, at, latest, ended, is_raised = set[str](), 0, -math.inf, -math.inf, False
    while at < len(run):
        first = run[at]
        is_over = first.start > ended + first.gap // _PARTS_OF_GAP
        if (
            is_raised
            and first.stream not in streams
            and (is_over or first.start > latest + first.gap)
        ):
            new = [x for x in run[at:] if x.stream not in streams]
            near = [x for x in new if x.raised <= first.raised + first.gap]
            is_far = any(x.severity >= VERY_FAR or x.gone_far is not None for x in near)
            if is_far or len({x.stream for x in near}) >= quorum(size, first.gap):
                yield run[:at] + [x for x in run[at:] if x.stream in streams and not is_over]
                run = run[at:] if is_over else new
                streams, at, ended, is_raised = set(), 0, -math.inf, False
        streams.add(first.stream)
        latest, ended = first.raised, max(ended, math.inf if first.end is None else first.end)
        at, is_raised = at + 1, is_raised or first.id in triggers
    yield run


def _chain_of(run: list[Member], triggers: dict[str, int]) -> Chain:
    first = min((x for x in run if x.id in triggers), key=lambda x: triggers[x.id], default=None)
    return Chain(run, first, triggers[first.id] if first else run[0].raised)


def _has_quorum(members: Sequence[Member], times: Sequence[int], last: Member, size: int) -> bool:
    needed, streams = quorum(size, last.gap), set()
    for at in range(bisect_left(times, last.raised - last.gap), bisect_right(times, last.raised)):
        streams.add(members[at].stream)
        if len(streams) >= needed:
            return True
    return False


@lru_cache(maxsize=256)
def quorum(size: int, gap: int) -> int:
    """How many streams must alarm within a gap, if false alarms are a Poisson process.

    >>> [quorum(size, 15 * MINUTE) for size in (19, 70, 1000, 10_000)]
    [2, 2, 5, 14]
    """
    mean, others, chance = size * min(gap, _CLOSE) / _PERIOD, 0, 1.0
    while size * chance > _COINCIDENCES:
        chance -= math.exp(others * math.log(mean) - mean - math.lgamma(others + 1))
        others += 1
    return max(others + 1, 2)
