"""The law of measurements, whatever their order: a family if one passes a test, or else their own distribution."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.plain import as_chances, rounded
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Constant, Discrete, Exponential, Gamma, Lognormal, Markov, Uniform
from ldfenv.systems.workloads.laws import Law

_SIGNIFICANCE = 0.01
_NO_VARIATION = 1e-3  # as a share of the value
_FEWEST_TO_TEST = 40  # exact values
_FEW_VALUES = 16  # different ones, which are simply listed
_EXPECTED_IN_A_BIN = 8
_FITTED_VALUES = 1_000  # of each kind. More are thinned to these, evenly in their order of size.


class Choice(NamedTuple):
    """A law, what to call it, and why it was chosen."""

    law: Law
    name: str
    reason: str


class _Family(NamedTuple):
    name: str
    parameters: int
    fitted: Callable[[Measurements], tuple[Law, Any]]  # gives our law, and SciPy's


class _Tested(NamedTuple):
    family: _Family
    law: Law
    chance: float  # of so great a misfit, if the family were right
    cost: float  # Schwarz's criterion


def law_for(data: Measurements, *, coarse: bool = False) -> Choice:
    """A law is `coarse` where it is a state of a chain. It then has fewer bins, and is never itself a chain."""
    if data.greatest <= data.exact[0] * (1 + _NO_VARIATION):
        return Choice(Constant(value=rounded(data.exact.mean(), 7)), "constant", "it never varies")
    different = 1 + np.count_nonzero(np.diff(data.exact) > 1e-7 * data.exact[1:])
    if different <= _FEW_VALUES < len(data.exact):
        return Choice(_own_distribution(data, coarse), "its own distribution", "it takes few different values")
    if len(data.exact) < _FEWEST_TO_TEST:
        return Choice(_own_distribution(data, coarse), "its own distribution", "too few values to test a family")
    tests = [_tested(family, data) for family in _FAMILIES]
    if not coarse and all(test.chance < _SIGNIFICANCE for test in tests):
        tests = [_tested(_Family("two gamma peaks", 5, _two_peaks), data)]
    if passed := [test for test in tests if test.chance >= _SIGNIFICANCE]:
        best = min(passed, key=lambda test: test.cost)
        rivals = f", as the likeliest of {len(passed)}" if len(passed) > 1 else ""
        return Choice(best.law, best.family.name, f"it passes the test (p = {best.chance:.2f}){rivals}")
    return Choice(_own_distribution(data, coarse), "its own distribution", "no family passes the test")


def _tested(family: _Family, data: Measurements) -> _Tested:
    try:
        with np.errstate(all="ignore"):
            law, frozen = family.fitted(data)
            chance = _chance_of_misfit(frozen, data, family.parameters)
            few = _thinned(data)
            likelihood = frozen.logpdf(few.exact).sum() + frozen.logsf(few.bounds).sum()
    except (ValueError, RuntimeError):  # SciPy found no parameters, or none that a law can have
        return _Tested(family, Constant(value=0), 0.0, math.inf)
    likelihood *= len(data.exact) / len(few.exact)
    return _Tested(family, law, chance, family.parameters * math.log(len(data.exact)) - 2 * likelihood)


def _chance_of_misfit(frozen: Any, data: Measurements, parameters: int) -> float:
    """A chi-squared test for censored data, after Akritas. Its bins grow finer towards the tail, where jobs fail.

    In each bin it compares the jobs that finished there with the law's hazard, summed over all that got so far.
    """
    count = len(data.exact)
    shares = _edges(count / _EXPECTED_IN_A_BIN, widest=max(1 / 16, _EXPECTED_IN_A_BIN / count), ratio=0.5)
    edges = np.unique(data.exact[(shares * count).astype(int)])
    finished = np.diff(np.searchsorted(data.exact, edges, side="right"), prepend=0, append=count)
    expected = _expected_to_finish(frozen, np.sort(np.concatenate([data.exact, data.bounds])), edges)
    deviance = 2 * (finished * np.log(np.maximum(finished, 1e-9) / expected) - finished + expected).sum()
    return float(np.nan_to_num(stats.chi2.sf(deviance, max(len(finished) - parameters, 1))))


def _expected_to_finish(frozen: Any, reached: FloatArray, edges: FloatArray) -> FloatArray:
    """In each bin, of jobs that got so far. The law's cumulative hazard is interpolated, which is far quicker."""
    grid = np.unique(np.concatenate([reached[:: len(reached) // 4_000 + 1], reached[-200:], edges]))
    hazards = np.interp(reached, grid, np.minimum(-frozen.logsf(grid), 1e3))
    ends = np.searchsorted(reached, edges, side="right")
    up_to_edges = hazards.cumsum()[ends - 1] + (len(reached) - ends) * hazards[ends - 1]
    return np.maximum(np.diff(up_to_edges, prepend=0, append=hazards.sum()), 1e-9)


def _edges(count: float, widest: float, ratio: float) -> FloatArray:
    """Shares from below, which part bins. Each bin leaves at least `ratio` of the tail, down to one in `count`."""
    tails = [1.0]
    while (tail := max(tails[-1] - widest, tails[-1] * ratio)) * count >= 0.999:
        tails.append(tail)
    return 1 - np.array(tails[1:])


def _own_distribution(data: Measurements, coarse: bool) -> Law:
    """As the means of bins, so that the mean is kept."""
    values, masses = data.atoms
    edges = _edges(len(data), widest=1 / 8, ratio=0.5) if coarse else _edges(len(data), widest=1 / 24, ratio=0.75)
    if len(values) > max(len(edges), _FEW_VALUES):
        bins = np.unique(np.searchsorted(edges, masses.cumsum() - masses / 2), return_inverse=True)[1]
        totals, masses = (np.bincount(bins, terms).astype(float) for terms in (masses * values, masses))
        values = totals / masses
    different, places = np.unique([rounded(value) for value in values], return_inverse=True)
    if len(different) == 1:
        return Constant(value=float(different[0]))
    [chances] = as_chances(np.bincount(places, masses)[None], decimals=len(str(len(data))) + 1)
    return Discrete(values=tuple(different.tolist()), probabilities=tuple(chances.tolist()))


def _thinned(data: Measurements) -> Measurements:
    """The exact values and the bounds are thinned alike."""
    step = max(len(data.exact), len(data.bounds)) / _FITTED_VALUES
    exact, bounds = (
        values if step <= 1 else _means_of_parts(values, round(len(values) / step))
        for values in (_positive(data), data.bounds)
    )
    return Measurements(np.append(exact, bounds), np.arange(len(exact) + len(bounds)) >= len(exact))


def _means_of_parts(values: FloatArray, parts: int) -> FloatArray:
    if not parts:
        return values[:0]
    ends = np.linspace(0, len(values), parts + 1)
    return np.diff(np.interp(ends, np.arange(len(values) + 1), np.append(0, values.cumsum()))) / ends[1]


def _most_likely(family: Any, data: Measurements) -> tuple[float, float]:
    """The shape and the scale of one of SciPy's families. Bounds need a search, which starts from the fit without."""
    few = _thinned(data)
    unit = few.exact.mean()  # SciPy's search stops at absolute tolerances
    shape, _, scale = family.fit(few.exact / unit if len(data.bounds) else _positive(data) / unit, floc=0)
    if len(few.bounds):
        censored = stats.CensoredData(few.exact / unit, right=few.bounds / unit)
        shape, _, scale = family.fit(censored, shape, floc=0, scale=scale)
    return shape, scale * unit


def _positive(data: Measurements) -> FloatArray:
    """The exact values. A 0, which no family can give, is taken to have been rounded down."""
    return np.maximum(data.exact, data.exact[data.exact.searchsorted(0, side="right")] / 2)


def _exponential(data: Measurements) -> tuple[Law, Any]:
    mean = data.values.sum() / len(data.exact)
    return Exponential(mean=rounded(mean)), stats.expon(scale=mean)


def _gamma(data: Measurements) -> tuple[Law, Any]:
    shape, scale = _most_likely(stats.gamma, data)
    return Gamma(shape=rounded(shape), scale=rounded(scale * shape / rounded(shape))), stats.gamma(shape, scale=scale)


def _lognormal(data: Measurements) -> tuple[Law, Any]:
    sigma, median = _most_likely(stats.lognorm, data)
    return Lognormal(mu=round(math.log(median), 4), sigma=rounded(sigma)), stats.lognorm(sigma, scale=median)


def _uniform(data: Measurements) -> tuple[Law, Any]:
    low, high = data.exact[0], data.greatest + (data.greatest - data.exact[0]) / len(data.exact)
    return Uniform(low=rounded(low), high=rounded(high)), stats.uniform(low, high - low)


class _TwoPeaks(NamedTuple):
    """A mixture of two gamma laws, with as much of SciPy's interface as the test uses."""

    shares: FloatArray
    shapes: FloatArray
    scales: FloatArray

    @classmethod
    def at(cls, point: FloatArray) -> "_TwoPeaks":
        """From the first one's log odds, and the logarithms of the shapes and of the means."""
        shapes, means = np.exp(point[1:].reshape(2, 2))
        return cls(special.expit([point[0], -point[0]]), shapes, means / shapes)

    def logpdf(self, values: FloatArray) -> FloatArray:
        scaled = values[:, None] / self.scales
        each = (self.shapes - 1) * np.log(scaled) - scaled - special.gammaln(self.shapes)
        return np.logaddexp(*(each + np.log(self.shares / self.scales)).T)

    def logsf(self, values: FloatArray) -> FloatArray:
        return np.log(special.gammaincc(self.shapes, values[:, None] / self.scales) @ self.shares + 1e-300)


def _two_peaks(data: Measurements) -> tuple[Law, Any]:
    """In a scenario it is a chain whose rows are alike, and which so has no memory."""
    few = _thinned(data)

    def cost(point: FloatArray) -> float:
        mixture = _TwoPeaks.at(point)
        return -(mixture.logpdf(few.exact).sum() + mixture.logsf(few.bounds).sum()) / len(few)

    start = np.append([0, 2, 2], np.log(np.quantile(few.exact, [0.2, 0.9])))
    bounds = [(-7, 7), (-2, 9), (-2, 9), *((mean - 7, mean + 7) for mean in start[3:])]
    best = _TwoPeaks.at(optimize.minimize(cost, start, bounds=bounds).x)
    [shares] = as_chances(best.shares[None], decimals=4).tolist()
    states = tuple(Gamma(shape=rounded(shape), scale=rounded(scale)) for shape, scale in zip(best.shapes, best.scales))
    return Markov(transitions=(shares, shares), states=states), best


_FAMILIES = (
    _Family("exponential", 1, _exponential),
    _Family("gamma", 2, _gamma),
    _Family("lognormal", 2, _lognormal),
    _Family("uniform", 2, _uniform),
)
