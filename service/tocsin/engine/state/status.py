"""What a stream's stored state says about it."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from tocsin.domain.alerting.alarms import alarm_id
from tocsin.domain.log.models import RefitJob
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.domain.times import format_time
from tocsin.engine.state.network import Network
from tocsin.engine.state.records import NEVER, PLAN, RAISED
from tocsin.engine.state.stream import is_awaited
from tocsin.engine.state.upgrade import head_of, tail_of
from tocsin_detectors.arrays import Record
from tocsin_detectors.contract import QUIET

State = Literal["warming_up", "watching", "firing", "error"]


class Status(BaseModel):
    state: State
    waiting_for: str | None = Field(description="What a stream that is warming up needs.")
    progress: float = Field(description="How much of its warm-up it has had, from 0 to 1.")
    observations: int = Field(description="Readings that went into a bin.")
    late: int = Field(description="Readings that came too late to be used.")
    self_loops: int = Field(description="Readings from a node to itself, which were left out.")
    newest: str | None = Field(description="The time of the newest reading.")
    live: bool = Field(description="Whether the clock closes its bins too.")
    model: int | None = Field(description="The version of the model in use.")
    alarm: str | None = Field(description="The id of the alarm that is firing.")
    expected: list[str] = Field(description="The ids of the alarms marked as expected.")


def is_firing(head: Record) -> bool:
    return bool(head["alarm"]["signal"] != QUIET and head["alarm"]["standing"] == RAISED)


def status_of(name: str, settings: Settings, state: bytes | None) -> Status:
    head = head_of(state)
    plan, clock, episode = head["plan"], head["clock"], head["alarm"]
    firing, needed = is_firing(head), settings.warm_up
    state_now: State = "firing" if firing else "watching" if plan["version"] else "warming_up"
    if plan["version"]:
        waiting_for = None
    elif plan["failed"]:
        state_now, waiting_for = "error", "a new model"
    elif settings.pending is not None:
        waiting_for = "its first observation, which picks the detector"
    elif plan["seen"] < needed:
        waiting_for = f"{needed - plan['seen']} more closed {settings.interval} bins with data"
    else:
        waiting_for = "its first fit" if plan["barrier"] != NEVER else "more data to fit"
    tail = tail_of(settings, state)
    ahead = (
        tail.recent.ahead.readings["value"] if tail.recent and tail.recent.ahead else np.zeros(0)
    )
    return Status(
        state=state_now,
        waiting_for=waiting_for,
        progress=1 if plan["version"] else round(min(plan["seen"] / needed, 1), 3),
        observations=int(clock["observations"]) + np.count_nonzero(~np.isnan(ahead)),
        late=int(clock["late"]),
        self_loops=int(clock["self_loops"]),
        newest=format_time(clock["newest"]) if clock["started"] else None,
        live=bool(clock["live"]),
        model=int(plan["version"]) or None,
        alarm=alarm_id(name, int(episode["raised"])) if firing else None,
        expected=[each.alarm for each in tail.expectations],
    )


def current_names(settings: str | None, state: bytes | None) -> Collection[str]:
    """Those of a sum's names that have not ended."""
    if not (settings and state):
        return ()
    network = tail_of(load_settings(settings), state).network
    return Network.unpack(network).features.current() if network else ()


def next_bin_of(state: bytes | None) -> int:
    return int(np.frombuffer(state, PLAN, 1)[0]["next_bin"]) if state else 0


def version_of(state: bytes) -> int:
    """Of the model in use, else 0."""
    return int(np.frombuffer(state, PLAN, 1)[0]["version"])


def still_wants(state: bytes | None, job: RefitJob) -> bool:
    return bool(state) and is_awaited(np.frombuffer(state or b"", PLAN, 1)[0], job.born, job.ticket)
