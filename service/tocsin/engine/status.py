"""What a stream's stored state says about it."""

from collections.abc import Collection
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from tocsin.domain.alarms import alarm_id
from tocsin.domain.models import RefitJob
from tocsin.domain.settings import Settings, load_settings
from tocsin.domain.times import format_time
from tocsin.engine.network import Network
from tocsin.engine.records import ALARM, CLOCK, NEVER, PLAN, RAISED, Tail, format_of, state_layout
from tocsin.engine.stream import is_awaited
from tocsin_detectors.contract import QUIET

State = Literal["warming_up", "watching", "firing", "error"]

# The part of the state that every detector shares.
_HEAD = np.dtype([("plan", PLAN), ("clock", CLOCK), ("alarm", ALARM)])


class Status(BaseModel):
    state: State
    waiting_for: str | None = Field(description="What a stream that is warming up needs.")
    progress: float = Field(description="How much of its warm-up it has had, from 0 to 1.")
    observations: int = Field(description="Readings that went into a bin.")
    late: int = Field(description="Readings that came after their bin had closed.")
    self_loops: int = Field(description="Readings from a node to itself, which were left out.")
    newest: str | None = Field(description="The time of the newest reading.")
    live: bool = Field(description="Whether the clock closes its bins too.")
    model: int | None = Field(description="The version of the model in use.")
    alarm: str | None = Field(description="The id of the alarm that is firing.")
    expected: list[str] = Field(description="The ids of the alarms marked as expected.")


@lru_cache(maxsize=4096)
def _fixed_size(settings: str, stored_format: int) -> int:
    return state_layout(load_settings(settings), stored_format).itemsize


def status_of(name: str, settings: Settings, state: bytes | None) -> Status:
    head = np.frombuffer(state or bytes(_HEAD.itemsize), _HEAD, count=1)[0]
    plan, clock, episode = head["plan"], head["clock"], head["alarm"]
    firing, needed = episode["signal"] != QUIET and episode["standing"] == RAISED, settings.warm_up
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
    tail = Tail.unpack(state[_fixed_size(settings.text, format_of(state)) :] if state else b"")
    return Status(
        state=state_now,
        waiting_for=waiting_for,
        progress=1 if plan["version"] else round(min(plan["seen"] / needed, 1), 3),
        observations=int(clock["observations"]),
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
    network = Tail.unpack(state[_fixed_size(settings, format_of(state)) :]).network
    return Network.unpack(network).features.current() if network else ()


def first_open_bin(state: bytes | None) -> int:
    clock = np.frombuffer(state or bytes(_HEAD.itemsize), _HEAD, count=1)[0]["clock"]
    return int(clock["open_from"]) if clock["started"] else -NEVER


def next_bin_of(state: bytes | None) -> int:
    return int(np.frombuffer(state, PLAN, 1)[0]["next_bin"]) if state else 0


def version_of(state: bytes) -> int:
    """Of the model in use, else 0."""
    return int(np.frombuffer(state, PLAN, 1)[0]["version"])


def still_wants(state: bytes | None, job: RefitJob) -> bool:
    return bool(state) and is_awaited(np.frombuffer(state or b"", PLAN, 1)[0], job.born, job.ticket)
