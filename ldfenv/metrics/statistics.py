"""Means and their intervals, as pure functions of arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean across seeds with its 95% interval: floats, or arrays with an entry for each user.

    NaN means undefined. Seeds in which a figure is undefined are left out, and an interval needs two.
    """

    value: Any
    low: Any
    high: Any
    per_seed: FloatArray

    def __getitem__(self, user: int) -> "Estimate":
        return estimate(self.per_seed[:, user])

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The paired difference, seed by seed."""
        return estimate(self.per_seed - other.per_seed)

    def __repr__(self) -> str:
        value, low, high = (np.round(x, 4) for x in (self.value, self.low, self.high))
        return f"Estimate({value}, 95% interval {low} to {high})"

    def to_dict(self) -> dict[str, Any]:
        return {"value": self.value, "low": self.low, "high": self.high, "per_seed": self.per_seed}


def mean_and_margin(samples: FloatArray, confidence: float) -> tuple[FloatArray, FloatArray]:
    """The mean along the first axis, skipping NaN, and Student's one-sided margin at this confidence."""
    from scipy.special import stdtrit

    count = np.isfinite(samples).sum(axis=0).astype(float)
    mean = np.nansum(samples, axis=0) / np.where(count > 0, count, np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    error = np.sqrt(np.nansum((samples - mean) ** 2, axis=0) / freedom / np.maximum(count, 1))
    return mean, stdtrit(freedom, confidence) * error


def estimate(per_seed: ArrayLike) -> Estimate:
    samples = np.array(per_seed, dtype=float)
    mean, margin = mean_and_margin(samples, 0.975)
    value, low, high = (x if samples.ndim > 1 else float(x) for x in (mean, mean - margin, mean + margin))
    return Estimate(value, low, high, samples)
