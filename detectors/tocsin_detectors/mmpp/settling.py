"""Makes a lasting change the new normal, and undoes that if the old normal soon returns."""

import math

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import QUIET, UP
from tocsin_detectors.mmpp import baseline as normal
from tocsin_detectors.mmpp import episodes, laws

# A new normal starts out known to about 10%.
SETTLED_VARIANCE = 0.01
# In units of the time to settle: the pause (a quiet night, say) that does not interrupt a change,
_PAUSE = 0.4
# and how long the old normal is remembered.
_REMEMBERED = 3
# Episodes that fill less than this share of the time are separate events, and not one change.
_BUSY = 0.2
# A count within this many normal scores of a level fits it.
_FITS = 3.0


@kernel
def _restart(state: Record, parameters: Record, level: float, index: int) -> None:
    normal.restart(state.baseline, level, SETTLED_VARIANCE, parameters.wander)
    state.baseline.more_odds = state.baseline.fewer_odds = 0.0
    state.settled_at, state.has_settled, state.change_signal = index, True, QUIET
    episodes.end(state)


@kernel
def settle_if_lasting(
    state: Record,
    parameters: Record,
    index: int,
    count: float,
    shape: float,
    settle: int,
    opens: bool,
) -> bool:
    """Follow one bin of an episode. True if the change has now lasted `settle` bins.

    The bin that `opens` an episode never settles it, or nobody would hear of it.
    """
    pause = index - state.change_latest
    fitful = opens and state.change_busy < _BUSY * (index - state.change_began)
    state.change_busy += 1 if opens else pause
    if state.signal != state.change_signal or pause > _PAUSE * settle or fitful:
        state.change_signal, state.change_count, state.change_profile = state.signal, 0.0, 0.0
        state.change_began = (state.more if state.signal == UP else state.fewer).began
        state.change_busy = index + 1 - state.change_began
    keep = 1 - min(4 / settle, 1.0)
    state.change_count = keep * state.change_count + count
    state.change_profile = keep * state.change_profile + shape
    state.change_latest = index
    if opens or index - state.change_began < settle:
        return False
    state.former_level, state.former_bins = state.baseline.level, _REMEMBERED * settle
    _restart(state, parameters, math.log((state.change_count + 0.5) / state.change_profile), index)
    return True


@kernel
def return_if_recovered(
    state: Record, parameters: Record, index: int, count: float, shape: float, unit: float
) -> None:
    """A count that starts an episode is no news if it fits the normal that was just left."""
    if index - state.settled_at < state.former_bins:
        former = shape * math.exp(state.former_level)
        spread = parameters.white + parameters.wander + SETTLED_VARIANCE
        towards = (former > state.baseline.mean) == (state.signal == UP)
        if towards and laws.log_likelihood(count, former, unit, spread)[1] < _FITS**2 / 2:
            state.former_bins = 0
            _restart(state, parameters, state.former_level, index)
