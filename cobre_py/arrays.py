"""Names for the array types used everywhere."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def ints(values: Any) -> Ints:
    """An index array, of integer type even when it is empty."""
    return np.asarray(values, dtype=np.int64)


def floats(values: Any) -> Floats:
    """A real array in which None becomes NaN."""
    return np.asarray(values, dtype=np.float64)
