"""What a stream's stored state says about it."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from tocsin.domain.alarms import alarm_id
from tocsin.domain.models import RefitJob
from tocsin.domain.settings import Settings
from tocsin.domain.times import format_time
from tocsin.engine.records import CLOCK, EPISODE, NEVER, PLAN
from tocsin.engine.stream import is_awaited
from tocsin_detectors.contract import QUIET

State = Literal["warming_up", "watching", "firing", "error"]

# The part of the state that every detector shares.
_HEAD = np.dtype([("plan", PLAN), ("clock", CLOCK), ("episode", EPISODE)])


class Status(BaseModel):
    state: State
    waiting_for: str | None = Field(description="What a stream that is warming up needs.")
    observations: int = Field(description="Readings that went into a bin.")
    late: int = Field(description="Readings that came after their bin had closed.")
    self_loops: int = Field(description="Readings from a node to itself, which were left out.")
    newest: str | None = Field(description="The time of the newest reading.")
    live: bool = Field(description="Whether the clock closes its bins too.")
    model: int | None = Field(description="The version of the model in use.")
    alarm: str | None = Field(description="The id of the alarm that is firing.")


def status_of(name: str, settings: Settings, state: bytes | None) -> Status:
    head = np.frombuffer(state or bytes(_HEAD.itemsize), _HEAD, count=1)[0]
    plan, clock, episode = head["plan"], head["clock"], head["episode"]
    firing, needed = episode["signal"] != QUIET, settings.warm_up
    state_now: State = "firing" if firing else "watching" if plan["version"] else "warming_up"
    if plan["version"]:
        waiting_for = None
    elif plan["failed"]:
        state_now, waiting_for = "error", "a new model"
    elif plan["seen"] < needed:
        waiting_for = f"{needed - plan['seen']} more closed {settings.interval} bins with data"
    else:
        waiting_for = "its first fit" if plan["barrier"] != NEVER else "more data to fit"
    return Status(
        state=state_now,
        waiting_for=waiting_for,
        observations=int(clock["observations"]),
        late=int(clock["late"]),
        self_loops=int(clock["self_loops"]),
        newest=format_time(clock["newest"]) if clock["started"] else None,
        live=bool(clock["live"]),
        model=int(plan["version"]) or None,
        alarm=alarm_id(name, int(episode["raised"])) if firing else None,
    )


def still_wants(state: bytes | None, job: RefitJob) -> bool:
    return bool(state) and is_awaited(np.frombuffer(state or b"", PLAN, 1)[0], job.born, job.ticket)
