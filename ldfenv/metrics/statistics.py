"""Means and their intervals, as pure functions of arrays."""

import warnings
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
        weights: For a rate over jobs that come at random, each seed's jobs. The value is then that of all together.
    """

    value: Any
    low: Any
    high: Any
    per_seed: FloatArray
    per_training: tuple[FloatArray, ...] = ()
    weights: FloatArray | None = None

    def __getitem__(self, user: int) -> "Estimate":
        weights = None if self.weights is None else self.weights[:, user]
        return estimate(self.per_seed[:, user], *(means[:, user] for means in self.per_training), weights=weights)

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The paired difference, seed by seed. Trainings are not paired."""
        return estimate(self.per_seed - other.per_seed, *self.per_training, *other.per_training, weights=self.weights)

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


def _evened(rates: FloatArray, counts: FloatArray) -> FloatArray:
    """Figures of equal weight, with the mean and the error of the rate over all counts together.

    A seed that meets a burst has more jobs and also more failures, so the plain mean of seeds' rates is too low.
    """
    shares = counts / np.where(counts.any(axis=0), counts.mean(axis=0), np.nan)
    pooled = (np.nan_to_num(rates) * shares).mean(axis=0)
    return pooled + (np.nan_to_num(rates) - pooled) * shares


def estimate(per_seed: ArrayLike, *per_training: FloatArray, weights: Any = None) -> Estimate:
    samples = np.array(per_seed, dtype=float)
    evened = samples if weights is None else _evened(samples, weights)
    mean, margin = mean_and_margin(evened, 0.975)
    if per_training:
        margin = _joint_margin([evened, *per_training], 0.975)
    value, low, high = (x if samples.ndim > 1 else float(x) for x in (mean, mean - margin, mean + margin))
    return Estimate(value, low, high, samples, per_training, weights)


def mean_of_trainings(figures: Sequence[Estimate]) -> Estimate:
    """Of one figure, for agents that were trained from different seeds and run on the same workloads."""
    table = np.array([figure.per_seed for figure in figures])
    return estimate(_mean(table, axis=0), _mean(table, axis=1), weights=figures[0].weights)


def _mean(table: FloatArray, axis: int) -> FloatArray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")  # a figure that is undefined stays so
        return np.nanmean(table, axis=axis)
