"""The decision at the end of a window: what the policy is told, and what is done as it says."""

import math

import numpy as np

from tocsin_detectors.arrays import Floats, Record
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.gamma import baseline
from tocsin_detectors.gamma.distance import covariances, expected
from tocsin_detectors.gamma.measures import is_enough, laws_by_level, measure
from tocsin_detectors.gamma.records import ACTIVE, BURSTIER, FLAT, SMOOTHER, WARM_UP
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.evidence import EVIDENCE, observe, offer

_SIDES = {BURSTIER: UP, ACTIVE: UP, SMOOTHER: DOWN, FLAT: DOWN}
# Nothing is further out than an outage, however odd the windows in which it starts and ends.
_OUTAGE = 1e6


def _beyond_typical(reference: Record, ratio: float, kind: int) -> float:
    """On the policy's scale: 0 for a typical window, and 1 at the limit."""
    if kind in (FLAT, ACTIVE):
        return ratio * _OUTAGE if kind == FLAT else ratio
    typical = min(float(reference["typical"] / reference["limit"]), 0.9)  # A budget may be loose.
    return (ratio - typical) / (1 - typical)


def _extent(state: Record, window: Record, ratio: float, kind: int) -> float:
    """How far out a window is. Past the limit its own noise is no excuse, or all would be alike."""
    if ratio < 1 or kind in (FLAT, ACTIVE):
        return ratio
    exact = np.array([window])[0]
    exact["noise"] = 0
    return baseline.weigh(state["reference"], state["centre"], exact)[0]


def _gather(state: Record, ratio: float) -> tuple[float, int]:
    """The stronger evidence of this window and of the run that it ends, and that run's length."""
    reference, run = state["reference"], state["run"]
    run[:-1] = run[1:]
    run[-1] = ratio * reference["limit"] / reference["run_limit"] if reference["windows"] else 0.0
    return max(ratio, float(run.min())), max(int(np.cumprod(run[::-1] > 1).sum()), 1)


def _evidence_of(
    state: Record, rules: Record, window: Record, ratio: float, kind: int, last: int
) -> Record:
    episode, evidence = state["episode"], np.zeros(1, EVIDENCE)[0]
    side, signal, muted = _SIDES[kind], int(episode["signal"]), int(rules["muted"])
    distance = _beyond_typical(state["reference"], _extent(state, window, ratio, kind), kind)
    # One attack may look burstier and smoother by turns, so sides matter only if one is muted.
    if signal != QUIET and muted == QUIET:
        side = signal
    along = -abs(distance) if (side == muted) != (signal == muted) and muted else distance
    # A change of shape has no size in the stream's units.
    observe(evidence, rules, last, math.nan, math.nan, 0.0, distance, side, along)
    strongest, windows = _gather(state, ratio)
    began = last + 1 - windows * len(state["bins"])
    offer(evidence, rules, episode, strongest, side, 0, began, math.nan, 0.0)
    if evidence["signal"] != QUIET and episodes.may_return(episode, last):
        former = state["former_reference"]
        from_former = _beyond_typical(
            former, *baseline.weigh(former, state["former_centre"], window)
        )
        evidence["former"] = from_former / min(distance, 1.0) if distance > 0 else math.inf
    return evidence


def _portray(state: Record, window: Record, bins: Floats, kind: int) -> None:
    verdict, reference, centre = state["verdict"], state["reference"], state["centre"]
    verdict["kind"], verdict["mean"], verdict["usual_mean"] = kind, window["mean"], centre["mean"]
    verdict["features"], verdict["usual_features"] = window["features"], centre["features"]
    verdict["q"], verdict["r"] = laws_by_level(bins)
    if kind in (BURSTIER, SMOOTHER):
        verdict["usual_features"] = usual = expected(reference, centre, window)
        spread = np.sqrt(covariances(reference, centre, window).diagonal())
        verdict["deviations"] = (window["features"] - usual) / spread


def _obey(state: Record, latest: Record, action: int, window: Record, ratio: float) -> None:
    if action == episodes.NORMAL:
        baseline.learn(state, window, ratio, latest)
    elif action == episodes.BEGIN:
        state["recent"] = np.zeros((), state["recent"].dtype)
    if action in (episodes.BEGIN, episodes.INSIDE, episodes.SETTLE):
        baseline.remember(state, window)
    if action == episodes.SETTLE:
        baseline.settle(state, window, latest)
    elif action == episodes.RETURN:
        baseline.go_back(state)
    if action >= episodes.END:
        state["run"] = 0


def _decide(
    state: Record, latest: Record, rules: Record, bins: Floats, last: int
) -> tuple[int, float]:
    window, episode = measure(bins), state["episode"]
    ratio, kind = baseline.weigh(state["reference"], state["centre"], window)
    if kind == ACTIVE:  # Traffic that has just started is normal once there is enough to fit.
        rules = np.array([rules])[0]
        rules["settle"] = min(rules["settle"], WARM_UP * len(state["bins"]))
    evidence = _evidence_of(state, rules, window, ratio, kind, last)
    action = episodes.decide(episode, evidence, rules)
    if episodes.is_telling(episode, evidence, rules, action):
        _portray(state, window, bins, kind)
    if action not in (episodes.NORMAL, episodes.LULL, episodes.END):
        state["unusual"] = episode["began"], last + 1
    _obey(state, latest, action, window, ratio)
    return action, evidence["highest"]


def close_window(state: Record, latest: Record, rules: Record, bins: Floats, last: int) -> None:
    """Judge the window that ends with bin `last`, and leave the result in the state's verdict.

    `latest` is the model's reference, and `bins` are those of the window that have data.
    """
    verdict = state["verdict"]
    if is_enough(len(bins), len(state["bins"])):
        action, ratio = _decide(state, latest, rules, bins, last)
    else:
        action, ratio = episodes.skip(state["episode"], rules, last), 0.0
    episodes.report(state["episode"], rules, action, ratio, verdict)
    verdict["signal"] = QUIET if verdict["signal"] == QUIET else CHANGE
    verdict["peak"] = verdict["usual"] = verdict["excess"] = 0
    baseline.show_band(state)
