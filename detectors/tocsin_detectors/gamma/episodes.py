"""The decision at the end of a window: episodes, the new normal, and taking up a new model."""

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP, Setup
from tocsin_detectors.gamma.distance import covariances, distance, expected, follow
from tocsin_detectors.gamma.measures import has_shape, laws_by_level, measure
from tocsin_detectors.gamma.records import ACTIVE, BURSTIER, FLAT, SHAPES, SMOOTHER
from tocsin_detectors.policy.evidence import score_of

_PATIENCE = 2  # the normal windows in a row that end an episode
_MEMORY = 16  # windows, of an episode's running means
_BLATANT = 2.0  # what traffic that stops or starts counts as, over the limit
_SIDES = {BURSTIER: UP, ACTIVE: UP, SMOOTHER: DOWN, FLAT: DOWN}
_MUTED = {"both": QUIET, "up": DOWN, "down": UP}


def adopt(state: Record, reference: Record) -> None:
    """Judge by this reference from now on. A centre that has followed the stream stays."""
    if not (state["reference"]["windows"] and reference["windows"]):
        state["centre"] = reference["centre"]
    state["reference"], state["is_outdated"] = reference, False
    show_band(state)


def is_tainted(state: Record, reference: Record) -> bool:
    """Whether the latest episode is still open, or is in the reference's history."""
    episode = state["episode"]
    overlaps = reference["first"] <= episode["latest"] and episode["began"] < reference["cut"]
    return bool(episode["side"] != QUIET or (episode["peak"] and overlaps))


def show_band(state: Record) -> None:
    verdict, mean = state["verdict"], state["centre"]["mean"]
    verdict["expected"] = mean
    verdict["lower"], verdict["upper"] = mean * state["reference"]["band"]


def _weigh(reference: Record, centre: Record, window: Record) -> tuple[float, int]:
    """The window's distance over the limit, and what kind of event it would be."""
    if not reference["windows"]:
        return _BLATANT * (window["activity"] > reference["active_above"]), ACTIVE
    if not has_shape(window):
        return _BLATANT * (window["activity"] < reference["flat_below"]), FLAT
    lift = (window["features"] - expected(reference, centre, window))[SHAPES].sum()
    ratio = float(distance(reference, centre, window) / reference["limit"])
    return ratio, SMOOTHER if lift > 0 else BURSTIER


def _gather(state: Record, ratio: float) -> tuple[float, int]:
    """The stronger evidence of this window and of the run that it ends, and that run's length."""
    reference, run = state["reference"], state["run"]
    run[:-1] = run[1:]
    run[-1] = ratio * reference["limit"] / reference["run_limit"] if reference["windows"] else 0.0
    return max(ratio, float(run.min())), max(int(np.cumprod(run[::-1] > 1).sum()), 1)


def _belongs(state: Record, ratio: float) -> bool:
    """An episode goes on while its windows could make a run, and a weak one for longer."""
    reference = state["reference"]
    if not reference["windows"]:
        return ratio > 1
    least = max(state["episode"]["distance"] * reference["limit"] / 2, reference["ordinary"])
    return bool(ratio * reference["limit"] > min(least, reference["run_limit"]))


def _portray(state: Record, window: Record, bins: Floats, kind: int) -> None:
    verdict, reference, centre = state["verdict"], state["reference"], state["centre"]
    verdict["kind"], verdict["mean"], verdict["usual_mean"] = kind, window["mean"], centre["mean"]
    verdict["features"], verdict["usual_features"] = window["features"], centre["features"]
    verdict["q"], verdict["r"] = laws_by_level(bins)
    if kind in (BURSTIER, SMOOTHER):
        verdict["usual_features"] = usual = expected(reference, centre, window)
        spread = np.sqrt(covariances(reference, centre, window).diagonal())
        verdict["deviations"] = (window["features"] - usual) / spread


def _extend(state: Record, window: Record, ratio: float, last: int) -> None:
    episode, reference = state["episode"], state["reference"]
    episode["latest"], episode["lull"] = last, 0
    if has_shape(window) and reference["windows"]:
        if windows := min(episode["windows"], _MEMORY):
            scatter = distance(reference, episode["centre"], window)
            episode["scatter"] += (scatter - episode["scatter"]) / windows
        episode["distance"] += (ratio - episode["distance"]) / (windows + 1)
        follow(episode["centre"], window, 1 / (windows + 1))
        episode["windows"] += 1


def _settle(state: Record, window: Record, latest: Record) -> None:
    """Make the episode the new normal, though no model may know it yet."""
    episode, reference = state["episode"], state["reference"]
    state["run"] = 0
    if not reference["windows"]:
        adopt(state, latest)
        reference["active_above"] = np.finfo(float).max
    elif not has_shape(window):
        reference["flat_below"] = 0
    else:
        state["centre"] = episode["centre"]
        reference["covariance"] *= max(episode["scatter"] / reference["typical"], 1.0) ** 2


def _learn(state: Record, window: Record, ratio: float, latest: Record) -> None:
    reference = state["reference"]
    if not reference["windows"]:
        state["centre"]["mean"] += reference["pace"] * (window["mean"] - state["centre"]["mean"])
    elif has_shape(window) and state["run"][-1] <= 1:
        excess = ratio * reference["limit"] / reference["ordinary"]
        follow(state["centre"], window, reference["pace"] / max(excess, 1.0) ** 2)
    if state["is_outdated"]:
        # A model that took an episode for normal does not recognise normal windows.
        ratio, _ = _weigh(latest, latest["centre"], window)
        is_known = ratio * latest["limit"] <= latest["ordinary"] and ratio <= 1
        if is_known or not is_tainted(state, latest):
            adopt(state, latest)


def decide(state: Record, latest: Record, bins: Floats, last: int, setup: Setup) -> bool:
    """Judge the window that ends with bin `last`, and say whether an episode settled there.

    `latest` is the model's reference, and `bins` are those of the window that have data.
    """
    window, episode, verdict = measure(bins), state["episode"], state["verdict"]
    ratio, kind = _weigh(state["reference"], state["centre"], window)
    muted, settled = _MUTED[setup.direction], False
    evidence, windows = _gather(state, ratio)
    is_free = episode["side"] == QUIET or episode["side"] == muted != _SIDES[kind]
    if evidence > 1 and is_free:
        state["episode"] = np.zeros((), episode.dtype)
        episode["began"], episode["side"] = last + 1 - windows * len(state["bins"]), _SIDES[kind]
    if episode["side"] == QUIET:
        _learn(state, window, ratio, latest)
    elif _belongs(state, ratio):
        # Traffic that has just started is normal once there is enough of it to learn from.
        is_learned = kind == ACTIVE and latest["windows"] > 0
        settled = episode["peak"] > 0 and (is_learned or last - episode["began"] >= setup.settle)
        _extend(state, window, ratio, last)
        # An outage is described as one, however odd the window in which it began.
        if (strength := np.inf if kind == FLAT else ratio) > episode["peak"]:
            episode["peak"] = strength
            _portray(state, window, bins, kind)
        if settled:
            _settle(state, window, latest)
    else:
        episode["lull"] += 1
    if settled or episode["lull"] >= _PATIENCE:
        episode["side"], episode["lull"] = QUIET, 0

    is_firing = episode["side"] not in (QUIET, muted)
    verdict["signal"] = CHANGE if is_firing else QUIET
    verdict["began"], verdict["latest"] = episode["began"], episode["latest"]
    verdict["score"] = score_of(evidence) if is_firing or _SIDES[kind] != muted else 0.0
    show_band(state)
    return bool(settled)
