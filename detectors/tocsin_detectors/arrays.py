"""Names for the array types that the packages pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# A structured array, and one element of it. NumPy's types cannot name the fields.
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
