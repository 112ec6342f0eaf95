"""The reference and centre by which a stream is judged, and how they follow it."""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.contract import QUIET
from tocsin_detectors.gamma.distance import distance, expected, follow
from tocsin_detectors.gamma.measures import has_shape
from tocsin_detectors.gamma.records import ACTIVE, BURSTIER, FLAT, SHAPES, SMOOTHER

_MEMORY = 16  # windows, of an episode's running means
_BLATANT = 2.0  # what traffic that stops or starts counts as, over the limit


def weigh(reference: Record, centre: Record, window: Record) -> tuple[float, int]:
    """The window's distance over the limit, and what kind of event it would be."""
    if not reference["windows"]:
        return _BLATANT * float(window["activity"] > reference["active_above"]), ACTIVE
    if not has_shape(window):
        return _BLATANT * float(window["activity"] < reference["flat_below"]), FLAT
    lift = (window["features"] - expected(reference, centre, window))[SHAPES].sum()
    ratio = float(distance(reference, centre, window) / reference["limit"])
    return ratio, SMOOTHER if lift > 0 else BURSTIER


def adopt(state: Record, reference: Record) -> None:
    """Judge by this reference from now on. A centre that has followed the stream stays."""
    if not (state["reference"]["windows"] and reference["windows"]):
        state["centre"] = reference["centre"]
    state["reference"], state["is_outdated"] = reference, False
    show_band(state)


def is_tainted(state: Record, reference: Record) -> bool:
    """Whether the latest episode is still open, or is in the reference's history."""
    first, stop = state["unusual"]
    overlaps = max(first, reference["first"]) < min(stop, reference["cut"])
    return bool(state["episode"]["signal"] != QUIET or overlaps)


def show_band(state: Record) -> None:
    verdict, mean = state["verdict"], state["centre"]["mean"]
    verdict["expected"] = mean
    verdict["lower"], verdict["upper"] = mean * state["reference"]["band"]


def learn(state: Record, window: Record, ratio: float, latest: Record) -> None:
    """From a normal window. `latest` is the model's reference."""
    reference = state["reference"]
    if not reference["windows"]:
        state["centre"]["mean"] += reference["pace"] * (window["mean"] - state["centre"]["mean"])
    elif has_shape(window) and state["run"][-1] <= 1:
        excess = ratio * reference["limit"] / reference["ordinary"]
        follow(state["centre"], window, reference["pace"] / max(excess, 1.0) ** 2)
    if state["is_outdated"]:
        # A model that took an episode for normal does not recognise normal windows.
        ratio, _ = weigh(latest, latest["centre"], window)
        is_known = ratio * latest["limit"] <= latest["ordinary"] and ratio <= 1
        if is_known or not is_tainted(state, latest):
            adopt(state, latest)


def remember(state: Record, window: Record) -> None:
    """Take in a window of an episode, which may become the normal."""
    recent, reference = state["recent"], state["reference"]
    if has_shape(window) and reference["windows"]:
        if windows := min(recent["windows"], _MEMORY):
            scatter = distance(reference, recent["centre"], window)
            recent["scatter"] += (scatter - recent["scatter"]) / windows
        follow(recent["centre"], window, 1 / (windows + 1))
        recent["windows"] += 1


def settle(state: Record, window: Record, latest: Record) -> None:
    """Make the episode the new normal, though no model may know it yet."""
    recent, reference = state["recent"], state["reference"]
    state["former_reference"], state["former_centre"] = reference, state["centre"]
    if not reference["windows"]:
        adopt(state, latest)
        reference["active_above"] = np.finfo(float).max
    elif not has_shape(window):
        reference["flat_below"] = 0
    else:
        state["centre"] = recent["centre"]
        reference["covariance"] *= max(recent["scatter"] / reference["typical"], 1.0) ** 2


def go_back(state: Record) -> None:
    state["reference"], state["centre"] = state["former_reference"], state["former_centre"]
    state["is_outdated"] = True
