"""A frozen SciPy distribution as the law of a workload."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import field_serializer, field_validator

from ldfenv.support.arrays import FloatArray
from ldfenv.systems.workloads.laws import Discrete, Law

_LISTED, _RAREST = 8_192, 1e-9  # values in a table of a law, and the chance of the last


class _Multiplied(NamedTuple):
    """A frozen SciPy distribution times a factor, with as much of its interface as `Frozen` uses."""

    frozen: Any
    factor: float

    def ppf(self, chances: FloatArray) -> FloatArray:
        return self.factor * self.frozen.ppf(chances)

    def cdf(self, x: FloatArray) -> FloatArray:
        return self.frozen.cdf(x / self.factor)

    def mean(self) -> float:
        return self.factor * self.frozen.mean()

    def support(self) -> FloatArray:
        return self.factor * np.array(self.frozen.support(), float)


class Frozen(Law):
    """A frozen SciPy distribution, sampled through its `ppf`."""

    distribution: Literal["scipy"] = "scipy"
    frozen: Any

    @field_validator("frozen")
    @classmethod
    def _never_negative(cls, frozen: Any) -> Any:
        if not (hasattr(frozen, "ppf") and hasattr(frozen, "support")):
            raise ValueError("must be a frozen SciPy distribution, such as scipy.stats.weibull_min(2)")
        try:
            least = float(frozen.support()[0])
        except TypeError:
            raise ValueError("freeze the distribution with one value for each of its parameters") from None
        if not least >= 0:
            raise ValueError(f"workloads must not be negative or NaN, but its support starts at {least}")
        return frozen

    @field_serializer("frozen")
    def _by_quantiles(self, frozen: Any) -> list[str]:
        quantiles = [f"{x:.10g}" for x in frozen.ppf(np.linspace(0.001, 0.999, 16))]
        return [repr(getattr(frozen, "args", ())), repr(getattr(frozen, "kwds", {})), *quantiles]

    @property
    def expectation(self) -> float:
        return float(self.frozen.mean())

    def times(self, factor: float) -> Law:
        return Frozen(frozen=_Multiplied(self.frozen, factor))

    def cdf(self, x: FloatArray) -> FloatArray | None:
        return None if hasattr(self.frozen, "pmf") else self.frozen.cdf(x)

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray] | None:
        if not hasattr(self.frozen, "pmf") or most > 1e6:
            return None
        values = self.frozen.support()[0] + np.arange(most + 2)
        mass = self.frozen.pmf(values)
        return (values, mass) if abs(mass.sum() - self.frozen.cdf(values[-1])) < 1e-9 else None

    @cached_property
    def tabulated(self) -> Discrete:
        """For kernels, which cannot call SciPy. Its chances are within 0.001 of the law's, and finer in the tails."""
        from scipy.special import expit, logit

        edges = expit(np.linspace(logit(_RAREST), -logit(_RAREST), _LISTED - 1))
        edges = np.concatenate([[0], edges, [1]])
        values = np.minimum(self.frozen.ppf((edges[:-1] + edges[1:]) / 2), 1e15)
        return Discrete(values=tuple(values.tolist()), probabilities=tuple(np.diff(edges).tolist()))


def from_scipy(given: Any) -> Any:
    return {"distribution": "scipy", "frozen": given} if hasattr(given, "ppf") else given
