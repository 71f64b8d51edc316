"""What a learned policy sees of each user. Training and the shipped policies both compute it here.

Policy files depend on these exact inputs: a change takes a new format version.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.jit import inlined, kernel

Float32Array = NDArray[np.float32]

COUNTS = {"deficits": 7, "history": 9}


@inlined
def _signed_log(x: float) -> float:
    return math.copysign(math.log(1 + abs(x)), x)


@inlined
def describe_users(seen: FloatArray, unit: float, classes: IntArray, sums: FloatArray, out: Float32Array) -> None:
    """Fill `out`, shape (users, features), from deficits in multiples of `unit` and any history after them.

    Nothing is clipped without a twin that is not: the rank and the distance from the mean keep the order
    of deficits however large they are. `sums` is scratch space, an entry for each class.
    """
    n, total, greatest = len(out), 0.0, 0.0
    for group in range(len(sums)):
        sums[group] = 0.0
    for user in range(n):
        sums[classes[user]] += seen[user] / unit
        total += seen[user] / unit
        greatest = max(greatest, seen[user] / unit)
    for user in range(n):
        deficit, below = seen[user] / unit, 0
        owed = max(deficit, 0.0)
        for other in range(n):
            below += np.int64(seen[other] < seen[user]) - np.int64(seen[other] > seen[user])
        out[user, 0] = 0.5 * math.log(1 + owed)
        out[user, 1] = 2 * owed / (1 + greatest) - 1
        out[user, 2] = 2 * min(owed, 1.0) - 1
        out[user, 3] = 0.5 * min(owed, 4.0) - 1
        out[user, 4] = below / n
        out[user, 5] = 0.5 * _signed_log(deficit - total / n)
        out[user, 6] = 0.5 * _signed_log(sums[classes[user]] - total / len(sums)) if len(sums) < n else 0.0
        if out.shape[1] > 7:
            out[user, 7] = 2.0 * (seen[n + user] == 0)
            out[user, 8] = 1 / (1 + abs(seen[n + user]))


def describe_batch(observations: FloatArray, unit: float, classes: IntArray) -> Float32Array:
    n = len(classes)
    out = np.empty((len(observations), n, COUNTS["history" if observations.shape[1] > n else "deficits"]), np.float32)
    _describe_each(np.ascontiguousarray(observations, np.float64), unit, classes, np.empty(classes.max() + 1), out)
    return out


@kernel
def _describe_each(observations: FloatArray, unit: float, classes: IntArray, sums: FloatArray, out: Float32Array) -> None:
    for row in range(len(out)):
        describe_users(observations[row], unit, classes, sums, out[row])
