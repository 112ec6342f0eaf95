"""An incident: the alarms of one group that are one problem."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from tocsin.domain.alerting.alarms import AlarmState, Withheld
from tocsin.domain.alerting.annotations import Annotation
from tocsin.domain.times import EARLIEST, parse_time
from tocsin_detectors.durations import HOUR

MOST_STREAMS, MOST_ALARMS, _MOST_CHANGES = 50, 200, 5
_TIME: dict[str, Any] = {"format": "date-time"}


class Incident(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    group: dict[str, str] = Field(description="Its labels, or the `stream` that is on its own.")
    state: AlarmState
    severity: Literal["warning", "critical"]
    start: str = Field(description="The earliest onset.", json_schema_extra=_TIME)
    raised: str = Field(description="When it became worth telling.", json_schema_extra=_TIME)
    latest: str = Field(description="When its latest alarm was raised.", json_schema_extra=_TIME)
    end: str | None = Field(description="Null while it is firing.", json_schema_extra=_TIME)
    streams: list[str] = Field(description=f"Up to {MOST_STREAMS}, the likeliest cause first.")
    alarms: list[str] = Field(description=f"The ids of up to {MOST_ALARMS}, in that order.")
    alarm_count: int
    worsened: int = Field(description="How many times it has got clearly worse.")
    summary: str
    labels: dict[str, str] = Field(description="Those that all of its alarms share.")
    changes: list[Annotation] = Field([], description="Those just before it, the latest first.")
    acknowledged: str | None = Field(None, description="When someone said that they had seen it.")
    withheld: Withheld | None = Field(
        None, description="Why nobody is told of it, if so.", exclude_if=lambda given: not given
    )
    withdrawn: bool = Field(
        False,
        description="Late alarms showed it to be a part of another incident.",
        exclude_if=lambda given: not given,
    )

    @property
    def lead_up(self) -> tuple[int, int]:
        """The times between which a change may have caused it."""
        return max(parse_time(self.start) - HOUR, EARLIEST), parse_time(self.raised)

    @property
    def group_text(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.group.items()) or "all streams"

    @property
    def full_summary(self) -> str:
        return self.summary + "".join(
            f'. It follows "{x.text}" at {x.time}' for x in self.changes[:1]
        )

    def after(self, changes: Iterable[Annotation]) -> "Incident":
        """With those of these changes, which are the latest first, that may have caused it."""
        since, until = self.lead_up
        facts = self.group | self.labels
        kept = [x for x in changes if since <= parse_time(x.time) <= until and x.concerns(facts)]
        return self.model_copy(update={"changes": kept[:_MOST_CHANGES]})


def is_wider(size: int, earlier: int) -> bool:
    """Whether so many streams or alarms are clearly more: they have doubled, and gained three."""
    return size >= max(2 * earlier, earlier + 3)
