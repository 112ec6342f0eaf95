"""Brings a state of an earlier format up to date as it is loaded.

Nothing is rewritten in advance. The stream's next commit stores it in today's format, so a crash
at any point leaves each stream whole in one format or the other.
"""

import numpy as np

from tocsin.domain.log.changes import SavedStream
from tocsin.domain.settings.streams import Settings
from tocsin.engine.state.network import Network
from tocsin.engine.state.records import ALARM, CLOCK, HEAD, LAYOUT, NEVER, PLAN, Tail, state_layout
from tocsin_detectors.arrays import Record, Records, converted, without
from tocsin_detectors.contract import CHANGE, DOWN, UP, Detector
from tocsin_detectors.policy.episodes import EPISODE, resume

# Layout 0, of store formats 1 and 2.
_EARLIER_ALARM = without(ALARM, "withheld", "severity")
_EARLIER_CLOCK = without(CLOCK, "partial")
_EARLIER_HEAD = np.dtype([("plan", PLAN), ("clock", _EARLIER_CLOCK), ("alarm", _EARLIER_ALARM)])


def head_of(state: bytes | None) -> Record:
    """The part of a state that every detector shares. The state may be cut short."""
    if not state or np.frombuffer(state, PLAN, 1)[0]["layout"] == LAYOUT:
        return np.frombuffer(state or bytes(HEAD.itemsize), HEAD, 1)[0]
    old = np.frombuffer(state, _EARLIER_HEAD, 1)
    heads = converted(old, HEAD)
    heads["clock"], heads["alarm"] = converted(old["clock"], CLOCK), converted(old["alarm"], ALARM)
    plan, clock, holes, pace = (heads[0][name] for name in ("plan", "clock", "holes", "pace"))
    plan["layout"], heads[0]["job"]["cut"] = LAYOUT, -NEVER
    clock["partial"] = -NEVER
    if clock["live"]:  # The lag that it has learned still holds.
        pace["lap_began"], pace["usual_lag"] = clock["received"], clock["lag"]
        pace["lap_newest"] = pace["live_since"] = clock["newest"]
    if clock["started"] and plan["started"]:  # Any of its closed bins may have data.
        holes["has_data"], holes["bits"], holes["first"] = True, 255, plan["first_bin"]
        holes["last"] = min(clock["newest_bin"], clock["open_from"] - 1)
    return heads[0]


def tail_of(settings: Settings, state: bytes | None) -> Tail:
    return Tail.unpack(state[_stored_layout(settings, state).itemsize :] if state else b"")


def is_outdated(settings: Settings, saved: SavedStream) -> bool:
    """Whether a stream has, or is about to get, a model that must be made anew from its history."""
    plan, method = head_of(saved.state)["plan"], settings.method
    if saved.model:
        return not saved.model.can_judge(method)
    is_awaited = plan["barrier"] != NEVER and plan["detector_format"] < method.format
    return bool(is_awaited and method.is_incremental)


def upgraded(settings: Settings, stored: bytes) -> bytes:
    method, layout = settings.method, state_layout(settings)
    old = np.frombuffer(stored, _stored_layout(settings, stored), count=1)
    if old.dtype == layout and old[0]["plan"]["detector_format"] == method.format:
        return stored
    new, tail, head = converted(old, layout), tail_of(settings, stored), head_of(stored)
    for name in HEAD.names or ():
        new[name] = head[name]
    new["verdict"] = converted(old["verdict"], method.verdict)
    if "detector" in (layout.names or ()):
        new["detector"] = converted(old["detector"], layout["detector"])
    if old[0]["plan"]["detector_format"] < method.format:
        _upgrade_detector(settings, old, new, tail)
    if tail.recent and (source := tail.recent.flows) and head["clock"]["started"]:
        source.seen.unremembered = int(head["clock"]["first"]), int(head["clock"]["newest"])
    return new.tobytes() + tail.pack()


def _stored_layout(settings: Settings, state: bytes) -> np.dtype[np.void]:
    plan, layout = np.frombuffer(state, PLAN, 1)[0], state_layout(settings)
    if plan["layout"] == LAYOUT:
        return layout
    method, names = settings.method, layout.names or ()
    own = without(layout, "severity")
    rest = [(name, own[name]) for name in names if name not in (HEAD.names or ())]
    if plan["detector_format"] == 1 < method.format:
        rest = [("verdict", method.format_1_verdict), ("open", layout["open"])]
        if isinstance(method, Detector):
            rest.insert(1, ("detector", method.format_1_state(settings.setup.options)))
    elif plan["detector_format"] == 2 < method.format:
        rest = [(name, method.format_2_parts.get(name, part)) for name, part in rest]
    return np.dtype([*((x, _EARLIER_HEAD[x]) for x in _EARLIER_HEAD.names or ()), *rest])


def _upgrade_detector(settings: Settings, old: Records, new: Records, tail: Tail) -> None:
    method = settings.method
    new["plan"]["detector_format"] = method.format
    [state], episodes = new, np.zeros(1, EPISODE)
    if isinstance(method, Detector):
        method.upgrade_state(old[0], state["verdict"], state["detector"])
        episodes = new["detector"]["episode"]
    # An episode that was muted is found again, and a silent one is the engine's own.
    is_open = state["alarm"]["signal"] in (UP, DOWN, CHANGE)
    if is_open and not episodes[0]["signal"]:
        resume(episodes[0], settings.rules[0], state["verdict"], state["plan"]["next_bin"] - 1)
    if not isinstance(method, Detector) and (network := Network.unpack(tail.network)).state:
        network.state = method.upgrade_state(network.state, episodes)
        tail.network = network.pack()
