"""A change to an alarm or an incident on its way to one receiver. Times are Unix seconds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.incidents import Incident, is_wider
from tocsin.domain.alerting.silences import Silence
from tocsin.domain.config.receivers import Receiver

STORM_PREFIX = "storm-"
_TURNS_CRITICAL = "warning", "critical"


class Delivery(BaseModel):
    model_config = ConfigDict(frozen=True)

    number: int  # of its event in the alarm log
    logged: int  # when that was
    alarm: Alarm | Incident
    labels: dict[str, str]  # as of when the alarm was raised
    parts: list[dict[str, str]] = []  # of an incident: the labels of each of its alarms
    in_storm: bool = False  # it waits, while one message tells of it and of many others
    # How an incident that is still firing compares with what its receiver has, if that has any.
    change: Literal["update", "worse"] | None = Field(None, exclude=True)

    @property
    def is_firing(self) -> bool:
        return self.alarm.state == "firing"

    @property
    def is_storm(self) -> bool:
        return self.alarm.id.startswith(STORM_PREFIX)

    def is_wanted_by(self, receiver: Receiver) -> bool:
        """An incident is also wanted if any of its alarms is."""
        return any(receiver.wants(self.labels | part) for part in ({}, *self.parts))

    def is_muted_by(self, silences: Sequence[Silence]) -> bool:
        """An incident is also muted if each of its alarms is."""
        parts = (self.labels | part for part in self.parts or [{}])
        return all(any(each.mutes(labels) for each in silences) for labels in parts)

    def after(self, told: "Delivery") -> "Delivery":
        """With its `change` since the last one that its receiver took."""
        new, old = self.alarm, told.alarm
        if (
            isinstance(new, Alarm)
            or isinstance(old, Alarm)
            or not (self.is_firing and told.is_firing)
        ):
            return self
        is_worse = new.worsened > old.worsened or (old.severity, new.severity) == _TURNS_CRITICAL
        is_worse |= is_wider(new.alarm_count, old.alarm_count) and not self.is_storm
        return self.model_copy(update={"change": "worse" if is_worse else "update"})


@dataclass(frozen=True)
class SavedQueue:
    cursor: int  # the last event that was read
    queued: list[Delivery]
    announced: list[Delivery]  # delivered as firing, and not yet as resolved


@dataclass
class QueueChanges:
    """What to store as one, by event number. None removes what was there."""

    cursor: int | None = None
    held: int | None = None  # how many of those queued wait only for a silence to end
    queued: dict[int, Delivery | None] = field(default_factory=dict)
    announced: dict[int, Delivery | None] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)


def labels_of(alarm: Alarm | Incident) -> dict[str, str]:
    """What an alarm is routed by. A stream's label gives way to the alarm's, as in Prometheus."""
    if isinstance(alarm, Incident):
        return alarm.group | alarm.labels | {"incident": alarm.id}
    labels = {"stream": alarm.stream, "detector": alarm.detector, "direction": alarm.direction}
    for name, value in sorted(alarm.labels.items()):
        labels[unused_name(name, labels)] = value
    return labels


def unused_name(name: str, labels: dict[str, str]) -> str:
    while name in labels:
        name = f"exported_{name}"
    return name


def kind_of(alarm: Alarm | Incident) -> str:
    return "alarm" if isinstance(alarm, Alarm) else "incident"


def link_to(alarm: Alarm | Incident, external_url: str | None) -> str | None:
    view = "" if alarm.id.startswith(STORM_PREFIX) else f"{kind_of(alarm)}s/{alarm.id}"
    return external_url and f"{external_url.rstrip('/')}/#/{view}"
