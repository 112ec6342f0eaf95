"""Judges every bin of a finished series, given the bins after it too."""

import numpy as np
from scipy.ndimage import find_objects, label

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.calibration import score_of
from tocsin_detectors.contract import DOWN, UP
from tocsin_detectors.mmpp import chain
from tocsin_detectors.mmpp.episodes import DWARFED
from tocsin_detectors.mmpp.gibbs import CREDIBLE
from tocsin_detectors.mmpp.training import Pass, Training

# An episode is a stretch that is likelier an event than not, bridging dips down to this.
_BRIDGED = 0.3
_MILD, _CLEAR = 1.0, 3.0  # normal scores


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
            if likely.any():
                bins = _core(stretch, np.where(likely, signal * deviation[stretch], -np.inf))
                verdicts["score"][bins] = score_of(max(strength[bins].max(), 1.0))
                _describe(verdicts, training, bins, signal, excess_draws)
    _mark_new_normals(verdicts, training.setup.settle)
    return verdicts


def _core(stretch: slice, deviation: Floats) -> slice:
    """Mild bins just before or after a far larger departure are not part of it."""
    largest = deviation.max()
    core = np.flatnonzero(deviation >= min(max(largest / DWARFED - 1, _MILD), _CLEAR, largest))
    return slice(stretch.start + core[0], stretch.start + core[-1] + 1)


def _mark_new_normals(verdicts: Records, settle: int) -> None:
    """Move each mark to the bin after its episode, which smoothing may have shifted."""
    firing = verdicts["signal"] != 0
    afters = np.flatnonzero(firing[:-1] & ~firing[1:]) + 1
    for at in np.flatnonzero(verdicts["settled"]):
        verdicts["settled"][afters[np.abs(afters - at) < settle / 4]] = True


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
