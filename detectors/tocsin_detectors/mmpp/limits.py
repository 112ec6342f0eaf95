"""Sets the chain's entry probabilities and the one-bin limits from the budget."""

import math

import numpy as np
from scipy.special import ndtri

from tocsin_detectors.arrays import Bools, Floats, Records
from tocsin_detectors.mmpp import chain
from tocsin_detectors.mmpp.training import Pass, Training
from tocsin_detectors.policy.limits import Tail, excursion_peaks, tail_limit
from tocsin_detectors.policy.rules import everyday_range

# The part of the budget that lone spikes get. Sustained events get the rest.
_SPIKE_SHARE = 0.3
# Evidence is a sum of bounded steps, so its tail is exponential and what lies beyond is events.
_EVIDENCE_TAIL = Tail(shape_sd=0.06, scale=1.0, scale_sd=0.3, event_share=0.15)
_SPIKE_TAIL = Tail(shape=-0.05, shape_sd=0.2, scale=0.4, scale_sd=0.7, event_share=0.01)
# Under a model that is exactly right, evidence passes h at least e^-(h + this) times a bin.
_OVERSHOOT = 3.5
_EVIDENCE_RANGE = (2.0, 60.0)
# With this entry probability, only clear events are kept out of the tail of lone spikes.
_CLEAR_ENTRY = 1e-4
# A rehearsal is long enough for a few false alarms, within reason. A model is known only as well
# as its history shows it, so there is no gain in rehearsing for much longer than that.
_REHEARSED_ALARMS, _REHEARSED_BINS, _REHEARSED_HISTORIES = 4, (2000, 60_000), 2
_REHEARSED_TAIL = Tail(shape_sd=0.15, scale=1.0, scale_sd=0.5, event_share=0.0)
_NEGLIGIBLE_WANDER = 0.01  # as a share of a bin's own variance
# An event is sized by its mean since its onset, which is about half of its height.
_MEAN_OF_PEAK = 0.5


def swing_of(profile: Floats) -> float:
    """The everyday range that the size gate goes by."""
    return _MEAN_OF_PEAK * everyday_range(profile)


def calibrate(parameters: Records, training: Training, shape: Floats, run: Pass, seed: int) -> None:
    """Fill in the limits, from a run of the filter over the history with this profile."""
    setup, seen, stay = training.setup, training.seen, training.stay
    # A direction that is muted is still tracked, at the same rate.
    sides = 2 if setup.direction == "both" else 1
    rate = min(setup.false_alarms / sides / seen.mean(), 0.1)
    sustained, lone = rate * (1 - _SPIKE_SHARE), rate * _SPIKE_SHARE
    clear = training.event_probability(run, _CLEAR_ENTRY) >= 0.5
    # Whole counts tie, and a tail fitted to a few crowded steps comes out far too heavy.
    step = 1 / np.sqrt(np.maximum(training.counts, 1) * max(parameters["unit"][0], 1))
    dither = step * np.random.default_rng(seed).uniform(-0.5, 0.5, len(step))
    deviations = (run.traces["deviation"] + dither)[seen & ~clear]

    def evidence_limit(ratio: Floats, counted: Bools, tail: Tail) -> float:
        peaks = excursion_peaks(chain.log_evidence(ratio, stay)[counted], 0.0)
        return tail_limit(peaks, int(counted.sum()), sustained, tail)

    limits = np.array([evidence_limit(ratio, seen, _EVIDENCE_TAIL) for ratio in run.ratios])
    # In the history, the wander's rare long swings look like events. In a rehearsal, none is.
    [given] = parameters
    scatter = given["unit"] / math.exp(given["level"]) + given["white"]
    if given["wander"] + given["slight"] > _NEGLIGIBLE_WANDER * scatter:
        wanted = min(_REHEARSED_ALARMS / sustained, _REHEARSED_HISTORIES * len(seen))
        length = int(np.clip(wanted, *_REHEARSED_BINS))
        ratios = training.rehearse(shape, parameters, length, seed).ratios
        rehearsed = [
            evidence_limit(each, np.ones(length, bool), _REHEARSED_TAIL) for each in ratios
        ]
        limits = np.maximum(limits, rehearsed)
    limits = np.clip(np.maximum(limits, -math.log(sustained) - _OVERSHOOT), *_EVIDENCE_RANGE)
    parameters["enter_more"], parameters["enter_fewer"] = np.exp(-limits)
    highest = getattr(setup.options, "spike_limit", None) or math.inf
    for sign, name in ((1, "spike_up"), (-1, "spike_down")):
        limit = tail_limit(sign * deviations, len(deviations), lone, _SPIKE_TAIL)
        parameters[name] = min(max(limit, -ndtri(lone)), highest)
