"""Names for the array types that the packages pass around, and records in another layout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# A structured array, and one element of it. NumPy's types cannot name the fields.
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any


def converted(old: Records, layout: np.dtype[Any]) -> Records:
    """Records in another layout. Fields of the same name and type are copied, and others are 0."""
    new = np.zeros(old.shape, layout)
    for name in set(layout.names or ()) & set(old.dtype.names or ()):
        if layout[name] == old.dtype[name]:
            new[name] = old[name]
        elif layout[name].names and old.dtype[name].names:
            new[name] = converted(old[name], layout[name])
    return new


def without(layout: np.dtype[Any], *names: str) -> np.dtype[Any]:
    """A layout as it was before these fields were added, to it or to a record within it."""
    kept = [(name, layout[name]) for name in layout.names or () if name not in names]
    return np.dtype([(name, without(x, *names) if x.names else x) for name, x in kept])
