"""Judges every bin of a finished series, given the bins after it too."""

import numpy as np
from scipy.ndimage import find_objects, label

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.calibration import score_of
from tocsin_detectors.contract import DOWN, UP
from tocsin_detectors.mmpp import chain, limits
from tocsin_detectors.mmpp.gibbs import CREDIBLE
from tocsin_detectors.mmpp.training import Pass, Training

# An episode is a stretch that is likelier an event than not, bridging dips down to this.
_BRIDGED = 0.3
_LARGEST_ENTRY = 0.1


def judge_in_hindsight(
    training: Training, run: Pass, parameters: Records, excess_draws: Floats | None
) -> Records:
    """`run` left the history's events out of its baseline. `excess_draws` is by draw and bin."""
    ratios, deviation, stay = run.ratios, run.traces["deviation"], training.stay
    limits.calibrate(parameters, training, ratios, deviation)
    entries = [float(parameters[name][0]) for name in ("enter_more", "enter_fewer")]
    spikes = [deviation / parameters["spike_up"], -deviation / parameters["spike_down"]]
    strengths = []
    for ratio, entry, spike in zip(ratios, entries, spikes, strict=True):
        strengths.append(np.maximum(chain.log_evidence(ratio, stay) / -np.log(entry), spike))
        ratio[spike >= 1] = 3 / entry
    # A whole event pays for leaving too, which the live limit has not yet charged it.
    enter_more, enter_fewer = (min(entry / (1 - stay), _LARGEST_ENTRY) for entry in entries)
    probabilities = chain.smooth(*ratios, enter_more, enter_fewer, stay)

    verdicts = np.zeros_like(run.verdicts)
    for name in ("expected", "lower", "upper", "settled"):
        verdicts[name] = run.verdicts[name]
    wanted = {"both": (UP, DOWN), "up": (UP,), "down": (DOWN,)}[training.setup.direction]
    for signal, probability, strength in zip((UP, DOWN), probabilities, strengths, strict=True):
        if signal not in wanted:
            continue
        verdicts["score"] = np.maximum(verdicts["score"], np.minimum(probability, 0.5))
        for (stretch,) in find_objects(label(probability > _BRIDGED)[0]):
            likely = (probability[stretch] > 0.5) & training.seen[stretch]
            if len(core := stretch.start + np.flatnonzero(likely)):
                bins = slice(core[0], core[-1] + 1)
                verdicts["score"][bins] = score_of(max(strength[bins].max(), 1.0))
                _describe(verdicts, training, bins, signal, excess_draws)
    # An episode may stop a few bins short of the point at which its level became the new normal.
    for at in np.flatnonzero(run.verdicts["settled"]):
        recent = np.flatnonzero(
            verdicts["signal"][max(at - training.setup.settle // 2, 0) : at + 1]
        )
        if len(recent):
            last = max(at - training.setup.settle // 2, 0) + recent[-1]
            after = last + np.flatnonzero(verdicts["signal"][last:] == 0)
            verdicts["settled"][after[:1]] = True
    return verdicts


def _describe(
    verdicts: Records, training: Training, bins: slice, signal: int, excess_draws: Floats | None
) -> None:
    episode, counts = verdicts[bins], training.counts[bins]
    gaps = (counts - episode["expected"]) * training.seen[bins]
    peak, first = np.argmax(signal * gaps), training.series.first
    episode["signal"], episode["excess"] = signal, gaps.sum()
    episode["began"], episode["latest"] = first + bins.start, first + bins.stop - 1
    episode["peak"], episode["usual"] = counts[peak], episode["expected"][peak]
    if excess_draws is not None:
        totals = excess_draws[:, bins].sum(axis=1)
        episode["excess"] = totals.mean()
        episode["excess_low"], episode["excess_high"] = np.quantile(totals, CREDIBLE)
