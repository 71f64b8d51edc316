"""The laws of a task's workload: how much work it brings in one period."""

import hashlib
import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError, told_apart, vector
from ldfenv.support.storage.documents import Model
from ldfenv.systems.workloads.correlation import warn_if_correlated

Positive = Annotated[float, Field(gt=0, le=1e15, strict=True)]
NonNegative = Annotated[float, Field(ge=0, le=1e15, strict=True)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]

_LEAST_LISTED_SUCCESS = 1e-3


def check_probabilities(probabilities: Any) -> None:
    if abs((total := math.fsum(probabilities)) - 1) > 1e-6:
        raise ValueError(f"the probabilities add up to {told_apart(total, 1)}; they must add up to 1")


class Law(Model):
    """A law has either a `cdf`, if it is continuous, or `atoms`, or neither if it can only be sampled."""

    @property
    def expectation(self) -> float:
        """The long-run mean, which may be infinite."""
        raise NotImplementedError

    @property
    def remembers(self) -> bool:
        """Whether a period's workload depends on earlier ones. If so, `cdf` and `atoms` are of the long run."""
        return False

    @property
    def group(self) -> tuple[str, str] | None:
        """Equal for the workloads that are drawn together, and None for one that is drawn alone."""
        return None

    def stated(self, groups: dict[object, int]) -> dict[str, Any]:
        """Its keys as a fingerprint has them. Its group goes by its number in `groups`, which a new one joins."""
        keys = _without_gaps(self.model_dump())
        if group := self.group:
            keys[group[0]] = groups.setdefault(group, len(groups))
        return keys

    def times(self, factor: float) -> "Law":
        """The law of this workload multiplied by `factor`."""
        raise InputError(f"a workload of the kind {type(self).__name__} cannot be multiplied")

    def cdf(self, x: FloatArray) -> FloatArray | None:
        return None

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray] | None:
        """Its values and their probabilities. Those above `most` may be left out."""
        return None


def _without_gaps(law: dict[str, Any]) -> dict[str, Any]:
    """A law's keys, without those that were left out."""
    inner = {"states": [_without_gaps(state) for state in law["states"]]} if "states" in law else {}
    return {key: value for key, value in law.items() if value is not None} | inner


class Gamma(Law):
    """Work with a gamma distribution, whose mean is `shape * scale`.

    Arguments:
        shape: At 1 it is exponential, and the greater it is, the less the work varies.
        scale: In units of work.
    """

    distribution: Literal["gamma"] = "gamma"
    shape: Positive
    scale: Positive

    @property
    def expectation(self) -> float:
        return self.shape * self.scale

    def times(self, factor: float) -> Law:
        return Gamma(shape=self.shape, scale=self.scale * factor)

    def cdf(self, x: FloatArray) -> FloatArray:
        from scipy.special import gammainc

        return gammainc(self.shape, x / self.scale)


class Exponential(Law):
    """Work with no memory. Give just one of the three arguments.

    Arguments:
        mean: The mean work.
        scale: The same thing.
        rate: Its inverse.
    """

    distribution: Literal["exponential"] = "exponential"
    mean: Positive | None = None
    scale: Positive | None = None
    rate: Positive | None = None

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        if [self.mean, self.scale, self.rate].count(None) != 2:
            raise ValueError('give exactly one of "mean", "scale" and "rate"')
        return self

    @property
    def expectation(self) -> float:
        return self.mean or self.scale or 1 / (self.rate or math.nan)

    def times(self, factor: float) -> Law:
        return Exponential(mean=self.expectation * factor)

    def cdf(self, x: FloatArray) -> FloatArray:
        return -np.expm1(-x / self.expectation)


class Geometric(Law):
    """The number of tries, from 1 up, until the first success.

    Arguments:
        success: The chance that a try succeeds.
    """

    distribution: Literal["geometric"] = "geometric"
    success: Annotated[float, Field(gt=0, le=1, strict=True)]

    @property
    def expectation(self) -> float:
        return 1 / self.success

    def times(self, factor: float) -> Law:
        """No longer whole numbers, so it is listed value by value. With very many, it is as good as exponential."""
        if self.success < _LEAST_LISTED_SUCCESS:
            return Exponential(mean=self.expectation * factor)
        tries = np.arange(1.0, 30 / self.success + 1)  # the rest have a chance of 1e-13
        chances = self.success * (1 - self.success) ** (tries - 1)
        return Discrete(values=tuple((tries * factor).tolist()), probabilities=tuple(chances.tolist()))

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray] | None:
        if most > 1e6:
            return None
        tries = np.arange(1.0, most + 2)
        return tries, self.success * (1 - self.success) ** (tries - 1)


