"""Events that people have said are expected."""

import msgspec

from tocsin.domain.alerting.alarms import Alarm
from tocsin_detectors.contract import Likeness, Method
from tocsin_detectors.durations import SECOND

MOST_EXPECTATIONS = 32
# An event that is over this many times as large, or as long, no longer resembles another.
_MARGIN = 2
_SPARE_DECISIONS = 2


class Expectation(msgspec.Struct, frozen=True):
    """Alarms that resemble this one are not to be raised."""

    alarm: str  # its id
    direction: str
    likeness: Likeness
    length: int  # microseconds

    @classmethod
    def of(cls, alarm: Alarm, method: Method) -> "Expectation":
        likeness = Likeness(()) if alarm.direction == "silent" else method.likeness(alarm.details)
        length = round(alarm.details["duration_seconds"] * likeness.busy * SECOND)
        return cls(alarm.id, alarm.direction, likeness, length)

    def covers(self, event: "Expectation", decision_length: int) -> bool:
        ours, theirs = self.likeness, event.likeness
        return (
            event.direction == self.direction
            and (not theirs.subjects or theirs.subjects[0] in ours.subjects)
            and all(x <= _MARGIN * most for x, most in zip(theirs.sizes, ours.sizes, strict=False))
            and event.length <= _MARGIN * self.length + _SPARE_DECISIONS * decision_length
        )
