"""Evolution strategies: the gradient of a noisy cost from mirrored perturbations, followed by Adam.

Salimans et al., "Evolution Strategies as a Scalable Alternative to Reinforcement Learning" (2017).
"""

from dataclasses import dataclass

import numpy as np

from ldfenv.support.arrays import FloatArray


@dataclass
class Evolution:
    """All of a search's state, so that one that is stored resumes exactly."""

    point: FloatArray
    average: FloatArray  # of recent points, which has less noise than any of them
    momentum: FloatArray
    power: FloatArray

    @classmethod
    def at(cls, point: FloatArray) -> "Evolution":
        return cls(point.copy(), point.copy(), np.zeros_like(point), np.zeros_like(point))

    def step(self, number: int, noises: FloatArray, rises: FloatArray, rate: float | FloatArray) -> None:
        """`rises[i]` is the cost at `point + noises[i]`, less that at `point - noises[i]`. Steps count from 0."""
        limit = 3 * np.quantile(np.abs(rises), 0.75)  # one wild run must not steer
        gradient = (np.clip(rises, -limit, limit)[:, None] * noises).mean(axis=0)
        self.momentum += 0.2 * (gradient - self.momentum)
        self.power += max(0.03, 1 / (number + 1)) * (gradient**2 - self.power)
        self.point -= rate * self.momentum / (np.sqrt(self.power) + 1e-30)
        self.average += min(1.0, 10 / (number + 1)) * (self.point - self.average)


def unflatten(point: FloatArray, shapes: dict[str, tuple[int, ...]]) -> dict[str, FloatArray]:
    found, start = {}, 0
    for name, shape in shapes.items():
        size = int(np.prod(shape))
        found[name], start = point[start : start + size].reshape(shape), start + size
    return found
