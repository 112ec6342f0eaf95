"""A change to an alarm or an incident on its way to one receiver. Times are Unix seconds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import BaseModel, ConfigDict

from tocsin.domain.alarms import Alarm
from tocsin.domain.incidents import Incident
from tocsin.domain.silences import Silence


class Delivery(BaseModel):
    model_config = ConfigDict(frozen=True)

    number: int  # of its event in the alarm log
    logged: int  # when that was
    alarm: Alarm | Incident
    labels: dict[str, str]  # as of when the alarm was raised

    @property
    def is_firing(self) -> bool:
        return self.alarm.state == "firing"

    def is_muted_by(self, silences: Sequence[Silence]) -> bool:
        """An incident is also muted if each of its streams is."""
        if any(each.mutes(self.labels) for each in silences):
            return True
        if isinstance(self.alarm, Alarm):
            return False
        own = (
            {**self.labels, "stream": name} for name in self.alarm.streams[: self.alarm.alarm_count]
        )
        return all(any(each.mutes(labels) for each in silences) for labels in own)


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
    return external_url and f"{external_url.rstrip('/')}/#/{kind_of(alarm)}s/{alarm.id}"
