"""The settings of the service as a whole."""

from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from tocsin.domain.rules import Rule


class Config(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    rules: list[Rule] = []
    partitions: int = Field(16, ge=1, le=1024)
    max_body_bytes: PositiveInt = 64 << 20
    max_backlog: PositiveInt = 100_000
    idempotency_seconds: PositiveInt = 24 * 3600
