"""A deploy or another change, which may explain what follows it."""

from collections.abc import Mapping

from pydantic import BaseModel, Field


class Annotation(BaseModel):
    id: str
    time: str = Field(json_schema_extra={"format": "date-time"})
    text: str
    labels: dict[str, str]

    def concerns(self, labels: Mapping[str, str]) -> bool:
        """If it has no labels, or shares some with these and agrees on them."""
        agreed = [labels[key] == value for key, value in self.labels.items() if key in labels]
        return all(agreed) and bool(agreed or not self.labels)
