"""What a learned policy sees of each user. Training and the shipped policies both compute it here.

Policy files depend on these exact inputs: a change takes a new format version.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ldfenv.simulator.state import since_failure_at
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, kernel

Float32Array = NDArray[np.float32]

LOG_DEFICIT, SHARE_OF_GREATEST, DEFICIT_TO_1, DEFICIT_TO_4, ABOVE_MEAN, RANK, CLASS_RANK = range(7)
FRACTION, SHIFTED_FRACTION, JUST_FAILED, RECENCY = range(7, 11)
COUNTS = {"deficits": 9, "history": 11}  # only a history has the last two

# Scores are continuous, so between two good priorities lies a thin band of poor ones. Large deficits move
# slowly relative to their size and can settle in such a band. A fast ripple in the inputs keeps them out.
BLUR, BLUR_FROM = 0.15, 15.0


@helper
def _signed_log(x: float) -> float:
    return math.copysign(math.log(1 + abs(x)), x)


@helper
def _wave(x: float) -> float:
    """A triangle wave of period 1, between -1 and 1."""
    return 4 * abs(x - np.floor(x) - 0.5) - 1


@helper
def _rank(values: FloatArray, value: float, tie: float) -> float:
    """From -1, below all the others, to 1."""
    balance = 0
    for i in range(len(values)):
        balance += int(values[i] < value - tie) - int(values[i] > value + tie)
    return balance / max(len(values) - 1, 1)


@helper
def describe_users(seen: FloatArray, unit: float, classes: IntArray, sums: FloatArray, out: Float32Array) -> None:
    """Fill `out`, shape (users, features), from deficits in multiples of `unit` and any history after them.

    The ranks, of the user and of its class, keep the exact order of deficits however large they are.
    `sums` is scratch space, an entry for each class.
    """
    n, total, greatest = len(out), 0.0, 0.0
    for group in range(len(sums)):
        sums[group] = 0.0
    for user in range(n):
        sums[classes[user]] += seen[user] / unit
        total += seen[user] / unit
        greatest = max(greatest, seen[user] / unit)
    blur = BLUR * max(1 - BLUR_FROM / max(greatest, 1.0), 0.0)
    for user in range(n):
        deficit = seen[user] / unit
        deficit *= 1 + blur * _wave(math.e * total + (math.pi + user) * deficit)
        owed = max(deficit, 0.0)
        out[user, LOG_DEFICIT] = 0.5 * math.log(1 + owed)
        out[user, SHARE_OF_GREATEST] = 2 * owed / (1 + greatest) - 1
        out[user, DEFICIT_TO_1] = 2 * min(owed, 1.0) - 1
        out[user, DEFICIT_TO_4] = 0.5 * min(owed, 4.0) - 1
        out[user, ABOVE_MEAN] = 0.5 * _signed_log(deficit - total / n)
        out[user, RANK] = _rank(seen[:n], seen[user], 1e-10 * unit)
        out[user, CLASS_RANK] = _rank(sums, sums[classes[user]], 1e-9) if len(sums) < n else 0.0
        # Payoffs come in whole units, so a small deficit's fractional part decides how much of one is wasted.
        fade = 1.5 * max(1 - owed / 8, 0.0)
        out[user, FRACTION] = fade * _wave(owed)
        out[user, SHIFTED_FRACTION] = fade * _wave(owed + 0.25)
        if out.shape[1] > JUST_FAILED:
            out[user, JUST_FAILED] = 2.0 * (seen[since_failure_at(n, user)] == 0)
            out[user, RECENCY] = 1 / (1 + abs(seen[since_failure_at(n, user)]))


def describe_batch(observations: FloatArray, unit: float, classes: IntArray) -> Float32Array:
    n = len(classes)
    out = np.empty((len(observations), n, COUNTS["history" if observations.shape[1] > n else "deficits"]), np.float32)
    _describe_each(np.ascontiguousarray(observations, np.float64), unit, classes, np.empty(classes.max() + 1), out)
    return out


@kernel
def _describe_each(
    observations: FloatArray, unit: float, classes: IntArray, sums: FloatArray, out: Float32Array
) -> None:
    for row in range(len(out)):
        describe_users(observations[row], unit, classes, sums, out[row])
