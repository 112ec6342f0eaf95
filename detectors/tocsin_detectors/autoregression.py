"""Noise with a memory, for simulations. SciPy's filter takes half a second to import."""

from tocsin_detectors.arrays import Floats
from tocsin_detectors.compiled import kernel


@kernel
def autoregress(shocks: Floats, memory: float) -> Floats:
    """Each value is its shock plus a share of the value before.

    >>> import numpy as np
    >>> autoregress(np.array([8.0, 0, 1]), 0.5).tolist()
    [8.0, 4.0, 3.0]
    """
    values = shocks.copy()
    for at in range(1, len(values)):
        values[at] += memory * values[at - 1]
    return values
