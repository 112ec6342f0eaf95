"""Sets the chain's entry probabilities and the one-bin limits from the budget."""

import math

from scipy.special import ndtri

from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.calibration import Tail, excursion_peaks, tail_limit
from tocsin_detectors.mmpp import chain
from tocsin_detectors.mmpp.training import Training

# The part of the budget that lone spikes get. Sustained events get the rest.
_SPIKE_SHARE = 0.3
# Evidence is a sum of bounded steps, so its tail is exponential and what lies beyond is events.
_EVIDENCE_TAIL = Tail(shape_doubt=0.06, scale=1.0, scale_doubt=0.3, event_share=0.15)
_SPIKE_TAIL = Tail(shape=-0.05, shape_doubt=0.2, scale=0.4, scale_doubt=0.7, event_share=0.01)
# Under a model that is exactly right, evidence passes h at least e^-(h + this) times a bin.
_OVERSHOOT = 3.5
_EVIDENCE_RANGE = (2.0, 60.0)
# With this entry probability, only clear events are kept out of the tail of lone spikes.
_CLEAR_ENTRY = 1e-4


def calibrate(
    parameters: Records, training: Training, ratios: tuple[Floats, Floats], deviations: Floats
) -> None:
    setup, seen, stay = training.setup, training.seen, training.stay
    # A direction that is muted is still tracked, at the same rate.
    sides = 2 if setup.direction == "both" else 1
    rate = min(setup.false_alarms / sides / seen.mean(), 0.1)
    sustained, lone = rate * (1 - _SPIKE_SHARE), rate * _SPIKE_SHARE
    more, fewer = chain.smooth(*ratios, _CLEAR_ENTRY, _CLEAR_ENTRY, stay)
    deviations = deviations[seen & (more + fewer < 0.5)]
    lowest, highest = _EVIDENCE_RANGE
    for ratio, sign, entry, spike in (
        (ratios[0], 1, "enter_more", "spike_up"),
        (ratios[1], -1, "enter_fewer", "spike_down"),
    ):
        peaks = excursion_peaks(chain.log_evidence(ratio, stay)[seen], 0.0)
        limit = tail_limit(peaks, int(seen.sum()), sustained, _EVIDENCE_TAIL)
        limit = max(limit, -math.log(sustained) - _OVERSHOOT, lowest)
        parameters[entry] = math.exp(-min(limit, highest))
        limit = tail_limit(sign * deviations, len(deviations), lone, _SPIKE_TAIL)
        parameters[spike] = max(limit, -ndtri(lone))
