"""Means and their intervals, as pure functions of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean across seeds with its 95% interval: floats, or arrays with an entry for each user.

    NaN means undefined. Seeds in which a figure is undefined are left out, and an interval needs two.

    Attributes:
        value: The mean.
        low, high: The ends of the interval.
        per_seed: The figure in each seed's run. For agents from several training seeds, it is the mean over those.
        per_training: For such agents, the mean of each. The interval then covers the luck of training too.
    """

    value: Any
    low: Any
    high: Any
    per_seed: FloatArray
    per_training: tuple[FloatArray, ...] = ()

    def __getitem__(self, user: int) -> "Estimate":
        return estimate(self.per_seed[:, user], *(means[:, user] for means in self.per_training))

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The paired difference, seed by seed. Trainings are not paired."""
        return estimate(self.per_seed - other.per_seed, *self.per_training, *other.per_training)

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError("this estimate has an entry for each user: pick one, as in estimate[0], or use its value")
        return float(self.value)

    def __format__(self, spec: str) -> str:
        """With a spec, as in `f"{estimate:.3f}"`, the value alone."""
        if not spec:
            return repr(self)
        return (
            f"[{', '.join(format(x, spec) for x in self.value)}]" if np.ndim(self.value) else format(self.value, spec)
        )

    def __repr__(self) -> str:
        value, low, high = (np.round(x, 4) for x in (self.value, self.low, self.high))
        return f"Estimate({value}, 95% interval {low} to {high})"

    def to_dict(self) -> dict[str, Any]:
        found = {"value": self.value, "low": self.low, "high": self.high, "per_seed": self.per_seed}
        return found | ({"per_training": self.per_training} if self.per_training else {})


def _moments(samples: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mean along the first axis, skipping NaN; that mean's variance; and its degrees of freedom."""
    count = np.isfinite(samples).sum(axis=0).astype(float)
    mean = np.nansum(samples, axis=0) / np.where(count > 0, count, np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    return mean, np.nansum((samples - mean) ** 2, axis=0) / freedom / np.maximum(count, 1), freedom


def mean_and_margin(samples: FloatArray, confidence: float) -> tuple[FloatArray, FloatArray]:
    """The mean along the first axis, skipping NaN, and Student's one-sided margin at this confidence."""
    from scipy.special import stdtrit

    mean, variance, freedom = _moments(samples)
    return mean, stdtrit(freedom, confidence) * np.sqrt(variance)


def _joint_margin(sources: Sequence[FloatArray], confidence: float) -> FloatArray:
    """For a mean with independent sources of error, by the degrees of freedom of Welch and Satterthwaite."""
    from scipy.special import stdtrit

    _, variances, freedoms = np.stack([_moments(samples) for samples in sources], axis=1)
    variance = variances.sum(axis=0)
    shares = np.divide(variances, variance, out=np.ones_like(variances), where=variance != 0)
    return stdtrit(1 / (shares**2 / freedoms).sum(axis=0), confidence) * np.sqrt(variance)


def estimate(per_seed: ArrayLike, *per_training: FloatArray) -> Estimate:
    samples = np.array(per_seed, dtype=float)
    mean, margin = mean_and_margin(samples, 0.975)
    if per_training:
        margin = _joint_margin([samples, *per_training], 0.975)
    value, low, high = (x if samples.ndim > 1 else float(x) for x in (mean, mean - margin, mean + margin))
    return Estimate(value, low, high, samples, per_training)
