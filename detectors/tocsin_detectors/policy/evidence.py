"""What a detector tells the policy of one decision."""

import math

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET

# Distances are in units of the limit that one bin must pass alone, and are about 0 in a normal bin.
EVIDENCE = np.dtype(
    [
        # The bin, from `observe`.
        ("index", "i8"),  # of the decision's last bin
        ("observed", "f8"),  # NaN if no one number stands for the bin
        ("expected", "f8"),
        ("distance", "f8"),  # from normal
        ("side", "i8"),  # which way that is: UP, DOWN or CHANGE
        ("along", "f8"),  # its part in the direction of the open episode; negative if against it
        ("size", "f8"),  # its departure over the size gate
        ("base", "f8"),  # the expected value that a gate in percent is a share of
        # The strongest statistic that could open an episode, from `offer`.
        ("ratio", "f8"),  # to its limit, or to the size gate if that is less
        ("signal", "i8"),
        ("kind", "i8"),  # the detector's own number for it
        ("began", "i8"),
        ("departure", "f8"),  # its mean since then, in the stream's units
        ("highest", "f8"),  # the highest ratio that is not muted, which makes the score
        # While `may_return`, the detector sets this after its offers: how far the strongest is
        # from the former normal, over how far it is from the present one.
        ("former", "f8"),
        # A detector that knows better may also set these after its offers.
        ("peak", "f8"),  # the furthest bin since `began`
        ("usual", "f8"),  # and what was expected there
        ("clarity", "f8"),  # how much of a change the bin could show, against a usual one
        ("is_running_away", "?"),  # the open episode still grows, so it is no normal to settle on
    ]
)

DRIFT = 1  # the kind of an offer that says that the baseline has followed the event
FURTHEST = 1e30  # of distances, so that sums of them fit in single precision
# A departure that took longer than this many patiences to build up must be twice as large. Most
# false alarms on real metrics are a day that drifts a little from its usual course.
_GRADUAL, _GRADUAL_GATE = 4, 2.0
# In a quiet hour it is enough to triple or to fall to a third, down to a fifth of that share.
_THREEFOLD, _QUIETEST = 2 / 3, 0.2


@kernel
def size_gate(rules: Record, observed: float, expected: float, swing: float) -> float:
    """The least departure that is worth an alarm. `swing` is the everyday range."""
    auto = rules.of_range * swing
    if observed >= 0 and expected >= 0:
        auto = min(auto, max(_THREEFOLD * max(observed, expected), _QUIETEST * auto))
    return float(rules.least + rules.of_expected * abs(expected) + auto)


@kernel
def observe(
    evidence: Record,
    rules: Record,
    index: int,
    observed: float,
    expected: float,
    swing: float,
    distance: float,
    side: int,
    along: float,
) -> None:
    """Start a decision. `swing` is the everyday range; with 0, `auto` holds nothing back."""
    evidence.index, evidence.observed, evidence.expected = index, observed, expected
    evidence.distance, evidence.side = min(distance, FURTHEST), side
    evidence.along = min(max(along, -FURTHEST), FURTHEST)
    evidence.size = _over(observed - expected, size_gate(rules, observed, expected, swing))
    evidence.ratio = evidence.highest = 0.0
    evidence.clarity = 1.0
    evidence.signal, evidence.former, evidence.base = QUIET, math.inf, expected
    evidence.peak, evidence.usual, evidence.is_running_away = observed, expected, False


@kernel
def gate_on(evidence: Record, rules: Record, observed: float, expected: float) -> None:
    """Gate the bin, and the offers that follow, on one part of it, such as a network's edge."""
    evidence.base = expected
    evidence.size = _over(observed - expected, size_gate(rules, observed, expected, 0.0))


@kernel
def offer(
    evidence: Record,
    rules: Record,
    episode: Record,
    ratio: float,
    signal: int,
    kind: int,
    began: int,
    departure: float,
    swing: float,
) -> None:
    """Put forward one statistic, as a ratio to its limit. A NaN `departure` passes any gate."""
    if evidence.index - began > _GRADUAL * rules.patience * rules.stride:
        swing *= _GRADUAL_GATE
    gate = size_gate(rules, evidence.base + departure, evidence.base, swing)
    ratio, is_muted = min(ratio, _over(departure, gate)), signal == rules.muted
    if not is_muted:
        evidence.highest = max(evidence.highest, ratio)
    if ratio < 1 or signal == episode.signal:
        return
    # A muted event must not hide a wanted one, however much stronger it is.
    was_muted = evidence.signal == rules.muted
    if evidence.signal == QUIET or (was_muted if was_muted != is_muted else ratio > evidence.ratio):
        evidence.ratio, evidence.signal, evidence.kind = ratio, signal, kind
        evidence.began, evidence.departure = began, departure


@kernel
def _over(departure: float, gate: float) -> float:
    return abs(departure) / gate if gate > 0 and not math.isnan(departure) else math.inf


@kernel
def score_of(ratio: float) -> float:
    """A score in [0, 1] from a statistic over its limit: 0.5 at the limit, 0.94 at twice that."""
    return 1 - 1 / (1 + min(max(ratio, 0.0), 1e50) ** 4)


def ratio_of(score: float) -> float:
    """Undoes `score_of`, for the scores that a stream's history keeps."""
    return math.pow(score / max(1 - score, 1e-8), 0.25)
