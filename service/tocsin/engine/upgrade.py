"""Brings a state of format 1 up to date as it is loaded.

Nothing is rewritten in advance. The stream's next commit stores it in today's format, so a crash
at any point leaves each stream whole in one format or the other.
"""

import numpy as np

from tocsin.domain.settings import Settings
from tocsin.engine.network import Network
from tocsin.engine.records import Tail, state_layout
from tocsin_detectors.arrays import converted
from tocsin_detectors.contract import CHANGE, DOWN, UP, Detector
from tocsin_detectors.policy.episodes import EPISODE, resume


def upgraded(settings: Settings, stored: bytes) -> bytes:
    method, layout = settings.method, state_layout(settings)
    old = np.frombuffer(stored, state_layout(settings, 1), count=1)
    new, tail = converted(old, layout), Tail.unpack(stored[old.itemsize :])
    new["plan"]["detector_format"] = method.format
    new["verdict"] = converted(old["verdict"], method.verdict)
    [state], episodes = new, np.zeros(1, EPISODE)
    if isinstance(method, Detector):
        new["detector"] = converted(old["detector"], layout["detector"])
        method.upgrade_state(old[0], state["verdict"], state["detector"])
        episodes = new["detector"]["episode"]
    # An episode that was muted is found again, and a silent one is the engine's own.
    is_open = state["alarm"]["signal"] in (UP, DOWN, CHANGE)
    if is_open and not episodes[0]["signal"]:
        resume(episodes[0], settings.rules[0], state["verdict"], state["plan"]["next_bin"] - 1)
    if not isinstance(method, Detector) and (network := Network.unpack(tail.network)).state:
        network.state = method.upgrade_state(network.state, episodes)
        tail.network = network.pack()
    return new.tobytes() + tail.pack()
