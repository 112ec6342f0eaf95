"""The settings of the service as a whole."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from tocsin.domain.alerting.groups import GroupRule
from tocsin.domain.config.receivers import PublicUrl, Receivers
from tocsin.domain.config.tokens import Token
from tocsin.domain.input.observations import MAX_NAME_BYTES
from tocsin.domain.settings.rules import Rule
from tocsin.domain.validation import checked_by
from tocsin_detectors.durations import SECOND, parse_duration

_FOREVER = "forever"


def _age(retention: str) -> int:
    """In microseconds."""
    age = parse_duration("1000y" if retention == _FOREVER else retention)
    if age < SECOND:
        raise ValueError(f"{retention} is under a second: write {_FOREVER} to keep everything")
    return age


_Retention = Annotated[str, checked_by(_age)]


class Config(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    rules: list[Rule] = []
    groups: list[GroupRule] = []

    tokens: list[Token] = []
    allowed_hosts: list[str] = []

    receivers: Receivers = []
    external_url: PublicUrl | None = None
    max_queued_deliveries: PositiveInt = 10_000
    delivery_retention: _Retention = "3d"

    partitions: int = Field(16, ge=1, le=1024)
    min_replicas: int | None = Field(None, ge=0, le=100)

    max_store_bytes: PositiveInt | None = None
    max_body_bytes: PositiveInt = 64 << 20
    max_rows: PositiveInt = 1_000_000
    max_depth: int = Field(32, ge=4, le=200)
    max_name_bytes: int = Field(MAX_NAME_BYTES, ge=1, le=MAX_NAME_BYTES)
    max_streams: PositiveInt = 200_000
    max_backlog_bytes: PositiveInt = 64 << 20
    max_subscribers: PositiveInt = 1000
    max_metric_streams: int = Field(500, ge=0)
    metric_streams: list[str] = ["*"]

    idempotency_retention: _Retention = "1d"
    alarm_retention: _Retention = "180d"
    max_alarm_events: PositiveInt = 500_000
    idle_stream_retention: _Retention = "180d"

    @property
    def delivery_age(self) -> int:
        return _age(self.delivery_retention)

    @property
    def idempotency_age(self) -> int:
        return _age(self.idempotency_retention)

    @property
    def alarm_age(self) -> int:
        return _age(self.alarm_retention)

    @property
    def idle_stream_age(self) -> int:
        return _age(self.idle_stream_retention)
