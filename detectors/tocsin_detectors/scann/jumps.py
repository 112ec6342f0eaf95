"""What is expected of the features while an episode keeps their levels from being followed.

The older the levels, the more of a departure is put down to drift, until any would be. So a feature
that has jumped is displaced until it comes half of the way back, and may meanwhile drift only as
far as the other features imply.
"""

import numpy as np

from tocsin_detectors.arrays import Bools, Floats, Ints, Records
from tocsin_detectors.scann.levels import Drift, follow, implied

# One for each feature.
JUMP = np.dtype(
    [
        ("size", "<f8"),  # with its sign; 0 if it has made none in this episode
        ("plateau", "<f8"),  # its recent mean while it was displaced
        ("previous", "<f8"),  # its latest reading
    ]
)

_PLATEAU_MEMORY = 4  # bins: enough to steady the noise, and too few to lag behind a daily cycle


def note_moves(jumps: Records, values: Floats, drift: Drift) -> None:
    """A wild move is a new jump, unless it could be the way back from the last."""
    moves = values - jumps["previous"]
    is_new = np.abs(moves) > np.maximum(drift.wild, 2 * np.abs(jumps["size"]))
    jumps["size"][is_new], jumps["plateau"][is_new] = moves[is_new], values[is_new]
    np.copyto(jumps["previous"], values, where=~np.isnan(values))


def follow_plateaus(jumps: Records, values: Floats, displaced: Bools) -> None:
    jumps["plateau"][displaced] += (values - jumps["plateau"])[displaced] / _PLATEAU_MEMORY


def residuals_of(
    jumps: Records, tracks: Records, index: Ints, values: Floats, drift: Drift
) -> tuple[Floats, Bools]:
    """One bin's residuals, and which features are displaced. It changes no argument."""
    side, half = np.sign(jumps["size"]), np.abs(jumps["size"]) / 2
    displaced, usual = side * (jumps["plateau"] - values) < half, values
    while displaced.any():
        filled = implied(tracks, index[0], np.where(displaced, np.nan, values), drift)
        is_back = displaced & (side * (values - filled) < half)
        if not is_back.any():
            usual = np.where(displaced, filled, values)
            break
        displaced &= ~is_back
    return follow(tracks.copy(), index, usual[None], drift, True)[0] + (values - usual), displaced
