"""Judges every bin of a finished series, given the bins after it too."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.baseline import progress
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import DOWN, QUIET, UP
from tocsin_detectors.mmpp import chain
from tocsin_detectors.mmpp.forward import DWARFED
from tocsin_detectors.mmpp.gibbs import CREDIBLE
from tocsin_detectors.mmpp.training import Pass, Training
from tocsin_detectors.policy import episodes
from tocsin_detectors.policy.episodes import EPISODE
from tocsin_detectors.policy.evidence import EVIDENCE, observe, offer
from tocsin_detectors.policy.rules import rules_of

# An episode is a stretch that is likelier an event than not, bridging dips down to this.
_BRIDGED = 0.3
_MILD, _CLEAR = 1.0, 3.0  # normal scores
_FINAL = (
    *("latest", "peak", "usual", "excess", "excess_low", "excess_high"),
    *(name for name, _ in progress.VERDICT_FIELDS),
)
_SMOOTHED = np.dtype(
    [
        *((name, "f8") for name in ("observed", "expected", "ratio", "distance", "departure")),
        *((name, "i8") for name in ("signal", "began")),
    ]
)


def judge_in_hindsight(
    training: Training, run: Pass, parameters: Records, excess_draws: Floats | None
) -> Records:
    """Smooth a run of the filter. `excess_draws`, by draw and bin, give credible intervals."""
    ratios, deviation, stay = run.ratios, run.traces["deviation"], training.stay
    entries = [float(parameters[name][0]) for name in ("enter_more", "enter_fewer")]
    spikes = [deviation / parameters["spike_up"], -deviation / parameters["spike_down"]]
    strengths = []
    for ratio, entry, spike in zip(ratios, entries, spikes, strict=True):
        strengths.append(np.maximum(chain.log_evidence(ratio, stay) / -np.log(entry), spike))
        ratio[spike >= 1] = 3 / (entry * (1 - stay))
    probabilities = chain.smooth(*ratios, entries[0], entries[1], stay)

    bins = np.zeros(len(deviation), _SMOOTHED)
    bins["observed"], bins["expected"] = training.series.value, run.verdicts["expected"]
    for signal, probability, strength in zip((UP, DOWN), probabilities, strengths, strict=True):
        for (stretch,) in find_objects(label(probability > _BRIDGED)[0]):
            likely = (probability[stretch] > 0.5) & training.seen[stretch]
            if likely.any():
                core = _core(stretch, np.where(likely, signal * deviation[stretch], -np.inf))
                event = bins[core]
                event["signal"], event["began"] = signal, training.series.first + core.start
                event["ratio"] = max(strength[core].max(), 1.0)
                event["departure"] = np.nanmean(event["observed"] - event["expected"])
                event["distance"] = max(spikes[signal == DOWN][core].max(), 1.0)
    swing = float(parameters["everyday_range"][0]) * np.exp(float(parameters["level"][0]))
    verdicts, rules = np.zeros_like(run.verdicts), rules_of(training.setup)
    scratch = np.zeros(1, EPISODE), np.zeros(1, EVIDENCE)
    _apply_policy(bins, training.series.first, swing, rules, *scratch, verdicts)
    for name, _ in progress.VERDICT_FIELDS:
        verdicts[name] = run.verdicts[name]
    _fill_episodes(verdicts, training.series.first, excess_draws)
    for name in ("expected", "lower", "upper"):
        verdicts[name] = run.verdicts[name]
    for signal, probability in zip((UP, DOWN), probabilities, strict=True):
        if signal != rules["muted"][0]:
            verdicts["score"] = np.maximum(verdicts["score"], np.minimum(probability, 0.49))
    return verdicts


@kernel
def _apply_policy(
    bins: Records,
    first: int,
    swing: float,
    all_rules: Records,
    states: Records,
    scratch: Records,
    verdicts: Records,
) -> None:
    """Each bin of a smoothed event is as far out as the whole, and any other is plainly normal."""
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
            offer(evidence, rules, episode, each.ratio, signal, 0, index, each.departure, swing)
            if evidence.highest < 1 and signal != rules.muted:  # It is too small.
                evidence.distance = evidence.along = 0.0
        action = episodes.decide(episode, evidence, rules)
        episodes.report(episode, rules, action, evidence.highest, verdicts[at])
        settled = index if action == episodes.SETTLE else settled


def _core(stretch: slice, deviation: Floats) -> slice:
    """Mild bins just before or after a far larger departure are not part of it."""
    largest = deviation.max()
    core = np.flatnonzero(deviation >= min(max(largest / DWARFED - 1, _MILD), _CLEAR, largest))
    return slice(stretch.start + core[0], stretch.start + core[-1] + 1)


def _fill_episodes(verdicts: Records, first: int, excess_draws: Floats | None) -> None:
    """Give each bin of an episode its final verdict, and none to the lull that ended it."""
    opens = np.flatnonzero(verdicts["opens"])
    for start, stop in pairwise([*opens, len(verdicts)]):
        firing = start + np.flatnonzero(verdicts["signal"][start:stop])
        final = verdicts[firing[-1]].copy()
        bins = slice(start, final["latest"] + 1 - first)
        if excess_draws is not None:
            totals = excess_draws[:, final["began"] - first : bins.stop].sum(axis=1)
            final["excess"] = totals.mean()
            final["excess_low"], final["excess_high"] = np.quantile(totals, CREDIBLE)
        for name in _FINAL:
            verdicts[name][bins] = final[name]
        if not verdicts["settled"][firing[-1] + 1 : firing[-1] + 2].any():
            verdicts["signal"][bins.stop : stop] = QUIET
