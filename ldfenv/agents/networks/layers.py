"""The arithmetic of the networks. Each sum has a fixed order, so all machines agree."""

import numpy as np

from ldfenv.agents.networks.features import Float32Array
from ldfenv.support.compiling.jit import helper


@helper
def dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    """Of the first `length` entries, which is a multiple of 4."""
    total = 0.0
    for quarter in range(length // 4):
        k = 4 * quarter
        total += (a[k] * b[k] + a[k + 1] * b[k + 1]) + (a[k + 2] * b[k + 2] + a[k + 3] * b[k + 3])
    return total


@helper
def dense_layer(
    inputs: Float32Array, matrix: Float32Array, bias: Float32Array, out: Float32Array, floor: float
) -> None:
    for j in range(len(out)):
        out[j] = bias[j]
    for i in range(0, len(inputs) - 3, 4):  # four rows at a time, to load and store `out` less often
        a, b, c, d = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        ra, rb, rc, rd = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(len(out)):
            out[j] += (a * ra[j] + b * rb[j]) + (c * rc[j] + d * rd[j])
    for i in range(len(inputs) // 4 * 4, len(inputs)):
        a, ra = inputs[i], matrix[i]
        for j in range(len(out)):
            out[j] += a * ra[j]
    for j in range(len(out)):
        out[j] = out[j] if out[j] > np.float32(floor) else np.float32(floor)  # also turns NaN into a number
