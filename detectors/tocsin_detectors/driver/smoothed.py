"""Passes events that were found in hindsight through the policy."""

import math
from itertools import pairwise

import numpy as np

from tocsin_detectors.arrays import Records
from tocsin_detectors.baseline import progress
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.policy.evidence import EVIDENCE, observe, offer

# A bin, and the whole event that it is part of, if any.
SMOOTHED = np.dtype(
    [
        *((name, "f8") for name in ("observed", "expected", "swing")),
        *((name, "f8") for name in ("ratio", "distance", "departure")),
        *((name, "i8") for name in ("signal", "began")),
    ]
)
_OF_BASELINE = [name for name, _ in progress.VERDICT_FIELDS]
_FINAL = ["latest", "peak", "usual", "excess", *_OF_BASELINE]


def judge_smoothed(bins: Records, first: int, live: Records, rules: Records) -> Records:
    """Each bin of an episode has its final verdict. `live` are those of the forward pass."""
    verdicts = np.zeros_like(live)
    _apply_policy(bins, first, rules, np.zeros(1, EPISODE), np.zeros(1, EVIDENCE), verdicts)
    for name in ("expected", "lower", "upper", "is_total", *_OF_BASELINE):
        verdicts[name] = live[name]
    for start, stop in pairwise([*np.flatnonzero(verdicts["opens"]), len(verdicts)]):
        last = start + np.flatnonzero(verdicts["signal"][start:stop])[-1]
        end = verdicts["latest"][last] + 1 - first
        verdicts["severity"][start:end] = max(
            verdicts["severity"][start], live["severity"][start:end].max()
        )
        for name in _FINAL:
            verdicts[name][start:end] = verdicts[name][last]
        if not verdicts["settled"][last + 1 : last + 2].any():
            verdicts["signal"][end:stop] = QUIET  # the lull that ended it
    return verdicts


@kernel
def _apply_policy(
    bins: Records,
    first: int,
    all_rules: Records,
    states: Records,
    scratch: Records,
    verdicts: Records,
) -> None:
    """Each bin of an event is as far out as the whole, and any other is plainly normal."""
    rules, episode, evidence, settled = all_rules[0], states[0], scratch[0], first - 1
    for at in range(len(bins)):
        each, index = bins[at], first + at
        if math.isnan(each.observed):
            episodes.report(episode, rules, episodes.skip(episode, rules, index), 0.0, verdicts[at])
            continue
        signal = each.signal if each.began > settled else QUIET
        distance, along = each.distance * abs(signal), float(signal * episode.signal)
        observe(evidence, rules, index, each.observed, each.expected, 0.0, distance, signal, along)
        evidence.size = math.inf if signal != QUIET else 0.0
        if signal != QUIET:
            offer(
                evidence, rules, episode, each.ratio, signal, 0, index, each.departure, each.swing
            )
            if evidence.highest < 1 and signal != rules.muted:  # It is too small.
                evidence.distance = evidence.along = 0.0
        action = episodes.decide(episode, evidence, rules)
        episodes.report(episode, rules, action, evidence.highest, verdicts[at])
        settled = index if action == episodes.SETTLE else settled
