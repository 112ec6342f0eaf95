"""An alarm: one episode of unusual behaviour."""

import hashlib
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

AlarmState = Literal["firing", "resolved"]
Remark = Literal["acknowledged", "expected", "accepted"]
Withheld = Literal["old data"]
AlarmDirection = Literal["up", "down", "change", "silent"]

_TIME: dict[str, Any] = {"format": "date-time"}
_EXAMPLE: dict[str, Any] = {
    "id": "5f0c2a9be1d34a7780c1",
    "stream": "logins",
    "detector": "mmpp",
    "state": "resolved",
    "direction": "up",
    "start": "2026-01-05T10:02:00Z",
    "raised": "2026-01-05T10:04:00Z",
    "end": "2026-01-05T10:20:00Z",
    "score": 0.97,
    "summary": "1,130 more than expected over 18 min (peak 131, usually 42.3)",
    "details": {"excess": 1130.2, "peak": 131.0, "usual": 42.3, "ended": "recovered"},
    "labels": {"team": "identity"},
}


def _is_absent(text: str | None) -> bool:
    return text is None


class Alarm(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_extra={"examples": [_EXAMPLE]})

    id: str
    stream: str
    detector: str
    state: AlarmState
    direction: AlarmDirection
    start: str = Field(description="The estimated onset.", json_schema_extra=_TIME)
    raised: str = Field(description="The end of the bin that decided it.", json_schema_extra=_TIME)
    end: str | None = Field(description="Null while it is firing.", json_schema_extra=_TIME)
    score: float = Field(ge=0, le=1, description="Higher is more certain; 0.5 is the limit.")
    summary: str
    details: dict[str, Any]
    withheld: Withheld | None = Field(
        None, description="Why nobody is told of it, if so.", exclude_if=_is_absent
    )
    labels: dict[str, str]
    # The store appends these to the JSON, after the labels.
    acknowledged: str | None = Field(
        None, description="When someone said that they had seen it.", exclude_if=_is_absent
    )
    expected: str | None = Field(
        None, description="When it was marked as expected.", exclude_if=_is_absent
    )
    accepted: str | None = Field(
        None, description="When it was accepted as the new normal.", exclude_if=_is_absent
    )


def alarm_id(stream: str, raised: int) -> str:
    return hashlib.blake2b(f"{raised} {stream}".encode(), digest_size=10).hexdigest()