class Constant(Law):
    """The same work every time.

    Arguments:
        value: That work.
    """

    distribution: Literal["constant"] = "constant"
    value: NonNegative

    @property
    def expectation(self) -> float:
        return self.value

    def times(self, factor: float) -> Law:
        return Constant(value=self.value * factor)

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray]:
        return np.array([self.value]), np.ones(1)


class Uniform(Law):
    """Work that is equally likely anywhere in a range.

    Arguments:
        low, high: The ends of the range.
    """

    distribution: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            low, high = told_apart(self.low, self.high), told_apart(self.high, self.low)
            raise ValueError(f"low ({low}) must be below high ({high})")
        return self

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def times(self, factor: float) -> Law:
        return Uniform(low=self.low * factor, high=self.high * factor)

    def cdf(self, x: FloatArray) -> FloatArray:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)


class Lognormal(Law):
    """Work whose logarithm is normal.

    Arguments:
        mu: The mean of the logarithm.
        sigma: Its standard deviation.
    """

    distribution: Literal["lognormal"] = "lognormal"
    mu: Annotated[float, Field(ge=-100, le=100, strict=True)]
    sigma: Positive

    @property
    def expectation(self) -> float:
        return math.exp(power) if (power := self.mu + self.sigma**2 / 2) < 700 else math.inf

    def times(self, factor: float) -> Law:
        return Lognormal(mu=self.mu + math.log(factor), sigma=self.sigma)

    def cdf(self, x: FloatArray) -> FloatArray:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            return ndtr((np.log(x) - self.mu) / self.sigma)


class Pareto(Law):
    """Work with a heavy tail, which is above `x` with probability `(scale / x) ** shape`.

    Arguments:
        shape: The less it is, the heavier the tail. At 1 or below, the mean is infinite.
        scale: The least work.
    """

    distribution: Literal["pareto"] = "pareto"
    shape: Positive
    scale: Positive

    @property
    def expectation(self) -> float:
        return self.scale * self.shape / (self.shape - 1) if self.shape > 1 else math.inf

    def times(self, factor: float) -> Law:
        return Pareto(shape=self.shape, scale=self.scale * factor)

    def cdf(self, x: FloatArray) -> FloatArray:
        return 1 - (self.scale / np.maximum(x, self.scale)) ** self.shape


class Discrete(Law):
    """One of a few amounts of work.

    Arguments:
        values: The amounts.
        probabilities: One for each; by default they are equally likely.
    """

    distribution: Literal["discrete"] = "discrete"
    values: tuple[NonNegative, ...] = Field(min_length=1)
    probabilities: tuple[Probability, ...] | None = None

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.values):
                raise ValueError(f"{len(self.values)} values but {len(self.probabilities)} probabilities")
            check_probabilities(self.probabilities)
        return self

    @property
    def expectation(self) -> float:
        return math.fsum(np.multiply(*self.atoms(math.inf)))

    def times(self, factor: float) -> Law:
        return Discrete(values=tuple(value * factor for value in self.values), probabilities=self.probabilities)

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray]:
        weights = np.array(self.probabilities or [1.0] * len(self.values))
        return np.array(self.values), weights / weights.sum()


class Samples(Law):
    """Work that is drawn from measurements.

    Arguments:
        values: The measurements, in their order.
        rows: A label. All workloads that have the same one take the same row in each period.
        order: "random" resamples them. With "recorded", a run starts at a random row and wraps round. By default they
            are resampled, with a warning if they come in bursts.
    """

    distribution: Literal["samples"] = "samples"
    values: Any
    rows: str | None = None
    order: Literal["recorded", "random"] | None = None

    @field_validator("values")
    @classmethod
    def _workloads(cls, values: Any) -> FloatArray:
        array = vector("workloads", values, None, least=0)
        array.flags.writeable = False
        return array

    @model_validator(mode="after")
    def _not_resampled_unawares(self) -> Self:
        if self.order is None:
            warn_if_correlated(self.values, "Samples")
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["__dict__"].setdefault("order", None)  # the first release had no such field
        super().__setstate__(state)

    @cached_property
    def expectation(self) -> float:
        return float(self.values.mean())

    def times(self, factor: float) -> Law:
        return Samples(values=self.values * factor, rows=self.rows, order=self.order or "random")

    @property
    def remembers(self) -> bool:
        return self.order == "recorded"

    @property
    def group(self) -> tuple[str, str] | None:
        return None if self.rows is None else ("rows", self.rows)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()

    @field_serializer("values")
    def _by_digest(self, values: FloatArray) -> str:
        return self.digest

    @field_serializer("order")
    def _only_if_recorded(self, order: str | None) -> str | None:
        """To say "random" changes no dynamics, and so must not change a fingerprint."""
        return order if self.remembers else None

    def atoms(self, most: float) -> tuple[FloatArray, FloatArray]:
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / len(self.values)
