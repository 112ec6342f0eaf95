"""Which edge or node of a network each reading belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tocsin_detectors.arrays import Bools, Ints
from tocsin_detectors.traffic import NONE

MAX_NODE_NAME_BYTES = 256
SOURCE, TARGET, VIA, LAYER = range(4)


@dataclass(frozen=True)
class Links:
    names: Sequence[str]  # of nodes and layers
    # One row per reading: its source, target, via and layer, as positions in `names` or NONE.
    keys: NDArray[np.int32]

    def __getitem__(self, chosen: slice | Ints | Bools) -> "Links":
        """The links of some readings, with only the names that those use."""
        used, keys = np.unique(self.keys[chosen], return_inverse=True)
        unnamed = int(np.count_nonzero(used == NONE))
        names = [self.names[place] for place in used[unnamed:].tolist()]
        return Links(names, (keys.reshape(-1, 4) - unnamed).astype(np.int32))

    def followed_by(self, other: "Links") -> "Links":
        places = {name: at for at, name in enumerate(self.names)}
        numbers = np.array([*(places.setdefault(x, len(places)) for x in other.names), NONE])
        return Links(list(places), np.vstack([self.keys, numbers[other.keys]]).astype(np.int32))
