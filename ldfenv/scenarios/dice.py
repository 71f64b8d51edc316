"""Random choices for the generators. They come from our own streams and are rounded, so every machine agrees."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Gamma, Markov, Uniform
from ldfenv.systems.streams import generator_stream
from ldfenv.systems.workloads.sampler import Sampler

_UNIFORM = Sampler([Uniform(low=0, high=1)])

T = TypeVar("T")


class Dice:
    def __init__(self, seed: int) -> None:
        self.stream = generator_stream(seed)

    def array(self, *shape: int) -> FloatArray:
        return _UNIFORM.draw(self.stream, math.prod(shape)).reshape(shape)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * float(self.array(1)[0])

    def scaled(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return low * (high / low) ** self.between(0, 1)

    def choice(self, options: Sequence[T]) -> T:
        return options[int(self.between(0, len(options)))]


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def gamma_law(shape: float, mean: float) -> Gamma:
    return Gamma(shape=shape, scale=rounded(mean / shape))


def markov_law(dice: Dice, states: Sequence[Any], burst: float) -> Markov:
    """It moves between neighbouring states, and stays longest in the first, which is the lightest."""
    rows = np.zeros((len(states), len(states)))
    for state in range(len(states) - 1):
        rows[state + 1, state] = round(min(dice.scaled(0.6, 1.6) / burst, 0.45), 4)
        rows[state, state + 1] = round(rows[state + 1, state] * dice.between(0.2, 1), 4)
    return Markov(transitions=(rows + np.diag(1 - rows.sum(axis=1))).round(4).tolist(), states=tuple(states))
