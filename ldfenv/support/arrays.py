"""Array types, and the fixed point that keeps deficits exact."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Records = NDArray[np.void]
Stream = NDArray[np.uint64]

# Inside kernels, requirements, payoffs and deficits are whole numbers of billionths ("ticks"). They are held
# in float64, which is exact up to a deficit of nine million and past that rounds rather than overflows.
TICKS = 1e9


def to_ticks(values: ArrayLike) -> FloatArray:
    return np.rint(np.asarray(values, dtype=np.float64) * TICKS)
