"""Silences, which hold back the notifications of some alarms for a time."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

from pydantic import BaseModel, Field


class Silence(BaseModel):
    id: str
    labels: dict[str, str] = Field(
        description="Shell patterns for an alarm's labels, `stream`, `detector` and `direction`."
    )
    until: str = Field(json_schema_extra={"format": "date-time"})
    comment: str

    def mutes(self, facts: Mapping[str, str]) -> bool:
        """`facts` are the labels by which an alarm is routed."""
        # A name may itself hold the characters of a pattern.
        return all(
            key in facts and (facts[key] == pattern or fnmatchcase(facts[key], pattern))
            for key, pattern in self.labels.items()
        )
