"""The hidden chain of "no event", "more" and "fewer".

The forward filter is kept as the odds of each event state against "no event".
"""

import math

import numpy as np

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel

# The chance that a normal bin looks like an event's. It caps what one bin can prove, so that
# heavy-tailed noise is not taken for an event. Lone spikes have a limit of their own.
STRAY_IN_NORMAL = 0.02
# The chance that an event's bin looks normal, so that one such bin does not split the event.
STRAY_IN_EVENT = 0.03


@kernel
def robust_ratio(log_ratio: float) -> float:
    """A likelihood ratio of event to normal, allowing for stray bins in both."""
    ratio = math.exp(min(log_ratio, 50.0))
    event = (1 - STRAY_IN_EVENT) * ratio + STRAY_IN_EVENT
    return event / (1 - STRAY_IN_NORMAL + STRAY_IN_NORMAL * ratio)


@kernel
def predict(
    more: float, fewer: float, enter_more: float, enter_fewer: float, stay: float
) -> tuple[float, float]:
    """The odds one bin later, before its count is seen."""
    normal = 1 - enter_more - enter_fewer + (1 - stay) * (more + fewer)
    return (enter_more + stay * more) / normal, (enter_fewer + stay * fewer) / normal


@kernel
def forward_odds(
    more_ratio: Floats, fewer_ratio: Floats, enter_more: float, enter_fewer: float, stay: float
) -> tuple[Floats, Floats]:
    """The odds of "more" and of "fewer" in each bin, given the bins up to it."""
    more, fewer = np.empty(len(more_ratio)), np.empty(len(more_ratio))
    up = down = 0.0
    for at in range(len(more)):
        up, down = predict(up, down, enter_more, enter_fewer, stay)
        up, down = up * more_ratio[at], down * fewer_ratio[at]
        more[at], fewer[at] = up, down
    return more, fewer


@kernel
def smooth(
    more_ratio: Floats, fewer_ratio: Floats, enter_more: float, enter_fewer: float, stay: float
) -> tuple[Floats, Floats]:
    """The probabilities of "more" and of "fewer" in each bin, given every bin."""
    more, fewer = forward_odds(more_ratio, fewer_ratio, enter_more, enter_fewer, stay)
    # Backwards, `up` and `down` are the likelihood of all later bins relative to "no event".
    up = down = 1.0
    for at in range(len(more) - 1, -1, -1):
        total = 1 + more[at] * up + fewer[at] * down
        more[at], fewer[at] = more[at] * up / total, fewer[at] * down / total
        up, down = up * more_ratio[at], down * fewer_ratio[at]
        normal = 1 - enter_more - enter_fewer + enter_more * up + enter_fewer * down
        up, down = (1 - stay + stay * up) / normal, (1 - stay + stay * down) / normal
    return more, fewer
