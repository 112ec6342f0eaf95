"""When receivers hear of an incident again: at once if it is worse, and otherwise less and less."""

import math

import msgspec

from tocsin.domain.alerting.incidents import Incident
from tocsin.engine.alarms.grouping import Chain

_FIRST_UPDATE_SECONDS, _SLOWING, _LONGEST_SECONDS = 10, 4, 900
_LARGER = 1.75  # times the size that was told. A fault that doubles passes it, whatever its noise.


class Told(msgspec.Struct, array_like=True):
    """What receivers last heard of an incident."""

    severity: str
    worsened: int
    cause: str
    streams: int  # that have alarmed
    size: float  # of the leading alarm
    at: float  # in Unix seconds
    updates: int = 0

    @classmethod
    def of(cls, incident: Incident, chain: Chain, now: float) -> "Told":
        leader = next(each for each in chain.members if each.id == incident.alarms[0])
        streams = len({each.stream for each in chain.members})
        return cls(incident.severity, incident.worsened, leader.stream, streams, leader.size, now)

    def due(self, present: "Told") -> float:
        """When they are to hear of its present state."""
        if present.worsened > self.worsened or present.severity != self.severity:
            return -math.inf
        is_same = (present.cause, present.streams) == (self.cause, self.streams)
        if is_same and present.size <= _LARGER * self.size:
            return math.inf
        pause = _FIRST_UPDATE_SECONDS * _SLOWING ** min(self.updates, 10)
        return self.at + min(float(pause), _LONGEST_SECONDS)
